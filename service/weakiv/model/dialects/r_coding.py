"""Where R's `model.matrix` gives other columns than the terms suggest. Each case is a term without its margin."""

from collections.abc import Callable, Iterator

from weakiv.errors import quote
from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax import lists
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.syntax.r_terms import Terms
from weakiv.model.terms import FIRST_LEVEL, Atom, Term
from weakiv.notes import warning


def _parts(statement: Statement) -> tuple[list[Term], ...]:
    return statement.controls, statement.endogenous, statement.instruments


def _replace(statement: Statement, change: Callable[[Term, Atom], Atom]) -> None:
    for terms in (*_parts(statement), *statement.formulas):
        terms[:] = lists.distinct([Term(tuple(change(term, atom) for atom in term.atoms)) for term in terms])


def _lacking_a_margin(statement: Statement) -> Iterator[tuple[Term, Atom]]:
    """Each atom whose term is in the model, and is not there without it."""
    has_constant = statement.intercept is not False or statement.effects.levels
    controls = {term.key for term in statement.controls} | ({frozenset[Atom]()} if has_constant else set())
    for terms in _parts(statement):
        present = controls | {term.key for term in terms}
        yield from ((term, atom) for term in terms for atom in term.atoms if term.key - {atom.identity} not in present)


def _polynomials(statement: Statement, plain: dict[Atom, Atom]) -> None:
    """Beside their margins, plain powers span the same columns as centred ones, and are easier to read."""
    if plain and not any(atom in plain for _, atom in _lacking_a_margin(statement)):
        _replace(statement, lambda _, atom: plain.get(atom, atom))


def _logicals(cursor: Cursor, statement: Statement, is_fixest: bool) -> None:
    """To R a logical is a factor, so without its margin it has a column for FALSE too. fixest only asks R where a part
    of the formula reads something other than numbers."""
    table = cursor.table

    def is_plain(term: Term) -> bool:
        names = (name for atom in term.atoms for name, _ in atom.source.reads())
        return not term.categories and not any(
            table.levels(name) is not None or table.is_logical(name) for name in names
        )

    def is_logical(term: Term, atom: Atom) -> bool:
        if atom.categorical or not (atom.expression.is_condition if atom.expression else table.is_logical(atom.column)):
            return False
        return not (is_fixest and any(term in part and all(map(is_plain, part)) for part in _parts(statement)))

    found = {atom: term for term, atom in _lacking_a_margin(statement) if is_logical(term, atom)}
    if cursor.is_r_call:
        _replace(statement, lambda _, atom: Atom.of(atom.source, categorical=True) if atom in found else atom)
        return
    for atom, term in found.items():
        message = (
            f"In {quote(term)} the logical {quote(atom)} was read as 0 or 1, which gives one column. R would give one "
            "for FALSE too: for that, wrap it in C(), or paste the whole call."
        )
        cursor.notes.append(warning("logical_as_number", message))


def _contrasted(formula: list[Term], has_intercept: bool) -> set[tuple[frozenset[Atom], Atom]]:
    """R drops a factor's first level if the rest of its term lies within any earlier term, as w does in w:v. That
    loses a column, unless the earlier term adds factors alone. With no intercept, the first factor keeps its levels."""
    found, ordered = set(), sorted(formula, key=lambda term: len(term.atoms))
    factors = [(i, atom) for i, term in enumerate(ordered) for atom in term.categories]
    for i, atom in factors[not has_intercept :]:
        margin = set(ordered[i].atoms) - {atom}
        extras = [set(each.atoms) - margin for each in ordered[:i] if margin and margin <= set(each.atoms)]
        if extras and all(any(not own.categorical for own in extra) for extra in extras):
            found.add((ordered[i].key, atom.identity))
    return found


def _lost_levels(cursor: Cursor, statement: Statement, formulas: list[list[Term]]) -> None:
    has_intercept = statement.intercept is not False or bool(statement.effects.levels)
    each = [_contrasted(own, has_intercept or own is statement.instruments) for own in formulas]
    lost = set[tuple[frozenset[Atom], Atom]]().union(*each)
    for key, atom in sorted(lost, key=lambda pair: pair[1].column):
        is_uneven = any(
            (key, atom) not in own and key in (term.key for term in terms)
            for own, terms in zip(each, formulas, strict=True)
        )
        if is_uneven or (not atom.expression and cursor.table.is_text(atom.column)):
            problem = (
                f"for want of its margins, R drops a level from the interaction with {quote(atom.column)}, in a way "
                "that depends on the order of the terms or on the locale. Add the margins, as `*` does."
            )
            raise cursor.error(problem, cursor.tokens[0], "ambiguous_formula")

    def coded(term: Term, atom: Atom) -> Atom:
        is_lost = (term.key, atom.identity) in lost
        return atom._replace(without=atom.without or atom.base or FIRST_LEVEL, base=None) if is_lost else atom

    if lost:
        _replace(statement, coded)


def _powers(cursor: Cursor, bases: list[Atom], is_fixest: bool) -> None:
    for base in dict.fromkeys(each for each in bases if each.expression or not is_fixest):
        message = (
            f"The `^` after {quote(base)} was read as a power. In this formula's own program it crosses the term with "
            "itself, which adds nothing, so results from there will differ. Write I() around a power that is meant."
        )
        cursor.notes.append(warning("power_in_formula", message))


def recode(cursor: Cursor, terms: Terms, statement: Statement, is_fixest: bool) -> None:
    _powers(cursor, terms.powers, is_fixest)
    _logicals(cursor, statement, is_fixest)
    _lost_levels(cursor, statement, statement.formulas or list(_parts(statement)))
    _polynomials(statement, terms.polynomials)
