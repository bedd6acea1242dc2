"""Lists of terms, and their interactions."""

from weakiv.model.syntax.cursor import MOST_DEPTH, Cursor
from weakiv.model.terms import Atom, Term


def distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Atom], Term] = {}
    for term in terms:
        first.setdefault(term.key, term)
    return list(first.values())


def _squaring(first: Term, second: Term) -> Term:
    """In Stata c.x#c.x is a square. In R x:x is x."""
    powers: dict[Atom, float] = {}
    for atom in first.atoms + second.atoms:
        source = atom.source
        is_power = not atom.categorical and source.operator == "^" and source.operands[1].operator == "number"
        base = Atom.of(source.operands[0]) if is_power else atom
        powers[base] = powers.get(base, 0) + (source.operands[1].value if is_power else 1)
    return Term(tuple(atom if atom.categorical else atom.to_the(power) for atom, power in powers.items()))


def interact(cursor: Cursor, left: list[Term], right: list[Term], squares: bool = False) -> list[Term]:
    cursor.spend(len(left) * len(right))
    terms = distinct([_squaring(a, b) if squares else a * b for a in left for b in right])
    if max(len(term.atoms) for term in terms) > MOST_DEPTH:
        raise cursor.error(f"an interaction has more than {MOST_DEPTH} parts.")
    return terms


def factorial(cursor: Cursor, left: list[Term], right: list[Term], squares: bool = False) -> list[Term]:
    """Both, and their interaction."""
    return distinct(left + right + interact(cursor, left, right, squares))
