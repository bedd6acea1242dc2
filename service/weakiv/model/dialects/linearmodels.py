"""linearmodels: `y ~ 1 + controls + [x ~ instruments]`, where there is no intercept unless it is written."""

from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax import lists
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.syntax.r_terms import Terms
from weakiv.notes import warning


def parse(cursor: Cursor, terms: Terms) -> Statement:
    statement, minus = Statement(terms.outcomes(), [], [], []), False
    cursor.expect("~")
    while True:
        if cursor.next.is_symbol("[") and not statement.endogenous and not minus:
            with cursor.brackets("["):
                statement.endogenous = terms.sum()
                cursor.expect("~")
                statement.instruments = terms.sum()
        elif not terms.takes_intercept(minus):
            if minus:
                terms.refuse_minus()
            statement.controls += terms.product()
            cursor.spend(len(statement.controls), 1)
        minus = cursor.accept("-")
        if not (minus or cursor.accept("+")):
            break
    if not statement.endogenous:
        raise cursor.error("expected `+ [endogenous ~ instruments]`.")
    if terms.intercept is None:
        message = "As in linearmodels, this formula has no intercept unless a column is one. Write `1 +` to add it."
        cursor.notes.append(warning("no_intercept", message))
    statement.controls, statement.intercept = lists.distinct(statement.controls), bool(terms.intercept)
    return statement
