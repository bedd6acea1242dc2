"""What a pasted script comes to: its estimation lines, each with what the lines before it set."""

from dataclasses import dataclass

from weakiv.errors import InvalidInput, quote

WHERE = "/model/formula"
MOST_CHARACTERS = 200_000
"""Of a script, once its macros are written out."""


@dataclass(frozen=True)
class Line:
    text: str
    dialect: str
    """`stata`, `r_call` or `formula`."""
    name: str | None = None
    """That under which its author stored the result."""
    panel: str | None = None
    time: str | None = None
    passed_over: tuple[str, ...] = ()
    """The commands before it that change neither the data nor the model."""


def refusal(number: int, command: str, problem: str) -> InvalidInput:
    return InvalidInput("unsupported_command", f"In line {number}, {quote(command)} {problem}", WHERE)


def changes_the_data(number: int, command: str) -> InvalidInput:
    cure = "Run it yourself, and send the data as they then are."
    return refusal(number, command, f"would change the data, and nothing is run here. {cure}")


def require_short(number: int, size: int) -> None:
    if size > MOST_CHARACTERS:
        detail = f"By line {number} the script expands to over {MOST_CHARACTERS:,} characters. Send fewer models."
        raise InvalidInput("formula_syntax", detail, WHERE)
