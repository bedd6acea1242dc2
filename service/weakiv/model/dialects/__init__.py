"""One syntax to a file, each giving the same `Statement`. The text's own shape says which it is."""

from weakiv.errors import InvalidInput, quote_some
from weakiv.model.dialects import do_file, r_calls, r_formula, r_script, stata
from weakiv.model.dialects.script import WHERE, Line
from weakiv.model.dialects.statement import Statement
from weakiv.model.syntax.cursor import Cursor, Names
from weakiv.notes import Note, info


def lines(text: str, table: Names) -> list[Line]:
    """One for each model that the text estimates."""
    if r_script.recognises(text):
        return r_script.lines(text)
    if do_file.recognises(text):
        return do_file.lines(text, table)
    return [Line(each, "formula") for each in r_script.stepwise(text)]


def _formula(text: str, table: Names, notes: list[Note]) -> Statement:
    """A `#` is Stata's interaction where it can be, and otherwise opens a comment."""
    own = list[Note]()
    try:
        statement = r_formula.parse(Cursor(text, WHERE, table, own))
    except InvalidInput:
        if not any(space + "#" in "\n" + text for space in " \t\n"):
            raise
        return r_formula.parse(Cursor(r_script.without_comments(text), WHERE, table, notes))
    notes += own
    return statement


def parse(line: Line, table: Names, notes: list[Note]) -> Statement:
    if line.passed_over:
        message = f"These commands change nothing here, and were passed over: {quote_some(line.passed_over)}."
        notes.append(info("lines_passed_over", message))
    if line.dialect == "stata":
        return stata.parse(Cursor(line.text, WHERE, table, notes), line)
    return (r_calls.parse if line.dialect == "r_call" else _formula)(line.text, table, notes)
