"""fixest: `y ~ controls | absorbed | x ~ instruments`."""

from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.syntax.effects import Effects, effects
from weakiv.model.syntax.r_terms import Terms

SHAPE = "Write `outcome ~ controls | absorbed | endogenous ~ instruments`, with 1 for no controls."


def parse(cursor: Cursor, terms: Terms) -> Statement:
    outcomes, absorbed = terms.outcomes(), Effects()
    cursor.expect("~", SHAPE)
    controls = terms.sum(with_intercept=True)
    cursor.expect("|", SHAPE)
    if any(token.is_symbol("|") for token in cursor.outside_brackets()):
        absorbed = effects(cursor)
        cursor.expect("|", SHAPE)
    endogenous = terms.sum()
    cursor.expect("~", SHAPE)
    return Statement(outcomes, endogenous, terms.sum(), controls, absorbed, terms.intercept)
