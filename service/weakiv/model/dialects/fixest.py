"""A parser for formulas in fixest's order. It builds terms and evaluates nothing.

formula  = sum "~" sum ["|" effects] "|" sum "~" sum
sum      = product {"+" product}      and 0, 1 or - 1 among the controls
product  = cross {"*" cross}          a*b is a + b + a:b
cross    = power {":" power}
power    = primary [("^" | "**") number]
primary  = name | "(" sum ")" | function "(" power ")" | "i(" name "," power ")"
effects  = name {"^" name} {"+" ...}
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from weakiv.errors import InvalidInput, quote
from weakiv.model.terms import FUNCTIONS, Atom, Grouping, Roles, Term

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?![\w.]))|(?P<name>[\w.]+)|`(?P<quoted>[^`]+)`"""
    r"""|(?P<symbol>\*\*|[-+*:^~|(),])|(?P<end>\Z)|(?P<other>.))""",
    re.DOTALL,
)
_CATEGORICAL = ("C", "i", "factor")
_MOST_DEPTH = 20
_MOST_TERMS = 5_000
SHAPE = "Write `outcome ~ controls | absorbed | endogenous ~ instruments`, with 1 for no controls."


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Atom], Term] = {}
    for term in terms:
        first.setdefault(term.key, term)
    return list(first.values())


class Parser:
    """`resolve` turns each name into the column it means, or refuses it."""

    def __init__(self, text: str, where: str, resolve: Callable[[str], str]) -> None:
        self._text, self._where, self._resolve = text, where, resolve
        self._tokens = [
            _Token(kind, match[kind], match.start(kind))
            for match in _TOKEN.finditer(text.rstrip())
            for kind in [match.lastgroup or "end"]
        ]
        self._tokens += self._tokens[-1:]  # the end, again, so that one can always look ahead
        self._index = self._depth = 0
        self.intercept: bool | None = None

    @property
    def _next(self) -> _Token:
        return self._tokens[self._index]

    def _error(self, problem: str, token: _Token | None = None) -> InvalidInput:
        at = (token or self._next).position
        excerpt = quote(f"{self._text[max(0, at - 25) : at]} >>>{self._text[at : at + 20]}")
        return InvalidInput("formula_syntax", f"At position {at + 1} ({excerpt}): {problem}", self._where)

    def _accept(self, *symbols: str) -> bool:
        kind, text, _ = self._tokens[self._index]
        found = kind == "symbol" and text in symbols
        self._index += found
        return found

    def _expect(self, symbol: str, advice: str = "") -> None:
        if not self._accept(symbol):
            raise self._error(f"expected `{symbol}`. {advice}".strip())

    def finish(self) -> None:
        if self._next.kind != "end":
            raise self._error("expected `+` or the end. Put a name with odd characters in backticks.")

    def _name(self) -> str:
        token = self._next
        if token.kind not in ("name", "quoted"):
            raise self._error("expected a column name. Put a name with odd characters in backticks.")
        self._index += 1
        return self._resolve(token.text)

    def _atom(self, terms: list[Term], token: _Token, use: str) -> Atom:
        if len(terms) > 1 or len(terms[0].atoms) > 1 or terms[0].categories:
            raise self._error(f"{use} takes one numeric column.", token)
        return terms[0].atoms[0]

    def _call(self, function: _Token) -> list[Term]:
        if function.text in _CATEGORICAL:
            term = Term((Atom(self._name(), categorical=True),))
            return self._interact([term], self._power()) if function.text == "i" and self._accept(",") else [term]
        if function.text != "I" and function.text not in FUNCTIONS:
            known = ", ".join(f"{name}()" for name in (*_CATEGORICAL, *FUNCTIONS, "I"))
            raise self._error(f"{quote(function.text)} is not a function here. There are {known}.", function)
        atom = self._atom(self._power(), function, f"{function.text}()")
        return [Term((atom if function.text == "I" else atom.then(function.text),))]

    def _primary(self) -> list[Term]:
        token = self._next
        following = self._tokens[self._index + 1]
        is_call = token.kind == "name" and (following.kind, following.text) == ("symbol", "(")
        self._index += is_call
        if not self._accept("("):
            return [Term((Atom(self._name()),))]
        self._depth += 1
        if self._depth > _MOST_DEPTH:
            raise self._error(f"brackets nest more than {_MOST_DEPTH} deep.")
        terms = self._call(token) if is_call else self.sum()
        self._expect(")", "There is no arithmetic in formulas: compute such a column first." if is_call else "")
        self._depth -= 1
        return terms

    def _power(self) -> list[Term]:
        start, terms = self._next, self._primary()
        if not self._accept("^", "**"):
            return terms
        atom, sign = self._atom(terms, start, "a power"), -1 if self._accept("-") else 1
        if self._next.kind != "number" or not 0 < float(self._next.text) <= 100:
            raise self._error("expected a power up to 100. `a^b` joins absorbed effects; elsewhere write `C(a):C(b)`.")
        power = sign * float(self._next.text)
        self._index += 1
        return [Term((atom if power == 1 else atom.then(power),))]

    def _interact(self, left: list[Term], right: list[Term]) -> list[Term]:
        if len(left) * len(right) > _MOST_TERMS:
            raise self._error(f"this expands to more than {_MOST_TERMS:,} terms.")
        return [a * b for a in left for b in right]

    def _cross(self) -> list[Term]:
        terms = self._power()
        while self._accept(":"):
            terms = _distinct(self._interact(terms, self._power()))
            if max(len(term.atoms) for term in terms) > _MOST_DEPTH:
                raise self._error(f"an interaction has more than {_MOST_DEPTH} parts.")
        return terms

    def _product(self) -> list[Term]:
        terms = self._cross()
        while self._accept("*"):
            right = self._cross()
            terms = _distinct(terms + right + self._interact(terms, right))
        return terms

    def sum(self, with_intercept: bool = False) -> list[Term]:
        terms: list[Term] = []
        minus = self._accept("-")
        while True:
            token = self._next
            if with_intercept and token.kind == "number" and token.text in (("1",) if minus else ("0", "1")):
                self.intercept = token.text == "1" and not minus
                self._index += 1
            elif minus:
                raise self._error("only the intercept can be removed, by `- 1` among the controls.")
            else:
                terms += self._product()
            if len(terms) > _MOST_TERMS:
                raise self._error(f"this expands to more than {_MOST_TERMS:,} terms.")
            minus = self._accept("-")
            if not (minus or self._accept("+")):
                return _distinct(terms)

    def _level(self) -> str:
        start, terms = self._next, self._primary()
        if len(terms) > 1 or len(terms[0].atoms) > 1 or terms[0].atoms[0].steps:
            raise self._error("expected the name of a column of groups.", start)
        return terms[0].atoms[0].column

    def effects(self) -> list[Grouping]:
        if self._next.kind == "number" and self._next.text == "0":
            self._index += 1
            return []
        groupings = []
        while True:
            names = [self._level()]
            while self._accept("^", ":"):
                names.append(self._level())
            groupings.append(tuple(dict.fromkeys(names)))
            if not self._accept("+"):
                return groupings

    def formula(self) -> Roles:
        start, outcome = self._next, self.sum()
        if len(outcome) > 1:
            raise self._error("a formula has one outcome.", start)
        self._expect("~", SHAPE)
        roles = Roles(outcome[0], (), (), tuple(self.sum(with_intercept=True)), intercept=self.intercept is not False)
        self._expect("|", SHAPE)
        if any(token.kind == "symbol" and token.text == "|" for token in self._tokens[self._index :]):
            roles = replace(roles, absorb=tuple(self.effects()))
            self._expect("|", SHAPE)
        endogenous = self.sum()
        self._expect("~", SHAPE)
        roles = replace(roles, endogenous=tuple(endogenous), instruments=tuple(self.sum()))
        self.finish()
        return roles
