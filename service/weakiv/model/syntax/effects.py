"""Absorbed effects and clusters, in fixest's, lfe's and Stata's spellings."""

from typing import NamedTuple

from weakiv.errors import quote
from weakiv.model.syntax import arithmetic, stata_terms
from weakiv.model.syntax.cursor import Cursor, Token
from weakiv.model.terms import Atom, Grouping, Slope, Term
from weakiv.notes import warning

_WRAPPERS = ("C", "i", "factor", "as.factor")


class Effects(NamedTuple):
    levels: tuple[Grouping, ...] = ()
    slopes: tuple[Slope, ...] = ()
    written: tuple[Grouping, ...] = ()
    """The groupings of both, in the order of an R formula. fixest clusters by the first."""

    def joined(self, other: "Effects") -> "Effects":
        return Effects(self.levels + other.levels, self.slopes + other.slopes, self.written + other.written)


def from_stata_terms(cursor: Cursor, terms: list[Term], token: Token) -> Effects:
    """i.a#i.b is their cells, i.a#c.t a slope for each level, and i.a##c.t both."""
    effects = Effects()
    for term in terms:
        if len(term.atoms) == 1 and not any(len(other.atoms) > 1 and term.key < other.key for other in terms):
            term = Term((term.atoms[0]._replace(categorical=True),))  # noqa: PLW2901 - a plain name is an effect
        if any(atom.expression for atom in term.categories) or len(term.numerics) > 1:
            raise cursor.error("an absorbed effect is a column of groups, or a slope on one column.", token)
        if grouping := tuple(atom.column for atom in term.categories):
            effects = effects.joined(
                Effects((), (Slope(grouping, term.numerics[0]),)) if term.numerics else Effects((grouping,))
            )
    return effects


def _part(cursor: Cursor) -> tuple[str, bool]:
    """A column, and whether it was marked as categorical."""
    is_marked = cursor.ahead().is_symbol("(") and cursor.accept_word(*_WRAPPERS)
    if not cursor.next.is_symbol("("):
        if cursor.ahead().is_symbol("("):
            raise cursor.error("expected the name of a column of groups.")
        return cursor.name(), False
    with cursor.brackets():
        name, is_inner_marked = _part(cursor)
    return name, is_marked or is_inner_marked


def _slopes(cursor: Cursor, grouping: Grouping) -> tuple[Slope, ...]:
    found = [Slope(grouping, Atom.of(arithmetic.single(cursor)))]
    while cursor.accept(","):
        found.append(Slope(grouping, Atom.of(arithmetic.single(cursor))))
    return tuple(found)


def _effect(cursor: Cursor, is_lfe: bool) -> Effects:
    token = cursor.next
    if (stata_terms.is_prefixed(cursor) and not cursor.table.has(token.text)) or cursor.ahead().is_symbol("#", "##"):
        return from_stata_terms(cursor, stata_terms.cross(cursor), token)
    parts, has_colon = [_part(cursor)], False
    while (operator := cursor.next).is_symbol("^", ":"):
        cursor.take()
        has_colon |= operator.text == ":"
        parts.append(_part(cursor))
    grouping, plain = tuple(dict.fromkeys(name for name, _ in parts)), [name for name, marked in parts if not marked]
    if has_colon and plain and (is_lfe or len(plain) < len(parts)):
        rest = tuple(name for name in grouping if name != plain[-1])
        if is_lfe and len(plain) == 1:
            return Effects((), (Slope(rest, Atom(plain[0])),))
        cells, slope = quote("^".join(grouping)), quote(f"{'^'.join(rest)}[[{plain[-1]}]]")
        if is_lfe:
            problem = (
                f"in lfe this depends on the columns' types. Write {cells} for their cells, or {slope} for slopes."
            )
            raise cursor.error(problem, token, "ambiguous_formula")
        message = (
            f"Among absorbed effects `:` gives a level for each combination, as {cells} does, though among controls "
            f"it would give slopes. For a slope on {quote(plain[-1])} write {slope}."
        )
        cursor.notes.append(warning("absorbed_cells", message))
    if not cursor.next.is_symbol("["):
        return Effects((grouping,))
    with cursor.brackets("["):
        if not cursor.next.is_symbol("["):
            return Effects((grouping,), _slopes(cursor, grouping))
        with cursor.brackets("["):
            return Effects((), _slopes(cursor, grouping))


def effects(cursor: Cursor, is_lfe: bool = False) -> Effects:
    """`a + b^c + d[t] + e[[t]]`, or 0 for none."""
    found = Effects()
    if cursor.accept_word("0"):
        return found
    while True:
        own = _effect(cursor, is_lfe)
        found = found.joined(own._replace(written=(*own.levels, *(each.grouping for each in own.slopes))))
        cursor.spend(len(found.levels) + len(found.slopes), 1)
        if not cursor.accept("+"):
            return found


def clusters(cursor: Cursor, found: Effects, token: Token) -> tuple[Grouping, ...]:
    if found.slopes:
        raise cursor.error("clusters are columns of groups, and have no slopes.", token)
    return found.levels
