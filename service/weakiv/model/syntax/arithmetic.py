"""Expressions, as written inside I(), in a filter, or after Stata's `if`."""

import re
from functools import reduce

from weakiv.errors import quote
from weakiv.model.expressions import (
    ALIASES,
    BINDING,
    FUNCTIONS,
    Expression,
    applied,
    at_position,
    column,
    lagged,
    number,
    ranges,
)
from weakiv.model.syntax.cursor import Cursor, Token

MOST_PERIODS = 1_000
_MOST_LEVELS, _MOST_DIFFERENCES = 120, 4
_SPELLINGS = {"&&": "&", "||": "|", "**": "^", "~=": "!="}
_WORDS = {"and": "&", "or": "|", "in": "%in%"}
_CONSTANTS = {"TRUE": 1.0, "True": 1.0, "FALSE": 0.0, "False": 0.0, "NA": None, ".": None}
_NUMBER = re.compile(r"([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?L?")
TIME_OPERATORS = re.compile(r"(?:[LFDSlfds][0-9]{0,3}){1,6}")
_SHIFTS = {"l": "lag", "lag": "lag", "f": "lead", "lead": "lead", "d": "difference"}
_TESTS = ("is.na", "missing", "mi", "isnan", "inlist", "inrange")
KNOWN = ", ".join(f"{name}()" for name in ("C", "i", "factor", "poly", "I", *FUNCTIONS, "l", "f", "d"))


def function_name(token: Token) -> str:
    name = token.text.removeprefix("np.").removeprefix("numpy.")
    return ALIASES.get(name, name)


def is_function(name: str) -> bool:
    return (
        name in FUNCTIONS or name in _SHIFTS or name in _TESTS or name in ("I", "power", "square", "mod", "as.numeric")
    )


def with_operators(cursor: Cursor, operators: str, inner: Expression) -> Expression:
    """Stata's L, F, D and S. D2 is a difference of differences, and S2 one over two periods."""
    for letter, digits in re.findall(r"([A-Z])([0-9]*)", operators.upper())[::-1]:
        count = int(digits or 1)
        if letter in "LF":
            inner = lagged(inner, count if letter == "L" else -count)
        for _ in range(count if letter == "D" else bool(count) if letter == "S" else 0):
            inner = _checked(cursor, applied("difference", inner, value=1 if letter == "D" else count))
    return inner


def _checked(cursor: Cursor, built: Expression) -> Expression:
    if built.depth > _MOST_LEVELS:
        raise cursor.error(f"an expression has more than {_MOST_LEVELS} steps in a row. Use `%in%` for long lists.")
    if (
        built.operator == "difference"
        and sum(each.operator == "difference" for each in built.walk()) > _MOST_DIFFERENCES
    ):
        raise cursor.error(f"an expression has more than {_MOST_DIFFERENCES} differences.")
    return built


def _periods(cursor: Cursor) -> tuple[int, ...]:
    """A number, a range such as 1:4, or c() of those."""
    if cursor.accept_word("c"):
        with cursor.brackets():
            found = _periods(cursor)
            while cursor.accept(","):
                found += _periods(cursor)
                cursor.spend(len(found))
        return found
    first = cursor.whole_number(MOST_PERIODS, -MOST_PERIODS)
    last = cursor.whole_number(MOST_PERIODS, -MOST_PERIODS) if cursor.accept(":") else first
    return tuple(range(first, last + 1) if first <= last else range(first, last - 1, -1))


def _shift(cursor: Cursor, kind: str) -> Expression:
    inner, periods = expression(cursor), (1,)
    if cursor.accept(","):
        if cursor.ahead().is_symbol("=") and cursor.accept_word("k", "lag", "lead", "n"):
            cursor.take()
        periods = _periods(cursor)  # type: ignore[assignment]
    signed = tuple(-each if kind == "lead" else each for each in periods)
    value = signed[0] if len(signed) == 1 else signed
    return applied("difference", inner, value=value) if kind == "difference" else lagged(inner, value)


def _list(cursor: Cursor) -> list[Expression]:
    found = [expression(cursor)]
    while cursor.accept(","):
        found.append(expression(cursor))
    return found


def call(cursor: Cursor) -> Expression:
    token = cursor.take()
    if not is_function(name := function_name(token)):
        raise cursor.error(f"{quote(token.text)} is not a function here. There are {KNOWN}.", token)
    with cursor.brackets():
        if name in _SHIFTS:
            return _checked(cursor, _shift(cursor, _SHIFTS[name]))
        first, *rest = _list(cursor)
    if name in ("is.na", "missing", "mi", "isnan"):
        return reduce(
            lambda a, b: _checked(cursor, applied("|", a, b)), (applied("is.na", each) for each in (first, *rest))
        )
    if name == "inlist" and rest:
        return applied("%in%", first, *rest)
    if len(rest) != (wanted := {"inrange": 2, "power": 1, "mod": 1, "inlist": 1}.get(name, 0)):
        raise cursor.error(f"{name}() takes {wanted + 1} argument{'s' * bool(wanted)} here.", token)
    if name == "inrange":
        if first.depth > 3:
            raise cursor.error("inrange() takes a column, or a short expression.", token)
        between = applied("&", applied(">=", first, rest[0]), applied("<=", first, rest[1]))
        return applied("&", between, applied("!", applied("is.na", first)))
    if name in ("power", "square", "mod"):
        return applied("%%" if name == "mod" else "^", first, *(rest or [number(2)]))
    return first if name in ("I", "as.numeric") else applied(name, first)


def _named(cursor: Cursor, token: Token) -> Expression:
    """A column of that name comes first, so that no formula changes its meaning."""
    if token.kind == "name" and (cursor.is_stata or not cursor.table.has(token.text)):
        operators, _, name = token.text.partition(".")
        if token.text in _CONSTANTS and not (cursor.is_stata and cursor.table.has(token.text)):
            return number(_CONSTANTS[token.text])
        if name and TIME_OPERATORS.fullmatch(operators):
            return with_operators(
                cursor,
                operators,
                _named(cursor, token._replace(text=name)) if name.count(".") < 3 else column(cursor.column(name)),
            )
    return column(cursor.column(token.text))


def _operand(cursor: Cursor) -> Expression:
    token = cursor.next
    if token.is_symbol("("):
        with cursor.brackets():
            return expression(cursor)
    if token.kind == "name" and cursor.ahead().is_symbol("("):
        return call(cursor)
    if token.kind not in ("name", "quoted", "number", "text"):
        raise cursor.error("expected a column, a number or quoted text.")
    cursor.take()
    if token.kind == "text":
        return Expression("text", value=token.text)
    if (
        token.kind != "quoted"
        and _NUMBER.fullmatch(token.text)
        and (token.kind == "number" or not cursor.table.has(token.text))
    ):
        return number(float(token.text.removesuffix("L")))
    return _named(cursor, token)


def _members(cursor: Cursor) -> list[Expression]:
    """After `%in%`: c(...), a list in square brackets, or a range."""
    if cursor.next.is_symbol("[") or (cursor.accept_word("c") and cursor.next.is_symbol("(")):
        with cursor.brackets(cursor.next.text):
            return _list(cursor)
    first = cursor.whole_number(10**7, -(10**7))
    last = cursor.whole_number(first + MOST_PERIODS, first) if cursor.accept(":") else first
    cursor.spend(last - first)
    return [number(float(each)) for each in range(first, last + 1)]


def expression(cursor: Cursor, above: int = 0, nesting: int = 0) -> Expression:
    """By precedence climbing. Stata's `!` binds as tightly as a sign, and its powers run from the left."""
    if nesting > 8:
        raise cursor.error("too many signs or powers in a row. Use brackets.")
    if cursor.accept("!", "~") or (not cursor.table.has("not") and cursor.accept_word("not")):
        left = applied("!", expression(cursor, BINDING["negative" if cursor.is_stata else "!"], nesting + 1))
    elif cursor.accept("-"):
        inner = expression(cursor, BINDING["negative"], nesting + 1)
        left = (
            number(-inner.value)
            if inner.operator == "number" and inner.value is not None
            else applied("negative", inner)
        )
    else:
        cursor.accept("+")
        left = _operand(cursor)
    while True:
        token = cursor.next
        operator = (
            _SPELLINGS.get(token.text, token.text)
            if token.kind == "symbol"
            else _WORDS.get(token.text)
            if token.kind == "name" and not cursor.is_stata
            else None
        )
        if token.is_symbol("="):
            raise cursor.error("write `==` to compare.")
        if operator is None or operator == "!" or BINDING.get(operator, 0) <= above:
            return left
        cursor.take()
        from_the_right = operator == "^" and not cursor.is_stata
        right = (
            _members(cursor)
            if operator == "%in%"
            else [expression(cursor, BINDING[operator] - from_the_right, nesting + 1)]
        )
        left = _checked(cursor, applied(operator, left, *right))


def expanded(cursor: Cursor, written: Expression, token: Token) -> list[Expression]:
    """One expression for each period of its range, if it has one."""
    if not any(each.is_column for each in written.walk()):
        raise cursor.error("this reads no column.", token)
    if len(found := ranges(written)) > 1:
        raise cursor.error("a term may hold one range of periods.", token)
    count = len(found.pop()) if found else 0
    cursor.spend(count, count * sum(1 for _ in written.walk()))
    return [at_position(written, i) for i in range(count)] or [written]


def single(cursor: Cursor) -> Expression:
    token = cursor.next
    first, *more = expanded(cursor, expression(cursor), token)
    if more:
        raise cursor.error("a range of periods makes several columns, and one is needed here.", token)
    return first
