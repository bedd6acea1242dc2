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


def _logicals(cursor: Cursor, statement: Statement) -> None:
    """To R a logical is a factor, so without its margin it has a column for FALSE too."""

    def is_logical(atom: Atom) -> bool:
        return not atom.categorical and (
            atom.expression.is_condition if atom.expression else cursor.table.is_logical(atom.column)
        )

    found = {atom: term for term, atom in _lacking_a_margin(statement) if is_logical(atom)}
    if cursor.is_r_call:
        _replace(statement, lambda _, atom: Atom.of(atom.source, categorical=True) if atom in found else atom)
        return
    for atom, term in found.items():
        message = (
            f"In {quote(term)} the logical {quote(atom)} was read as 0 or 1, which gives one column. R would give one "
            "for FALSE too: for that, wrap it in C(), or paste the whole call."
        )
        cursor.notes.append(warning("logical_as_number", message))


def _contrasted(formula: list[Term]) -> set[tuple[frozenset[Atom], Atom]]:
    """R drops a factor's first level if the rest of its term lies within any earlier term, as w does in w:v. That
    loses a column, unless the earlier term adds factors alone."""
    found, ordered = set(), sorted(formula, key=lambda term: len(term.atoms))
    for i, term in enumerate(ordered):
        for atom in term.categories if len(term.atoms) > 1 else ():
            margin = term.key - {atom.identity}
            extras = [each.key - margin for each in ordered[:i] if margin <= each.key]
            if extras and all(any(not own.categorical for own in extra) for extra in extras):
                found.add((term.key, atom.identity))
    return found


def _lost_levels(cursor: Cursor, statement: Statement, formulas: list[list[Term]]) -> None:
    each = list(map(_contrasted, formulas))
    if not (lost := set[tuple[frozenset[Atom], Atom]]().union(*each)):
        return
    for key, atom in lost:
        holding = [
            (key, atom) in own
            for own, formula in zip(each, formulas, strict=True)
            if any(term.key == key for term in formula)
        ]
        if not all(holding):
            problem = (
                f"R gives the interaction with {quote(atom.column)} other columns among the regressors than among the "
                "instruments, for want of its margins. Add them, as `*` does."
            )
            raise cursor.error(problem, cursor.tokens[0], "ambiguous_formula")
    _replace(
        statement,
        lambda term, atom: (
            atom._replace(without=atom.without or atom.base or FIRST_LEVEL, base=None)
            if (term.key, atom.identity) in lost
            else atom
        ),
    )


def _powers(cursor: Cursor, bases: list[Atom], is_fixest: bool) -> None:
    for base in dict.fromkeys(each for each in bases if each.expression or not is_fixest):
        message = (
            f"The `^` after {quote(base)} was read as a power. In this formula's own program it crosses the term with "
            "itself, which adds nothing, so results from there will differ. Write I() around a power that is meant."
        )
        cursor.notes.append(warning("power_in_formula", message))


def recode(cursor: Cursor, terms: Terms, statement: Statement, is_fixest: bool) -> None:
    _powers(cursor, terms.powers, is_fixest)
    _logicals(cursor, statement)
    _lost_levels(cursor, statement, statement.formulas or list(_parts(statement)))
    _polynomials(statement, terms.polynomials)
