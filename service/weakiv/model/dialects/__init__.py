"""One syntax to a file, each giving the same `Statement`. The text's own shape says which it is."""

from weakiv.model.dialects import fixest, ivreg, lfe, linearmodels, stata
from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax.cursor import Cursor, Names
from weakiv.model.syntax.r_terms import Terms
from weakiv.notes import Note


def _enclosing_bracket(cursor: Cursor) -> str | None:
    """That of the second `~`: none in fixest's order. None if there is no second."""
    opened, tildes = [""], 0
    for token in cursor.tokens:
        if token.is_symbol("(", "["):
            opened.append(token.text)
        elif token.is_symbol(")", "]") and len(opened) > 1:
            opened.pop()
        elif token.is_symbol("~") and (tildes := tildes + 1) == 2:
            return opened[-1]
    return None


def parse(text: str, where: str, table: Names, notes: list[Note]) -> Statement:
    if stata.recognises(text):
        return stata.parse(Cursor(stata.without_comments(text), where, table, notes))
    cursor = Cursor(text, where, table, notes)
    bracket, terms = _enclosing_bracket(cursor), Terms(cursor)
    if bracket is None:
        dialect = ivreg.parse if any(token.is_symbol("|") for token in cursor.outside_brackets()) else fixest.parse
    else:
        dialect = {"": fixest.parse, "(": lfe.parse, "[": linearmodels.parse}[bracket]
    statement = dialect(cursor, terms)
    cursor.finish()
    if terms.has_orthogonal_polynomial and statement.intercept is False and not statement.effects.levels:
        raise cursor.error(
            "without an intercept R's poly() differs from plain powers. Add `raw = TRUE`.", cursor.tokens[0]
        )
    return statement
