"""lfe's felm: `y ~ controls | absorbed | (x1 | x2 ~ instruments) | clusters`, with 0 for an empty part."""

from weakiv.model.dialects.statement import Statement
from weakiv.model.expressions import spelled
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.syntax.effects import Effects, clusters, effects
from weakiv.model.syntax.r_terms import Terms


def parse(cursor: Cursor, terms: Terms) -> Statement:
    outcomes, absorbed = terms.outcomes(), Effects()
    while cursor.accept("|"):
        outcomes += terms.outcomes()
    cursor.expect("~")
    controls = terms.sum(with_intercept=True)
    cursor.expect("|")
    if not cursor.next.is_symbol("("):
        absorbed = effects(cursor, is_lfe=True)
        cursor.expect("|")
    with cursor.brackets():
        endogenous = terms.sum()
        while cursor.accept("|"):
            endogenous += terms.sum()
        cursor.expect("~")
        statement = Statement(outcomes, endogenous, terms.sum(), controls, absorbed, terms.intercept)
    if cursor.accept("|") and (by := clusters(cursor, effects(cursor), cursor.next)):
        statement.covariance = {"type": "cluster", "by": ["^".join(map(spelled, grouping)) for grouping in by]}
    return statement
