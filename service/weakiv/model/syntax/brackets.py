"""Splitting R's text where no bracket or quote encloses the separator."""

import re
from collections.abc import Iterator

QUOTED = r""""(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+'|`[^`]*+`"""
_MARK = re.compile(rf"{QUOTED}|[][(){{}},;~\n\0]")
_COMMENT = re.compile(rf"{QUOTED}|#[^\n]*")


def without_comments(text: str) -> str:
    return _COMMENT.sub(lambda found: " " * len(found[0]) if found[0].startswith("#") else found[0], text)


def split(text: str, separators: str, start: int = 0, strict: bool = True) -> Iterator[tuple[int, str]]:
    """Each part with its position. If `strict`, it stops at a closing bracket that has no opening one."""
    depth = 0
    for mark in _MARK.finditer(text, start):
        depth += (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}"))
        if depth < 0 and strict:
            yield start, text[start : mark.start()]
            return
        depth = max(depth, 0)
        if not depth and mark[0] in separators:
            yield start, text[start : mark.start()]
            start = mark.end()
    yield start, text[start:]
