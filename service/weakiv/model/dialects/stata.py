"""A line of Stata's ivreg2, ivreghdfe, ivregress or xtivreg2: `ivreg2 y w (x = z) [aw=pop] if ..., options`."""

import re

from weakiv.errors import quote
from weakiv.model.dialects import stata_options
from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax import arithmetic, lists, stata_terms
from weakiv.model.syntax.cursor import Cursor, Token
from weakiv.model.terms import Atom

COMMANDS = ("ivreg2", "ivreghdfe", "ivregress", "xtivreg2")
_PREFIXES = r"qui\w{0,4}|cap\w{0,4}|noi\w{0,4}|xi|eststo(?:\s+\w+)?(?=\s*:)|by\w{0,4}\s[\w\s,()]{1,200}(?=:)"
_LEAD_IN = rf"\s*+(?:\.\s++)?(?:(?:{_PREFIXES})[\s:]++){{0,5}}"
_OPENING = re.compile(rf"{_LEAD_IN}(?P<command>(?:xt)?iv\w{{0,9}}|reghdfe|reg(?:ress)?)\s+[^\s~+*:|^]")
_COMMENT = re.compile(r'"[^"\n]*"|/\*(?:.*?\*/|.*)|(?<!\S)//[^\n]*|;\s*\Z', re.DOTALL)
_MACRO = re.compile(r"""`[\w=:. ]{0,80}'|\$\{?\w+""")
_WEIGHTS = {"aweights": "analytic", "fweights": "frequency", "pweights": "probability", "weights": "analytic"}
_ESTIMATORS = {"2sls": "tsls", "liml": "liml", "gmm": "gmm2s"}


def recognises(text: str) -> bool:
    """A formula cannot have a second name straight after its first."""
    return _OPENING.match(text[:1000]) is not None


def without_comments(text: str) -> str:
    """Blanked, so that positions stay as they were."""
    return _COMMENT.sub(lambda found: found[0] if found[0].startswith('"') else " " * len(found[0]), text)


def _lead_in(cursor: Cursor) -> tuple[Token, str | None]:
    """The command, and the column of a `by` prefix."""
    opening, by = _OPENING.match(cursor.text[:1000]), None
    if opening is None:
        raise cursor.error(f"expected one of {', '.join(COMMANDS)}.")
    while cursor.next.position < opening.start("command"):
        if re.fullmatch(r"by(s|so|sor|sort)?", cursor.take().text):
            by = cursor.name()
            if cursor.next.kind == "name":
                raise cursor.error("`by` takes one column here. Combine them into one first.")
    return cursor.take(), by


def _weights(cursor: Cursor, statement: Statement) -> None:
    with cursor.brackets("["):
        token = cursor.take()
        kind = next((kind for name, kind in _WEIGHTS.items() if name.startswith(token.text or "?")), None)
        if kind is None or len(token.text) < (1 if kind == "analytic" and token.text == "w" else 2):
            problem = f"{quote(token.text)} weights are not served. Use aw, fw or pw."
            raise cursor.error(problem, token, "unsupported_option")
        cursor.expect("=")
        statement.weights, statement.model["weight_type"] = Atom.of(arithmetic.single(cursor)), kind


def _variables(cursor: Cursor) -> Statement:
    statement = Statement(stata_terms.cross(cursor), [], [], stata_terms.varlist(cursor))
    if not cursor.next.is_symbol("("):
        raise cursor.error("expected `(endogenous = instruments)`.")
    with cursor.brackets():
        statement.endogenous = stata_terms.varlist(cursor)
        cursor.expect("=")
        statement.instruments = stata_terms.varlist(cursor)
        if not (statement.endogenous and statement.instruments):
            raise cursor.error("the brackets need an endogenous regressor and an instrument.")
    statement.controls = lists.distinct(statement.controls + stata_terms.varlist(cursor))
    return statement


def parse(cursor: Cursor) -> Statement:
    cursor.is_stata = True
    if macro := _MACRO.search(re.sub(r'"[^"]*"', lambda found: " " * len(found[0]), cursor.text)):
        problem = f"{quote(macro[0])} is a macro, which only Stata can expand. Write out what it holds."
        raise cursor.error(problem, Token("other", macro[0], macro.start()))
    command, by = _lead_in(cursor)
    if command.text not in COMMANDS:
        problem = f"{quote(command.text)} is not read here. Write the model for one of {', '.join(COMMANDS)}."
        raise cursor.error(problem, command, "unsupported_option")
    estimator = None
    if command.text == "ivregress" and (estimator := _ESTIMATORS.get(cursor.take().text)) is None:
        raise cursor.error("ivregress needs 2sls, liml or gmm.", command)
    statement = _variables(cursor)
    statement.estimator = estimator
    statement.model |= {"by": by} if by else {}
    while True:
        if statement.condition is None and cursor.accept_word("if"):
            statement.condition = arithmetic.single(cursor)
        elif statement.weights is None and cursor.next.is_symbol("["):
            _weights(cursor, statement)
        elif cursor.next.text == "in":
            raise cursor.error("`in` is not served. Choose the rows with `if`.", code="unsupported_option")
        else:
            break
    stata_options.apply(cursor, command, statement)
    cursor.finish("`if`, weights, `,`")
    return statement
