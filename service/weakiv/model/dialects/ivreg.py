"""R's ivreg: `y ~ regressors | exogenous` in two parts, and `y ~ controls | endogenous | instruments` in three."""

from weakiv.errors import quote_some
from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax import lists
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.syntax.r_terms import Terms
from weakiv.model.terms import Term


def _updated(cursor: Cursor, terms: Terms, regressors: list[Term]) -> list[Term]:
    """After a dot, which stands for the regressors: `. - x + z`."""
    exogenous = regressors
    while (sign := cursor.next).is_symbol("+", "-"):
        cursor.take()
        changed = terms.product()
        removed = {term.key for term in changed}
        cursor.spend(len(exogenous) + len(changed))
        exogenous = exogenous + changed if sign.text == "+" else [t for t in exogenous if t.key not in removed]
    return lists.distinct(exogenous)


def parse(cursor: Cursor, terms: Terms) -> Statement:
    outcomes = terms.outcomes()
    cursor.expect("~")
    first, intercept = terms.sum(with_intercept=True), terms.intercept
    cursor.expect("|")
    start = cursor.next
    if any(token.is_symbol("|") for token in cursor.outside_brackets()):
        endogenous = terms.sum()
        cursor.expect("|")
        instruments = terms.sum()
        formulas = [endogenous + first, instruments + first]
        return Statement(outcomes, endogenous, instruments, first, intercept=intercept, formulas=formulas)
    if cursor.accept_word("."):
        second = _updated(cursor, terms, first)
    else:
        terms.intercept = None
        second = terms.sum(with_intercept=True)
        if (intercept is False) != (terms.intercept is False):
            raise cursor.error(
                "one part has an intercept and the other has none. Remove it from both or neither.", start
            )
    regressors, exogenous = {term.key for term in first}, {term.key for term in second}
    endogenous, instruments = (
        [t for t in first if t.key not in exogenous],
        [t for t in second if t.key not in regressors],
    )
    if not endogenous or not instruments:
        lacking = "instrument" if endogenous else "endogenous regressor"
        raise cursor.error(f"this has no {lacking}. The second part holds the instruments and the controls.", start)
    if len(endogenous) == len(first) > len(instruments) and not any(term.categories for term in instruments):
        problem = (
            f"as ivreg reads it, {quote_some(list(map(str, first)))} are all endogenous, with too few instruments; as "
            f"fixest reads it, {quote_some(list(map(str, second)))} is absorbed and there is no instrument. Repeat the "
            "controls after the bar, or write `y ~ controls | absorbed | x ~ instruments`."
        )
        raise cursor.error(problem, start, "ambiguous_formula")
    controls = [t for t in first if t.key in exogenous]
    return Statement(outcomes, endogenous, instruments, controls, intercept=intercept, formulas=[first, second])
