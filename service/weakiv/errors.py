"""The one exception tree. Each class has the HTTP status of its refusals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from heapq import nsmallest
from itertools import pairwise

_COMPARED = 30
INTERRUPTIONS = (KeyboardInterrupt, SystemExit, GeneratorExit)
"""These ask for the work to stop, so nothing turns them into an error."""


@dataclass(frozen=True)
class FieldError:
    """One bad field, located by a JSON pointer into the request."""

    pointer: str
    detail: str


class WeakIVError(Exception):
    """A refusal, with a stable `code` and a `detail` that names the cause and the cure."""

    status = 500

    def __init__(self, code: str, detail: str, where: str | Sequence[FieldError] = ()) -> None:
        super().__init__(code, detail, where)
        self.code = code
        self.detail = detail
        self.errors = [FieldError(where, detail)] if isinstance(where, str) else list(where)

    def __str__(self) -> str:
        return self.detail


class UnreadableInput(WeakIVError):
    """The body or the file cannot be parsed."""

    status = 400


class BodyTooSlow(UnreadableInput):
    """The body did not arrive in time."""

    status = 408


class Unauthorized(WeakIVError):
    """The API key is absent or wrong."""

    status = 401


class LimitExceeded(WeakIVError):
    """The request is over a limit, which `code` names."""

    status = 413


class UnsupportedMedia(WeakIVError):
    """The media type or the file format is not served."""

    status = 415


class InvalidInput(WeakIVError):
    """The model, the data or the statistics cannot be used."""

    status = 422


class Busy(WeakIVError):
    """The queue or the disk is full, or no worker is running. A retry may succeed."""

    status = 503


class ConnectionFailed(WeakIVError):
    """The client got no answer from the server."""


def visible(text: str, width: int | None = None) -> str:
    """A caller's text with its control characters spelt out, and shortened to about `width`."""
    if width is not None and len(text) > width:
        text = text[: width - 3] + "..."
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quote(text: object, width: int = 60) -> str:
    return f"'{visible(str(text), width)}'"


def quote_some(names: Sequence[str], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(quote(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    by_folded = {candidate[:100].casefold(): candidate for candidate in known}
    wanted, candidates = name[:100].casefold(), list(by_folded)[:5000]
    if len(candidates) > _COMPARED:  # difflib is slow, so it sees only those that share most pairs of letters
        pairs = set(pairwise(wanted))
        candidates = nsmallest(_COMPARED, candidates, key=lambda each: len(pairs.symmetric_difference(pairwise(each))))
    nearest = get_close_matches(wanted, candidates, n=1)
    return f" Did you mean {quote(by_folded[nearest[0]])}?" if nearest else ""


def pointer(*path: str | int) -> str:
    """An RFC 6901 pointer."""
    return "".join("/" + str(step)[:200].replace("~", "~0").replace("/", "~1") for step in path)
