"""Run the checks that the options ask for."""

from dataclasses import dataclass, field
from functools import partial

from weakiv.analysis.checks import balance, known_sign, sensitivity
from weakiv.analysis.context import Context
from weakiv.schemas.checks import BalanceRow, ComplierRow, KnownSign, Sensitivity
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import SpecificationRow


@dataclass
class Checks:
    balance: list[BalanceRow] = field(default_factory=list)
    joint: list[SpecificationRow] = field(default_factory=list)
    compliers: list[ComplierRow] = field(default_factory=list)
    sensitivity: Sensitivity | None = None
    known_sign: KnownSign | None = None
    sentences: list[str] = field(default_factory=list)
    """For the summary."""


def checks(c: Context[Options]) -> Checks:
    found, options = Checks(), c.options
    if options.balance:
        found.balance, found.joint = c.attempt("`balance`", partial(balance.balance, c)) or ([], [])
    if options.compliers:
        found.compliers = c.attempt("`compliers`", partial(balance.compliers, c)) or []
    found.sentences = balance.in_words(found.joint, found.compliers, options.alpha)
    if options.sensitivity is not None:
        found.sensitivity = c.attempt("`sensitivity`", partial(sensitivity.sensitivity, c, options.sensitivity))
    if found.sensitivity is not None:
        found.sentences.append(sensitivity.in_words(found.sensitivity))
    if options.first_stage_sign is not None and c.form.k == 1:
        found.known_sign = c.attempt("`known_sign`", partial(known_sign.known_sign, c, options.first_stage_sign))
    if found.known_sign is not None:
        found.sentences.append(known_sign.in_words(found.known_sign, c.form.is_small_sample))
    return found
