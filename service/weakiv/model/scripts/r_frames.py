"""The data frames of an R script. One of them is the table that was sent, and the others are parts of it."""

import re
from collections.abc import Callable
from typing import NamedTuple

from weakiv.errors import InvalidInput
from weakiv.model.dialects import r_calls
from weakiv.model.scripts.r_text import Call, whole_call
from weakiv.model.stage import WHERE, Selection, Source, Stage, Step
from weakiv.model.syntax.brackets import split
from weakiv.model.syntax.cursor import Cursor
from weakiv.notes import Note

_READERS = re.compile(r"read[._]\w+|readRDS|fread|import|vroom")
_CONVERSIONS = ("as.data.frame", "data.frame", "as_tibble", "as.data.table", "zap_labels", "ungroup", "I")
_NAMING = ("mutate", "transform", "rename")
NAME = re.compile(r"(?:\w+::)?([A-Za-z.][\w.]*)")


class Frame(NamedTuple):
    stage: Stage
    origin: str
    """The file or the name that it came from."""


def rows_taken(text: str) -> tuple[str, str] | None:
    """The frame and the condition of `filter(d, ...)`, `subset(d, ...)` or `d[..., ]`."""
    if (call := whole_call(text)) and call.function in ("filter", "subset") and len(call.arguments) > 1:
        (name, frame), *conditions = call.arguments
        names = [own for own, _ in conditions]
        if name in (None, "x", ".data") and (
            names in ([None], ["subset"]) or (call.function == "filter" and not any(names))
        ):
            return frame, " & ".join(f"({each})" if len(conditions) > 1 else each for _, each in conditions)
    if (found := re.fullmatch(r"([\w.]+)\[(.*)\]", text, re.DOTALL)) and ":=" not in text:
        (_, condition), *rest = inside = list(split(found[2], ","))
        is_whole = inside[-1][0] + len(inside[-1][1]) == len(found[2])
        if is_whole and condition.strip() and [part.strip() for _, part in rest] in ([], [""]):
            return found[1], condition
    return None


def selected(frame: Frame, condition: str, source: Source) -> Frame:
    stage, notes = frame.stage, list[Note]()
    if stage.ruin is not None:
        return frame
    try:
        cursor = Cursor(r_calls.without_frames(condition), WHERE, stage, notes)
        cursor.is_r_call = True
        step: Step = Selection(source, stage, r_calls.condition(cursor), is_stata=False, notes=notes)
        if any(each.operator in ("lag", "difference") for each in step.expression.walk()):  # type: ignore[union-attr]
            raise InvalidInput("unsupported_command", "A lag there depends on the order of the rows.", WHERE)
    except InvalidInput as error:
        step = Step(source, refusal=source.blamed_for(error))
    return frame._replace(stage=stage.changed(rows=step))


def from_call(call: Call, source: Source, sent: Stage, frame_of: Callable[[str], Frame | None]) -> Frame | None:
    """What reading a file gives, or a function that keeps the rows of a frame. None for any other function."""
    if _READERS.fullmatch(call.function):
        is_part = call.named("nrows", "n_max") is not None
        return Frame(sent.ruined(source) if is_part else sent, next(iter(call.unnamed), str(call)))
    if len(call.unnamed) != 1 or call.function not in (*_CONVERSIONS, *_NAMING):
        return None
    named = [(name, value) for name, value in call.arguments if name]
    if (call.function in _CONVERSIONS and named) or any(name.startswith(".") for name, _ in named):
        return None
    columns = [name for name, _ in named] + [value.strip("\"'`") for _, value in named if call.function == "rename"]
    frame = frame_of(call.unnamed[0])
    return frame and frame._replace(stage=frame.stage.spoiling(columns, source))


def assigned_column(target: str) -> str | None:
    """That of `d$w`, `d[["w"]]`, `d[, "w"]` or `d$w[...]`, if what follows the frame's name is one of these."""
    found = re.fullmatch(
        r"""\$(?:([\w.]+)|`([^`]+)`)(?:\[.*\])?|\[(?:\[|[^\[\]]*+(?<=,)|\s*,)\s*["']([^"']+)["']\s*\]\]?""",
        target,
        re.DOTALL,
    )
    return (found[1] or found[2] or found[3]) if found else None
