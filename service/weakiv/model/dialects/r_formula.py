"""A formula in one of R's or Python's dialects. Its shape says which, unless a call around it does."""

from weakiv.model.dialects import fixest, ivreg, lfe, linearmodels, r_coding
from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax.cursor import Cursor
from weakiv.model.syntax.r_terms import Terms

_DIALECTS = {"fixest": fixest.parse, "ivreg": ivreg.parse, "lfe": lfe.parse, "linearmodels": linearmodels.parse}


def shape_of(cursor: Cursor) -> str:
    """By the bracket that encloses the second `~`. With no second, a bar means ivreg's."""
    opened, tildes = [""], 0
    for token in cursor.tokens:
        if token.is_symbol("(", "["):
            opened.append(token.text)
        elif token.is_symbol(")", "]") and len(opened) > 1:
            opened.pop()
        elif token.is_symbol("~") and (tildes := tildes + 1) == 2:
            return {"": "fixest", "(": "lfe", "[": "linearmodels"}[opened[-1]]
    return "ivreg" if any(token.is_symbol("|") for token in cursor.outside_brackets()) else "fixest"


def parse(cursor: Cursor) -> Statement:
    dialect, terms = shape_of(cursor), Terms(cursor)
    statement = _DIALECTS[dialect](cursor, terms)
    cursor.finish()
    r_coding.recode(cursor, terms, statement, dialect == "fixest")
    return statement
