"""The one exception tree.

WeakIVError
├── UnreadableInput     400  the body or file cannot be parsed
│   └── BodyTooSlow     408  the body did not arrive in time
├── Unauthorized        401  the API key is absent or wrong
├── LimitExceeded       413  the request is over a configured limit
├── UnsupportedMedia    415  a media type or file format that is not served
├── InvalidInput        422  bad model, data or statistics
├── Busy                503  the queue or the disk is full, or no worker is running
└── ConnectionFailed         the client got no answer
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from heapq import nsmallest
from itertools import pairwise

_COMPARED = 30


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
    status = 400


class BodyTooSlow(UnreadableInput):
    status = 408


class Unauthorized(WeakIVError):
    status = 401


class LimitExceeded(WeakIVError):
    status = 413


class UnsupportedMedia(WeakIVError):
    status = 415


class InvalidInput(WeakIVError):
    status = 422


class Busy(WeakIVError):
    status = 503


class ConnectionFailed(WeakIVError):
    pass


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
