"""Run the checks that the options ask for, and note every option that the design cannot serve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from weakiv.analysis.checks import balance, known_sign, sensitivity
from weakiv.analysis.designs.design import Design
from weakiv.notes import Note, warning
from weakiv.schemas.checks import BalanceRow, ComplierRow, KnownSign, Sensitivity
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import SpecificationRow

T = TypeVar("T")


@dataclass(frozen=True)
class Checks:
    balance: list[BalanceRow]
    joint_balance: list[SpecificationRow]
    compliers: list[ComplierRow]
    sensitivity: Sensitivity | None
    known_sign: KnownSign | None

    def sentences(self, alpha: float) -> list[str]:
        """For the summary."""
        found = balance.in_words(self.joint_balance, self.compliers, alpha)
        if self.sensitivity is not None:
            found.append(sensitivity.in_words(self.sensitivity))
        if self.known_sign is not None:
            found.append(known_sign.in_words(self.known_sign))
        return found


def _is_asked(options: Options, name: str) -> bool:
    value = getattr(options, name)
    return value not in (Options.model_fields[name].get_default(call_default_factory=True), False, [])


def unserved_options(design: Design) -> list[Note]:
    return [
        warning(reason.code, f"`options.{name}` was not applied, because {reason}.")
        for name, reason in design.unserved().items()
        if _is_asked(design.options, name)
    ]


def checks(design: Design) -> Checks:
    unserved = design.unserved()

    def run(option: str, check: Callable[[Design], T], otherwise: Any = None) -> T | Any:
        if option in unserved or not _is_asked(design.options, option):
            return otherwise
        return design.record.attempt(f"`{option}`", lambda: check(design)) or otherwise

    characteristics, joint = run("balance", balance.balance, ([], []))
    return Checks(
        characteristics,
        joint,
        run("compliers", balance.compliers, []),
        run("sensitivity", sensitivity.sensitivity),
        run("first_stage_sign", known_sign.known_sign),
    )
