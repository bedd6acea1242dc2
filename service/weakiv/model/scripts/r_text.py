"""The text of an R script as statements, calls and arguments."""

import re
from bisect import bisect
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import NamedTuple

from weakiv.model.stage import Source
from weakiv.model.syntax.brackets import QUOTED, split

_CALL = re.compile(rf"{QUOTED}|(?<![\w.])(?:[\w.]++:::?)?([\w.]++)\s*+\(")
_KEYWORD = re.compile(r"""\s*+([\w.]++|"[^"]*+"|'[^']*+'|`[^`]*+`)\s*+=(?!=)""")
_HEADERS = ("if", "for", "while", "function")
_STEPWISE = re.compile(r"(?<![\w.])(c?sw0?)\(")
_PIPE = "\0"


class Call(NamedTuple):
    function: str
    arguments: list[tuple[str | None, str]]
    """Each with its name, if it has one."""

    def named(self, *names: str) -> str | None:
        return next((value for name, value in self.arguments if name in names), None)

    @property
    def unnamed(self) -> list[str]:
        return [value for name, value in self.arguments if name is None]

    def __str__(self) -> str:
        return f"{self.function}({', '.join(f'{name} = {value}' if name else value for name, value in self.arguments)})"


def without_strings(text: str) -> str:
    return re.sub(QUOTED, lambda found: found[0] if found[0].startswith("`") else '""', text)


def _call_at(text: str, found: re.Match[str]) -> tuple[Call, int]:
    """And where it ends, which is beyond the text if its bracket never closes."""
    parts = list(split(text, ",", found.end()))
    arguments = [
        (keyword[1].strip("\"'`"), part[keyword.end() :].strip())
        if (keyword := _KEYWORD.match(part))
        else (None, part.strip())
        for _, part in parts
        if part.strip()
    ]
    return Call(found[1], arguments), parts[-1][0] + len(parts[-1][1]) + 1


def whole_call(text: str) -> Call | None:
    """If the text is one call and nothing else."""
    if (found := _CALL.match(text)) is None or not found[1]:
        return None
    call, end = _call_at(text, found)
    return call if end == len(text) else None


def parts(text: str) -> tuple[list[Call], str]:
    """The calls that no other call encloses, and the text between them."""
    calls, rest, at = list[Call](), list[str](), 0
    while found := _CALL.search(text, at):
        rest.append(text[at : found.start()])
        at = found.end()
        if found[1]:
            call, at = _call_at(text, found)
            calls.append(call)
    return calls, " ".join([*rest, text[at:]])


def after_header(text: str) -> str | None:
    """What follows `if (...)`, `for (...)` and the like, if the text begins so."""
    found = _CALL.match(text)
    return text[_call_at(text, found)[1] :].strip() if found and found[1] in _HEADERS else None


def statements(text: str, first_line: int = 1) -> Iterator[Source]:
    """A line goes on in the next if it ends in an operator or a header, or if `else` follows."""
    breaks = [found.start() for found in re.finditer("\n", text)]
    pieces = [(start, part) for start, part in split(text, "\n;", strict=False) if part.strip()]
    first = None
    for (start, part), (_, following) in zip(pieces, [*pieces[1:], (0, "")], strict=False):
        first = start + len(part) - len(part.lstrip()) if first is None else first
        own = part.strip()
        header = re.search(r"(?:^|else\s++|<-\s*+|=\s*+)(?=if|for|while|function)", own)
        is_header = own.endswith("else") or (header is not None and after_header(own[header.end() :]) == "")
        if not following or not (own[-1] in "+-*/~|>%=,:&$" or is_header or re.match(r"\s*+else\b", following)):
            yield Source(first_line + bisect(breaks, first), text[first : start + len(part)].strip())
            first = None


def without_pipes(text: str, takes_data: tuple[str, ...], charge: Callable[[int], None]) -> str:
    """`a |> f(b)` is `f(a, b)`, unless a placeholder says where `a` goes. `takes_data` have it as their `data`."""
    if "%>%" not in text and "|>" not in text:
        return text
    marked = re.sub(rf"{QUOTED}|%>%|\|>", lambda found: _PIPE if found[0] in ("%>%", "|>") else found[0], text)
    value, *steps = (part.strip().replace(_PIPE, "%>%") for _, part in split(marked, _PIPE))
    for step in steps:
        charge(len(value))
        call = whole_call(f"{step}()" if re.fullmatch(r"[\w.:]+", step) else step)
        if call is None:  # such as `ggplot() + geom_point()`
            calls, _ = parts(step)
            call = (
                calls[0]
                if calls and step.startswith(calls[0].function) and not any(c.function in takes_data for c in calls)
                else Call("then", [(None, step)])
            )
        arguments = [(name, value if own in (".", "_") else own) for name, own in call.arguments]
        if arguments == call.arguments:
            is_data = call.function in takes_data and "~" not in value and call.named("data") is None
            arguments = [*arguments, ("data", value)] if is_data else [(None, value), *arguments]
        value = str(Call(call.function, arguments))
    return value


def stepwise(text: str, charge: Callable[[int], None]) -> list[str]:
    """fixest's sw(a, b) on the right gives a model for each; csw adds them up, and sw0 and csw0 start with none."""
    done, todo = list[str](), [text]
    while todo:
        own = todo.pop()
        if (found := _STEPWISE.search(own, own.find("~") + 1)) is None or "~" not in own:
            done.append(own)
            continue
        pieces = list(split(own, ",", found.end()))
        charge(len(pieces) * (len(own) + 600))
        before, after = own[: found.start()], own[pieces[-1][0] + len(pieces[-1][1]) + 1 :]
        terms = [part.strip() for _, part in pieces]
        steps = list(accumulate(terms, lambda a, b: f"{a} + {b}")) if found[1].startswith("c") else terms
        options = [before + step + after for step in steps]
        if found[1].endswith("0"):
            options.insert(0, _without_a_term(before.rstrip(), after.lstrip()))
        todo += options[::-1]
    return done


def _without_a_term(before: str, after: str) -> str:
    if before.endswith("+") or after.startswith("+"):
        return f"{before[:-1]} {after}" if before.endswith("+") else f"{before} {after[1:]}"
    return f"{before[:-1]} {after}" if before.endswith("|") else f"{before} 1 {after}"
