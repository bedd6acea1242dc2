"""Macros, which are written out as text, and the lists that loops run over."""

import re
from collections.abc import Callable, Iterable

from weakiv.errors import quote
from weakiv.model.stage import Source

_MACRO = re.compile(r"`(?!\")([^`']{0,200})'|\$\{(\w{1,32})\}|\$([A-Za-z_]\w{0,31})")
_DEFINITION = re.compile(r"\s*+(\+\+|--)?(\w{1,32})(\+\+|--)?\s*+([=:]?)(.*)", re.DOTALL)
_QUOTED = re.compile(r"""`"(.*)"'|"(.*)\"""", re.DOTALL)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = r"-?(?:\d{1,9}(?:\.\d{0,9})?|\.\d{1,9})"
_RANGE = re.compile(rf"\s*+({_NUMBER})(?:\s*+(?:/|[(\[]({_NUMBER})[)\]])\s*+({_NUMBER}))?[\s,]*+")

Key = tuple[bool, str]
"""Whether it is local, and its name."""


class Macros:
    def __init__(self, charge: Callable[[int], None]) -> None:
        self.values: dict[Key, str | Source] = {}
        """The text of each, or the statement that has spoilt it."""
        self._charge = charge

    def _value(self, found: re.Match[str], source: Source) -> str:
        value = self.values.get((found[1] is not None, found[1] or found[2] or found[3] or ""))
        if isinstance(value, str):
            self._charge(len(value))
            return value
        if value is not None:
            raise value.refusal(f"sets the macro {quote(found[0])} in a way that is not followed here. Write it out.")
        problem = (
            f"uses the macro {quote(found[0])}, which is not defined above it. Paste its `global` or `local` line too, "
            "or write out what it holds."
        )
        raise source.refusal(problem, "formula_syntax")

    def expanded(self, text: str, source: Source) -> str:
        """Backticks on both sides of a column's name are ours, and are left alone."""
        for _ in range(4):  # one macro's name may hold another
            self._charge(len(text) // 10)
            text, replaced = _MACRO.subn(lambda found: self._value(found, source), text)
            if not replaced:
                break
        return text

    def as_far_as_known(self, text: str) -> str:
        """For a statement that may not need them all, such as one that prints."""

        def value(found: re.Match[str]) -> str:
            own = self.values.get((found[1] is not None, found[1] or found[2] or found[3] or ""))
            self._charge(len(own) if isinstance(own, str) else 0)
            return own if isinstance(own, str) else found[0]

        return _MACRO.sub(value, _MACRO.sub(value, text))

    def define(self, is_local: bool, text: str, source: Source) -> bool:
        """One that holds something to compute is spoilt. False if not even its name is known."""
        found = _DEFINITION.fullmatch(text)
        if found is None or (found[5].startswith(("`", "$")) and found.end(2) == found.start(5)):
            return False
        value, sign = found[5].strip(), found[4]
        quoted = _QUOTED.fullmatch(value)
        is_one_text = quoted is not None and '"' not in (quoted[2] or "")
        is_computed = sign == ":" or (sign == "=" and not (is_one_text or re.fullmatch(_NUMBER, value)))
        if found[1] or found[3] or is_computed or _MACRO.search(value):
            self.values[is_local, found[2]] = source
        else:
            self.values[is_local, found[2]] = (quoted[1] or quoted[2] or "") if quoted else value
        return True

    def spoil(self, keys: Iterable[Key], source: Source) -> None:
        self._charge(len(self.values) // 10)
        self.values |= {key: source for key in keys if not isinstance(self.values.get(key), Source)}

    def spoil_those_named(self, text: str, source: Source) -> None:
        words = set(re.findall(r"\w+", text))
        made = [(True, name) for name in re.findall(r"\bl\w{0,4}\(\s*+(\w+)\s*+\)", text)]
        self.spoil(
            [
                *made,
                *((is_local, word) for word in words for is_local in (True, False) if (is_local, word) in self.values),
            ],
            source,
        )

    def drop(self, names: list[str]) -> None:
        """`macro drop` names a local with an underscore before it."""
        for is_local, name in self.values:
            if "_all" in names or ("_" * is_local + name) in names:
                self.values[is_local, name] = ""


def words(text: str) -> list[str]:
    return [found[2] or found[1] for found in _WORD.finditer(text)]


def numbers(text: str, most: int) -> list[str] | None:
    """`1/4`, `0(5)20` or `1 2 5`, cut off after `most` and one more. None if it is written any other way."""
    found, at = list[str](), 0
    while at < len(text) and len(found) <= most:
        if (part := _RANGE.match(text, at)) is None or (step := float(part[2] or 1)) == 0:
            return None
        first, last, at = float(part[1]), float(part[3] or part[1]), part.end()
        length = min(int((last - first) / step + 1 + 1e-9), most + 1)
        found += [re.sub(r"^(-?)0\.", r"\1.", f"{round(first + i * step, 9):.15g}") for i in range(length)]
    return found
