"""A model given as lists of roles. An entry that is a column's name means that column, however odd."""

import re

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax import stata_terms
from weakiv.model.syntax.cursor import MOST_TERMS, Cursor, Names
from weakiv.model.syntax.effects import Effects, effects
from weakiv.model.syntax.r_terms import Terms
from weakiv.model.terms import Atom, Term
from weakiv.notes import Note
from weakiv.schemas.model import Model

_SYNTAX = re.compile(r"[`(:*^+#?\[]")
_RANGE_OR_PATTERN = re.compile(r"\w+-\w+|(?=.*\?|\*)[\w*?]+")


class Entries:
    def __init__(self, table: Names, notes: list[Note]) -> None:
        self._table, self._notes = table, notes

    def _cursor(self, text: str, where: str) -> Cursor | None:
        """None for a plain name."""
        if self._table.has(text):
            return None
        cursor = Cursor(text, where, self._table, self._notes)
        cursor.is_stata = bool(_RANGE_OR_PATTERN.fullmatch(text)) and (
            "-" not in text or all(map(self._table.has, text.split("-")))
        )
        return cursor if cursor.is_stata or _SYNTAX.search(text) or stata_terms.is_prefixed(cursor) else None

    def terms(self, text: str, where: str, as_outcomes: bool = False) -> list[Term]:
        if (cursor := self._cursor(text, where)) is None:
            names = self._table.matrices.get(text) or [self._table.resolve(text, where, self._notes)]
            return [Term((Atom(name),)) for name in names]
        parser = Terms(cursor, reads_factors=False)
        terms = stata_terms.cross(cursor) if cursor.is_stata else parser.outcomes() if as_outcomes else parser.sum()
        cursor.finish()
        return [Term(tuple(parser.polynomials.get(atom, atom) for atom in term.atoms)) for term in terms]

    def effects(self, entries: list[str], where: str) -> Effects:
        found = Effects()
        for i, text in enumerate(entries):
            if (cursor := self._cursor(text, f"{where}/{i}")) is None or cursor.is_stata:
                names = [text] if self._table.has(text) else [name.strip() for name in text.split(",")]
                found = found.joined(
                    Effects(tuple((self._table.resolve(n, f"{where}/{i}", self._notes),) for n in names))
                )
            else:
                found = found.joined(effects(cursor))
                cursor.finish()
        return found

    def _role(self, entries: list[str], role: str) -> list[Term]:
        alone: set[frozenset[Atom]] = set()
        terms: dict[frozenset[Atom], Term] = {}
        for i, text in enumerate(entries):
            expanded = self.terms(text, where := pointer("model", role, i))
            if len(expanded) == 1:
                if expanded[0].key in alone:
                    detail = f"{quote(expanded[0])} is listed twice in `{role}`. Keep one."
                    raise InvalidInput("repeated_column", detail, where)
                alone.add(expanded[0].key)
            for term in expanded:
                terms.setdefault(term.key, term)
            if len(terms) > 10 * MOST_TERMS or (i > 100 and len(expanded) * i > 100 * MOST_TERMS):
                raise InvalidInput("formula_syntax", f"`{role}` expands to too many terms. Use fewer.", where)
        return list(terms.values())

    def statement(self, model: Model) -> Statement:
        for role in ("outcome", "endogenous", "instruments"):
            if not getattr(model, role):
                raise InvalidInput(
                    "missing_field", f"The model needs `{role}`, or a `formula`.", pointer("model", role)
                )
        return Statement(
            self.terms(str(model.outcome), "/model/outcome", as_outcomes=True),
            self._role(model.endogenous, "endogenous"),
            self._role(model.instruments, "instruments"),
            self._role(model.controls, "controls"),
            self.effects(model.absorb, "/model/absorb"),
        )
