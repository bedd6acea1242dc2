"""The commands of a do-file that change the data. Each takes the data before it, and gives the data after."""

import re
from contextlib import suppress
from fnmatch import fnmatchcase

from weakiv.errors import InvalidInput, quote
from weakiv.model.dialects import stata
from weakiv.model.expressions import Expression, applied, both, column, number, ranges
from weakiv.model.scripts.reading import CHANGE, STATEMENT, Reading
from weakiv.model.stage import WHERE, Selection, Source, Stage, Step
from weakiv.model.syntax import arithmetic, stata_terms
from weakiv.model.syntax.cursor import Cursor
from weakiv.notes import Note
from weakiv.tables.clock import Clock, stored_clock_note

_TYPE = r"(?:(byte|int|long|float|double|str\w*)\s++)?"
_NEW_NAME = re.compile(rf"\s*+{_TYPE}([^\W\d]\w*+\*?)(?![`$])")
_GENERATE = re.compile(r"(?<!\w)(?:g|ge|gen|gene|gener|genera|generat|generate|res\w*)\(([^()]*+)\)")
_WHOLE_TYPES = {"byte": (-127, 100), "int": (-32_767, 32_740), "long": (-2_147_483_647, 2_147_483_620)}
_CLOCK_OPTIONS = re.compile(
    r"(?:\s*+(?:delta\((\d{1,9})\)|format\([^()]*+\)|(?:y|q|m|w|d|h|g)[a-z]*+(?!\()|noquery))*+\s*+"
)


class Command:
    """A statement whose macros are written out, from after its first word."""

    def __init__(self, source: Source, text: str, data: Stage, reading: Reading, by_groups: bool = False) -> None:
        self.source, self.text, self.data, self._by_groups = source, text, data, by_groups
        self.reading, self.notes = reading, list[Note]()

    def cursor(self, text: str) -> Cursor:
        self.reading.charge(CHANGE + 8 * len(text) + len(self.data.names))
        cursor = Cursor(text, WHERE, self.data, self.notes)
        cursor.is_stata = True
        return cursor

    def step(self, expression: Expression, kind: type[Step] = Step) -> Step:
        operators = {each.operator for each in expression.walk()}
        problem = None
        if ranges(expression) or operators & {"mean", "sd", "as.numeric"}:
            problem = "That is no arithmetic of Stata's."
        elif self._by_groups and operators & {"row_number", "n"}:
            problem = "`_n` and `_N` are not counted within groups here."
        elif expression.has_lags and self.data.clock.time is None:
            problem = "Lags need an `xtset` or `tsset` line before them."
        if problem:
            raise InvalidInput("unsupported_command", problem, WHERE)
        step = kind(self.source, self.data, expression, notes=list(self.notes))
        if step.uses_stored_clock:
            step.notes.append(stored_clock_note(self.data.clock))
        return step

    def listed(self, text: str) -> list[str]:
        """The columns of a list. A name that the table lacks is left out, as it may not have been sent."""
        found = list[str]()
        for part in re.sub(r"\s*+-\s*+", "-", " ".join(text.split())).split():
            try:
                cursor = self.cursor(part)
                found += (
                    self.data.names if part == "_all" else stata_terms.columns(cursor, cursor.take().text, cursor.next)
                )
                cursor.finish()
            except InvalidInput as error:
                if error.code != "unknown_column" or "-" in part:
                    raise
        return found


def keep_or_drop(command: Command, keeps: bool) -> Stage:
    data, cursor = command.data, command.cursor(command.text)
    if cursor.next.text not in ("if", "in"):
        named = set(command.listed(command.text))
        return data.without([name for name in data.names if (name in named) != keeps], command.source)
    condition = stata.rows_chosen(cursor) or number(1)
    cursor.finish("an operator")
    return data.changed(rows=command.step(condition if keeps else applied("!", condition), Selection))


def _assigned(command: Command, text: str, otherwise: Expression) -> Expression:
    """`= value if ... in ...`"""
    cursor = command.cursor(text)
    cursor.expect("=")
    value, condition = arithmetic.expression(cursor), stata.rows_chosen(cursor)
    cursor.finish("an operator, `if`")
    return value if condition is None else applied("ifelse", condition, value, otherwise)


def _as_stored(value: Expression, kind: str | None) -> Expression:
    """A whole type cuts off fractions, and cannot hold what is beyond its range. `float` is kept as a double."""
    if kind not in _WHOLE_TYPES:
        return value
    whole, (least, most) = applied("trunc", value), _WHOLE_TYPES[kind]
    fits = applied("&", applied(">=", whole, number(least)), applied("<=", whole, number(most)))
    return applied("ifelse", fits, whole, number(None))


def _failed(command: Command, name: str, error: InvalidInput) -> Stage:
    return command.data.with_columns({name: Step(command.source, refusal=command.source.blamed_for(error))})


def generate(command: Command, is_captured: bool) -> Stage:
    data = command.data
    if (found := _NEW_NAME.match(command.text)) is None:
        return data.ruined(command.source)
    try:
        if found[2] in data.state.columns:
            if is_captured:
                return data
            detail = f"The table has a column {quote(found[2])} already, so Stata would stop here. Remove the line."
            raise InvalidInput("repeated_column", detail, WHERE)
        value = _as_stored(_assigned(command, command.text[found.end() :], number(None)), found[1])
        return data.with_columns({found[2]: command.step(value)})
    except InvalidInput as error:
        return _failed(command, found[2], error)


def replace(command: Command) -> Stage:
    if (found := _NEW_NAME.match(command.text)) is None:
        return command.data.ruined(command.source)
    name = found[2]
    try:
        name = command.cursor("").column(name)
        value = _assigned(command, command.text[found.end() :], column(name))
        if any(lag for read, lag in value.reads() if read == name):
            detail = "Stata replaces one row after another, so a column's own lags would carry on down."
            raise InvalidInput("unsupported_command", detail, WHERE)
        return command.data.with_columns({name: command.step(value)})
    except InvalidInput as error:
        return _failed(command, name, error)


def _levels(command: Command, name: str, condition: Expression | None) -> list[str]:
    data = command.data
    if condition is not None:
        data = data.changed(rows=command.step(condition, Selection))
    present = data.factor(name).labels
    if len(present) > command.reading.budget.limits.max_columns:
        raise InvalidInput("too_many_levels", f"{quote(name)} has {len(present):,} levels. Absorb it instead.", WHERE)
    declared = {level: i for i, level in enumerate(data.levels(name) or ())}
    return sorted(present, key=lambda level: declared.get(level, 0))


def _dummies(command: Command, name: str, levels: dict[str, str], condition: Expression | None) -> dict[str, Step]:
    """`levels` has the level of each new column. A dummy is missing where its column is."""
    command.reading.charge(10 * CHANGE + 2 * STATEMENT * len(levels))
    is_known = both(applied("!", applied("is.na", column(name))), condition)
    assert is_known is not None
    return {
        new: command.step(
            applied("ifelse", is_known, applied("==", column(name), Expression("text", value=level)), number(None))
        )
        for new, level in levels.items()
    }


def tabulate(command: Command) -> Stage:
    """`tab g, gen(d)` numbers its dummies from 1."""
    head, _, options = command.text.rpartition(",")
    stub = _GENERATE.search(options)
    if stub is None or not re.fullmatch(r"\s*\w+\s*", stub[1]):
        return command.data.ruined(command.source)
    try:
        cursor = command.cursor(head)
        name, condition = cursor.name(), stata.rows_chosen(cursor)
        cursor.finish("`if`")
        levels = _levels(command, name, condition)
        made = {f"{stub[1].strip()}{i}": level for i, level in enumerate(levels, 1)}
        if re.search(r"\bm(i\w*)?\b", options.replace(stub[0], "")):
            raise InvalidInput("unsupported_command", "The option `missing` is not served.", WHERE)
        return command.data.with_columns(_dummies(command, name, made, condition))
    except InvalidInput as error:
        return _failed(command, f"{stub[1].strip()}1", error)


def expand_indicators(command: Command) -> Stage:
    """`xi i.g` makes `_Ig_2` and so on, for each level but the first, and drops those of any earlier `xi`."""
    data = command.data
    data = data.without([name for name in data.names if name.startswith("_I")], command.source)
    try:
        for word in command.text.split():
            if not re.fullmatch(r"[iI]\.\w+", word):
                raise InvalidInput("unsupported_command", "Only terms such as `i.year` are served.", WHERE)
            levels = _levels(command, name := command.cursor("").column(word[2:]), None)
            are_whole = all(level.isdecimal() for level in levels)
            made = {f"_I{name[:9]}_{level if are_whole else i}": level for i, level in enumerate(levels[1:], 2)}
            data = data.with_columns(_dummies(command, name, made, None))
    except InvalidInput as error:
        return _failed(command, "_I", error)
    return data


def after_xi_prefix(data: Stage, source: Source) -> Stage:
    """The prefix leaves its dummies behind, in place of the earlier ones."""
    return data.spoiling(["_I", *(name for name in data.names if name.startswith("_I"))], source)


def set_clock(command: Command, is_panel: bool) -> Stage:
    """`xtset` and `tsset`, which also sort the rows."""
    columns, _, options = command.text.partition(",")
    if options.strip() == "clear":
        return command.data.changed(clock=Clock())
    names, known = [command.cursor("").column(name) for name in columns.split()], _CLOCK_OPTIONS.fullmatch(options)
    if len(names) > 2 or known is None or known[1] == "0":
        raise InvalidInput("unsupported_command", "It takes a unit, a period and `delta()` of a whole number.", WHERE)
    if not names:
        return command.data
    panel, time = (names[:1], names[1:]) if is_panel or len(names) == 2 else ([], names)
    data = command.data.changed(clock=Clock(next(iter(time), None), tuple(panel), int(known[1] or 1), is_statas=True))
    return data.changed(order=Step(command.source, data)) if time else sort(data, command.source)


def sort(data: Stage, source: Source) -> Stage:
    cure = "Row numbers depend on it, so choose the rows with `if`."
    return data.changed(order=Step.not_understood(source, "the order of the rows", cure))


def move_columns(data: Stage, source: Source) -> Stage:
    cure = "A range such as `a-c` depends on it, so write the columns out."
    return data.changed(arrangement=Step.not_understood(source, "the order of the columns", cure))


def generated_by_options(text: str) -> list[str]:
    """The columns that options such as `generate()` and `residuals()` name."""
    return [name for found in _GENERATE.findall(text.partition(",")[2]) for name in found.split()]


def spoil_the_new_column(command: Command) -> Stage:
    found = _NEW_NAME.match(re.sub(r"^\s*+sco\w*\s++(?=\w+\s*+=)", "", command.text))
    if found is None:
        return command.data.ruined(command.source)
    return command.data.spoiling([found[2].removesuffix("*")], command.source)


def spoil_the_named_columns(command: Command, renames: bool) -> Stage:
    """The new names of `rename` are among those that it names."""
    data, head = command.data, re.split(r",|\bif\b|\bin\b" if renames else r"[,(=]|\bif\b|\bin\b", command.text)[0]
    head = head.replace("(", " ").replace(")", " ")
    named = generated_by_options(command.text)
    is_unclear = re.search(r"\b(pre|suf)\w*\(", command.text) or (renames and re.search(r"[*?#]|,", command.text))
    if not named and not is_unclear:
        with suppress(InvalidInput):
            named = command.listed(head) + (head.split() if renames else [])
    if not named or any(fnmatchcase(name, "*[`$]*") for name in named):
        return data.ruined(command.source)
    return data.spoiling(named, command.source)
