"""Some lines of an R script, or a bare formula. Calls are found in the text, and nothing is run."""

import re
from collections.abc import Iterator
from itertools import accumulate

from weakiv.errors import InvalidInput
from weakiv.model.dialects.script import WHERE, Line, changes_the_data, refusal, require_short

FUNCTIONS = ("feols", "ivreg", "felm", "iv_robust", "weakiv")
_HARMLESS = """
library require summary print etable modelsummary msummary stargazer screenreg texreg coef confint tidy glance coeftest
fitstat iplot coefplot plot head str cat options set.seed setwd nobs vcov wald lm lm_robust glm install.packages data
""".split()  # noqa: SIM905
_QUOTED = r""""[^"]*"|'[^']*'|`[^`]*`"""
_COMMENT = re.compile(rf"{_QUOTED}|#[^\n]*")
_PIECE = re.compile(rf"{_QUOTED}|.", re.DOTALL)
_CALL = re.compile(rf"(?<![\w.])(?:\w+::)?({'|'.join(FUNCTIONS)})\s*\(")
_ASSIGNMENT = re.compile(r"\s*([\w.]+)\s*(?:<-|=(?!=))\s*")
_FUNCTION = re.compile(r"\s*(?:\w+::)?([\w.]+)\s*\(")
_STEPWISE = re.compile(r"(?<![\w.])(c?sw0?)\(")


def without_comments(text: str) -> str:
    return _COMMENT.sub(lambda found: " " * len(found[0]) if found[0].startswith("#") else found[0], text)


def split(text: str, separators: str) -> Iterator[tuple[int, str]]:
    """At the separators that no bracket or quote encloses, up to a closing bracket that has no opening one."""
    depth, start = 0, 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
        if depth < 0 or (not depth and piece[0] in separators):
            yield start, text[start : piece.start()]
            if depth < 0:
                return
            start = piece.end()
    yield start, text[start:]


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """A line that ends in an operator goes on in the next."""
    held, first = "", 0
    for start, part in split(text, "\n;"):
        first, held = first if held.strip() else start, f"{held} {part}"
        if held.strip() and held.rstrip()[-1] not in "+-*~|>%=,:&":
            yield 1 + text.count("\n", 0, first), held.strip()
            held = ""


def stepwise(text: str) -> list[str]:
    """fixest's sw(a, b) on the right gives a model for each; csw adds them up, and sw0 and csw0 start with none."""
    done, todo = list[str](), [text]
    while todo:
        own = todo.pop()
        if (found := _STEPWISE.search(own, own.find("~") + 1)) is None or "~" not in own:
            done.append(own)
            continue
        pieces = list(split(own[found.end() :], ","))
        before, after = own[: found.start()], own[found.end() + pieces[-1][0] + len(pieces[-1][1]) + 1 :]
        parts = [part.strip() for _, part in pieces]
        steps = list(accumulate(parts, lambda a, b: f"{a} + {b}")) if found[1].startswith("c") else parts
        options = [before + step + after for step in steps]
        if found[1].endswith("0"):
            options.insert(0, _without_a_term(before.rstrip(), after.lstrip()))
        todo += options[::-1]
        require_short(1, sum(map(len, done + todo)) + 200 * len(done + todo))
    return done


def _without_a_term(before: str, after: str) -> str:
    if before.endswith("+") or after.startswith("+"):
        return f"{before[:-1]} {after}" if before.endswith("+") else f"{before} {after[1:]}"
    return f"{before[:-1]} {after}" if before.endswith("|") else f"{before} 1 {after}"


def recognises(text: str) -> bool:
    return "~" in text and _CALL.search(without_comments(text)) is not None


def _call_in(number: int, text: str, formulas: dict[str, str]) -> str | None:
    """The estimation call alone, with any frame that is piped into it as its `data`."""
    if (found := _CALL.search(text)) is None:
        return None
    before, arguments = text[: found.start()].strip(), list(split(text[found.end() :], ","))
    end = found.end() + arguments[-1][0] + len(arguments[-1][1])
    piped, wrapper = re.fullmatch(r"([\w.]+)\s*(?:\|>|%>%)", before), _FUNCTION.fullmatch(before)
    if wrapper and wrapper[1] in ("summary", "coeftest") and text[end + 1 :].lstrip().startswith(","):
        _refuse_a_later_covariance(number, wrapper[1], text[end + 1 :])
    if (before and not (piped or (wrapper and wrapper[1] in _HARMLESS))) or _CALL.search(text, end):
        raise refusal(number, before or found[1], "is not run here. Write each estimation call on a line of its own.")
    given = [part for _, part in arguments if not (piped and re.fullmatch(r"\s*(data\s*=\s*)?[._]\s*", part))]
    for i, part in enumerate(given[:2]):
        name, _, value = part.rpartition("=")
        given[i] = f"{name}{'=' * bool(name)}{formulas[value.strip()]}" if value.strip() in formulas else part
    return f"{found[1]}({','.join(given)}{text[end : end + 1]}"


def _refuse_a_later_covariance(number: int, function: str, arguments: str) -> None:
    if re.search(r"vcov|cluster|\bse\s*=|robust\s*=", arguments):
        raise refusal(number, function, "sets another covariance. Put that in the call itself, or in `covariance`.")


def lines(text: str) -> list[Line]:
    found, formulas, passed_over = list[Line](), dict[str, str](), dict[str, None]()
    for number, statement in _statements(without_comments(text)):
        assignment = _ASSIGNMENT.match(statement)
        name, value = (assignment[1], statement[assignment.end() :]) if assignment else (None, statement)
        function = _FUNCTION.match(value)
        if call := _call_in(number, value, formulas):
            found += [Line(each, "r_call", name, passed_over=tuple(passed_over)) for each in stepwise(call)]
            require_short(number, sum(len(line.text) for line in found))
        elif function and function[1] in _HARMLESS:
            if function[1] in ("summary", "coeftest"):
                _refuse_a_later_covariance(number, function[1], value)
            passed_over[function[1]] = None
        elif name and len(list(split(value, "~"))) > 1:
            formulas[name] = value
        elif not re.fullmatch(r"[\w.]+", statement):  # a bare name only prints
            raise changes_the_data(number, statement)
    if not found:
        raise InvalidInput("formula_syntax", "The estimation call is not complete. Check its brackets.", WHERE)
    frames = {each[1] for line in found if (each := re.search(r"\bdata\s*=\s*([\w.]+)\s*[,)]", line.text))}
    if len(frames) > 1:
        detail = f"The calls read {len(frames)} different data frames, and one table was sent. Send each with its own."
        raise InvalidInput("unsupported_command", detail, WHERE)
    return found
