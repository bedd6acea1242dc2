"""The text of a do-file as statements and blocks, without its comments."""

import re
from bisect import bisect
from collections.abc import Iterator
from typing import NamedTuple

from weakiv.model.scripts.reading import MOST_NESTING
from weakiv.model.stage import Source

_MARK = re.compile(r'"[^"\n]*"|/\*|(?<!\S)///[^\n]*\n?|(?<!\S)//[^\n]*')
_NESTED_MARK = re.compile(r"/\*|\*/")
_DELIMIT = re.compile(r"^[ \t]*+#[ \t]*+d\w{0,6}[ \t]*+(cr|;|)[ \t;]*+$", re.MULTILINE)
_UP_TO_A_SEMICOLON = re.compile(r'(?:"[^"\n]*"|[^;])+')
_QUIET = r"(?:qui\w{0,4}|cap\w{0,4}|noi\w{0,4}|nobreak)\b[\s:]*+"
_OPENS = re.compile(rf'(?:{_QUIET})*+(?:(?:foreach|forv\w*|if|else|while)\b(?:"[^"]*"|\$\{{|[^{{])*+)?\{{')
_IN_A_CONDITION = re.compile(r"""[()]|"[^"]*+"|[\w.'}\]]++""")
_UNTIL_END = re.compile(
    rf"(?:{_QUIET})*+(?:pr(?:o|og|ogr|ogra|ogram)?\s++(?!drop\b|dir\b|list\b)|input\b|(?:mata|python)\s*+:?$)"
)


class Block(NamedTuple):
    """A loop, a condition, a program or the like."""

    source: Source
    """Its first line, without the brace."""
    body: list["Source | Block"]


def _end_of_comment(text: str, start: int) -> int:
    """One `/* */` may hold another."""
    depth = 0
    for mark in _NESTED_MARK.finditer(text, start):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    return len(text)


def _without_comments(text: str) -> str:
    """Blanked, so that positions stay as they were. A comment that holds a line break joins two lines."""
    parts, at = [], 0
    while mark := _MARK.search(text, at):
        end = _end_of_comment(text, mark.start()) if mark[0] == "/*" else mark.end()
        parts += [text[at : mark.start()], mark[0] if mark[0].startswith('"') else " " * (end - mark.start())]
        at = end
    return "".join(parts) + text[at:]


def commands(text: str) -> Iterator[Source]:
    """A line break ends each, or after `#delimit ;` a semicolon."""
    plain, breaks = _without_comments(text), [found.start() for found in re.finditer("\n", text)]
    switches = list(_DELIMIT.finditer(plain))
    starts, ends = [0, *(each.end() for each in switches)], [*(each.start() for each in switches), len(plain)]
    for delimiter, start, end in zip(["cr", *(each[1] for each in switches)], starts, ends, strict=True):
        for found in (re.compile(r"[^\n]+") if delimiter == "cr" else _UP_TO_A_SEMICOLON).finditer(plain, start, end):
            command = found[0].strip().removesuffix(";").rstrip()
            if command and not command.startswith("*"):
                yield Source(1 + bisect(breaks, found.end() - len(found[0].lstrip())), command)


def _with_braces_apart(source: Source) -> Iterator[Source]:
    """A brace counts at the start of a statement, and after the words that open a block. `{b0}` elsewhere does not."""
    number, text = source
    opened = 0
    for _ in range(MOST_NESTING):
        end = 1 if text.startswith("}") else found.end() if (found := _OPENS.match(text)) else 0
        if not end:
            break
        opened += text[0] != "}"
        yield Source(number, text[:end])
        rest = text[end:].lstrip()
        number, text = number + text.count("\n", 0, len(text) - len(rest)), rest
    closed = 0
    while closed < opened and text.endswith("}") and text.count("}") > text.count("{"):
        text, closed = text[:-1].rstrip(), closed + 1
    yield from [Source(number, text)] * bool(text and not text.startswith("*")) + [Source(number, "}")] * closed


def _under_a_condition(source: Source, depth: int = 0) -> Source | Block:
    """`if n > 1 command` and `else command` are blocks of one. The condition ends where two operands meet."""
    text, brackets = source.text, 0
    start = found.end() if (found := re.match(r"else\s++", text)) else None
    for mark in _IN_A_CONDITION.finditer(text) if re.match(r"if\b", text) else ():
        brackets += (mark[0] == "(") - (mark[0] == ")")
        if not brackets and re.match(r"\s++[A-Za-z]", text[mark.end() : mark.end() + 80]) and mark[0] != "if":
            start = mark.end()
            break
    if start is None or depth > MOST_NESTING:
        return source
    return Block(source, [_under_a_condition(source._replace(text=text[start:].strip()), depth + 1)])


def statements(text: str) -> list[Source | Block]:
    whole = Block(Source(0, ""), [])
    open_blocks = [(whole, "")]
    """Each with the statement that closes it."""
    for source in (part for command in commands(text) for part in _with_braces_apart(command)):
        block, closing = open_blocks[-1]
        has_brace = source.text.endswith("{") and _OPENS.fullmatch(source.text)
        if source.text == closing:
            open_blocks.pop()
        elif source.text == "end" and (ended := [i for i, (_, word) in enumerate(open_blocks) if word == "end"]):
            del open_blocks[ended[-1] :]
        elif has_brace or _UNTIL_END.match(source.text):
            if len(open_blocks) > MOST_NESTING:
                raise source.refusal(f"opens a block that is more than {MOST_NESTING} deep.", "formula_syntax")
            block.body.append(inner := Block(source._replace(text=source.text.removesuffix("{").rstrip()), []))
            open_blocks.append((inner, "}" if has_brace else "end"))
        else:
            block.body.append(_under_a_condition(source))
    if len(open_blocks) > 1:
        block, closing = open_blocks[-1]
        raise block.source.refusal(f"opens a block that never closes. Add its `{closing}`.", "formula_syntax")
    return whole.body
