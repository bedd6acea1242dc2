"""Some lines of a Stata do-file. Macros are written out as text, and no command is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from weakiv.errors import InvalidInput, quote
from weakiv.model.dialects import stata, stata_options
from weakiv.model.dialects.script import WHERE, Line, changes_the_data, refusal, require_short
from weakiv.model.dialects.stata_options import abbreviates
from weakiv.model.syntax.cursor import Names

# Capitals are the shortest abbreviation.
_HARMLESS = """
ESTimates ESTSTO ESTADD ESTTAB ESTOUT ESTAT OUTREG OUTREG2 COEFPLOT ETABLE DIsplay SUmmarize TAbulate TABSTAT Describe
List COUnt TEst TESTPARM LINCOM NLCOM MARGINS WEAKIVTEST WEAKIV TWOSTEPWEAKIV BOOTTEST SET VERSion LOG LABel FORMat CD
PRESERVE RESTORE SOrt GSORT SCAlar MATrix ERETURN RETURN XTDEScribe XTSUM SSC ASSERT MACRO
""".split()  # noqa: SIM905
_CHANGING = """
Generate EGEN REPLACE DROP KEEP Use SYSUSE WEBUSE IMPORT INSHEET CLEAR MERge APPend COLLAPSE RESHAPE RECODE REName
ENcode DECode DESTRING TOSTRING PREDICT WINSOR WINSOR2 DUPLICATES SAMPLE BSAMPLE MVENCODE MVDECODE TSFILL FILLIN XTILE
EXPAND ORDER FVSET CHAR
""".split()  # noqa: SIM905
_LOOPS = ("FOREACH", "FORValues", "WHILE", "PROGram", "DO", "RUN", "INCLUDE", "LEVELSOF")
_WITHOUT_INSTRUMENTS = ("REGress", "AREG", "XTREG", "REGHDFE", "PROBit", "LOGIT")
_SETTING = ("GLobal", "LOCal", "XTSET", "TSSET")

_COMMENT = re.compile(r'"[^"\n]*"|/\*(?:.*?\*/|.*)|(?<!\S)///[^\n]*\n?|(?<!\S)//[^\n]*', re.DOTALL)
_DELIMIT = re.compile(r"^[ \t]*#d\w{0,6}[ \t]*(;|cr)[ \t;]*$", re.MULTILINE)
_MACRO = re.compile(r"`([^`']{0,80})'|\$\{(\w{1,32})\}|\$(\w{1,32})")
_DEFINITION = re.compile(r"\s*(\w{1,32})\s*(=|:)?\s*(.*?)\s*", re.DOTALL)
_TWO_WORDS = re.compile(r"\s*[A-Za-z_]\w*\s+[\w(]")


def _is_one_of(word: str, commands: tuple[str, ...] | list[str]) -> bool:
    return bool(word) and any(abbreviates(word, command) for command in commands)


def _without_comments(text: str) -> str:
    """Blanked, so that positions stay as they were."""
    return _COMMENT.sub(lambda found: found[0] if found[0].startswith('"') else " " * len(found[0]), text)


def _commands(text: str) -> Iterator[tuple[int, str]]:
    """With the number of the line that each starts in."""
    start, plain = 0, _without_comments(text.replace("\r", " "))
    parts = _DELIMIT.split(plain)
    for delimiter, part in zip(["cr", *parts[1::2]], parts[::2], strict=True):
        start = plain.index(part, start)
        for found in re.finditer(r"[^;]+" if delimiter == ";" else r"[^\n]+", part):
            command = found[0].rstrip().removesuffix(";")
            if command.strip() and not command.lstrip().startswith("*"):
                yield 1 + text.count("\n", 0, start + found.end() - len(found[0].lstrip())), command


def recognises(text: str) -> bool:
    """A formula has a `~`, and cannot have a second name straight after its first."""
    first = next((command for _, command in _commands(text)), "")
    word = stata.opening(first)["command"]
    is_known = word in stata.COMMANDS or _is_one_of(word, (*_SETTING, *_WITHOUT_INSTRUMENTS, *_HARMLESS, *_CHANGING))
    return bool(word) and (
        (is_known and stata.has_arguments(first))
        or ("~" not in text.replace("~=", "") and (is_known or bool(_TWO_WORDS.match(first))))
    )


@dataclass
class _State:
    table: Names
    macros: dict[tuple[bool, str], str] = field(default_factory=dict)
    """By whether each is local, and its name."""
    settings: Line = field(default_factory=lambda: Line("", "stata"))
    lines: list[Line] = field(default_factory=list)
    size: int = 0
    is_open: bool = False
    """Whether the last command was an estimation, which a bare line break may have cut."""

    def expanded(self, number: int, text: str) -> str:
        """Backticks around a column's name are ours, and are left alone."""

        def value(found: re.Match[str]) -> str:
            key = found[1] is not None, found[1] or found[2] or found[3] or ""
            if key not in self.macros:
                detail = (
                    f"In line {number}, the macro {quote(found[0])} is not defined above it. Paste its `global` or "
                    "`local` line too, or write out what it holds."
                )
                raise InvalidInput("formula_syntax", detail, WHERE)
            self.size += len(self.macros[key])
            require_short(number, self.size)
            return self.macros[key]

        for _ in range(4):  # one macro's name may hold another
            text = _MACRO.sub(value, text)
        return text

    def define(self, number: int, word: str, rest: str) -> None:
        found = _DEFINITION.fullmatch(self.expanded(number, rest))
        text = found[3] if found else ""
        if quoted := re.fullmatch(r"""`"(.*)"'|"([^"]*)\"""", text, re.DOTALL):
            text = quoted[1] or quoted[2] or ""
        elif found is None or found[2] == ":" or (found[2] and not re.fullmatch(r"-?[\d.]+", text)):
            raise refusal(number, word, "holds something to compute, and nothing is run here. Write out its value.")
        assert found is not None
        self.macros[word.startswith("l"), found[1]] = text

    def set_panel(self, number: int, word: str, rest: str) -> None:
        columns, _, options = self.expanded(number, rest).partition(",")
        if len(names := columns.split()) > 2 or "clear" in options:
            raise refusal(number, word, "takes a column of units, one of periods, or both.")
        panel, time = (
            names if len(names) == 2 else (None, *names, None)[:2] if word == "tsset" else (*names, None, None)[:2]
        )
        self.settings = replace(self.settings, panel=panel, time=time) if names else self.settings

    def continues(self, word: str, text: str) -> bool:
        is_term = not re.match(r"\s*[A-Za-z_]\w*(\s|$)", text) or self.table.has(word) or word in ("if", "in")
        return self.is_open and (is_term or ("," in self.lines[-1].text and stata_options.is_option(word)))

    def read(self, number: int, text: str) -> None:
        opening = stata.opening(text)
        word, rest = opening["command"], text[opening.end() :]
        is_estimation = word in stata.COMMANDS and (word != "reghdfe" or re.search(r"\([^()]*=", rest.split(",")[0]))
        is_harmless = _is_one_of(word, _HARMLESS) and not self.table.has(word)
        if is_estimation or word.startswith(("iv", "xtiv")):
            self.lines.append(replace(self.settings, text=self.expanded(number, text), name=opening["name"]))
        elif not (
            is_harmless or word in ("xtset", "tsset") or opening.start("command") > text.find(text.strip())
        ) and self.continues(word, text):
            self.lines[-1] = replace(self.lines[-1], text=f"{self.lines[-1].text}\n{self.expanded(number, text)}")
            return
        elif _is_one_of(word, _SETTING):
            (self.set_panel if word.endswith("set") else self.define)(number, word, rest)
        elif _is_one_of(word, _CHANGING) or re.search(r"\bgen\w*\(", rest):
            if word != "clear" or self.lines:
                raise changes_the_data(number, word)
        elif _is_one_of(word, _LOOPS):
            raise refusal(number, word, "is not run here. Write out each estimation line.")
        elif is_harmless or _is_one_of(word, _WITHOUT_INSTRUMENTS):
            self._pass_over(word, rest)
        else:
            raise refusal(number, word or text.strip(), f"is not a command that is read here. {stata.KNOWN}")
        self.is_open = bool(is_estimation)

    def _pass_over(self, word: str, rest: str) -> None:
        stored = re.fullmatch(r"\s*(?:sto\w*\s+)?(\w+)\s*", rest) if word.startswith("est") else None
        if stored and self.is_open and (word == "eststo" or rest.split()[0].startswith("sto")):
            self.lines[-1] = replace(self.lines[-1], name=stored[1])
        self.settings = replace(self.settings, passed_over=tuple(dict.fromkeys((*self.settings.passed_over, word))))


def lines(text: str, table: Names) -> list[Line]:
    state = _State(table)
    for number, command in _commands(text):
        state.read(number, command)
    if not state.lines:
        detail = f"No line estimates a model with instruments, as in `ivreg2 y w (x = z)`. {stata.KNOWN}"
        raise InvalidInput("unsupported_option", detail, WHERE)
    return state.lines
