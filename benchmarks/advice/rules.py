"""Each rule that weakiv adds to the published methods, switched on and off in a design that it is for.

python -m benchmarks.advice.rules [samples] [part of a rule's name]
"""

import sys
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.advice import ordinary
from benchmarks.advice.population import Population
from benchmarks.advice.scoring import STRONG, Outcome, boundary
from benchmarks.advice.study import percents, print_table
from weakiv.core.reduced_form import ReducedForm
from weakiv.reduce.basis import Basis
from weakiv.reduce.units.cr2 import Adjustment
from weakiv.reduce.units.partition import Partition

_adjustment = Adjustment.__init__
SAMPLE, CR2, GRADED = "weakiv.core.small_sample", "weakiv.reduce.units.cr2", "weakiv.core.strength.graded"


class Rule(NamedTuple):
    target: str
    without: object
    """What takes the target's place."""
    design: str
    concentration: float | None
    """None for the boundary of weakness."""
    figure: str = "covers"


def _always_cr2(self: Adjustment, form: ReducedForm, basis: Basis, partition: Partition, *rest: Any) -> None:
    _adjustment(self, form, basis, replace(partition, power=0.5), *rest)


def _one_reading(self: Adjustment, form: ReducedForm, basis: Basis, *rest: Any) -> None:
    _adjustment(self, form, replace(basis, readings=1), *rest)


RARE, LOGNORMAL = "150 of 3,000 offered, a 2% outcome", "40 of 1,000 treated, lognormal"
SKEWED = "200 clusters, two lognormal instruments, effects 1 ± 0.5"
DESIGNS = ordinary.DESIGNS | {SKEWED: Population(200, 2, 3, instruments="lognormal", effects=0.5)}
RULES = {
    "heavy tails in the set": Rule(f"{SAMPLE}._allowing_for_tails", lambda found: found.w, RARE, STRONG),
    "heavy tails in the verdict": Rule(
        f"{SAMPLE}.discounted_for_tails", lambda dof, _: dof, "12 clusters, lognormal", None, "false_strong"
    ),
    "at least 4 degrees of freedom": Rule(f"{SAMPLE}._FEWEST_VERDICT_DOF", 1, LOGNORMAL, STRONG, "strong"),
    "weights read both ways": Rule(
        f"{CR2}.Adjustment.__init__", _one_reading, "700 places, weighted by population", None, "false_strong"
    ),
    "many controls": Rule(f"{CR2}._MANY_CONTROLS", 10**9, "400 rows, 160 controls", None),
    "short runs": Rule(f"{CR2}.Adjustment.__init__", _always_cr2, "100 periods, AR(1) of 0.95", None),
    "effects that differ": Rule(f"{SAMPLE}._for_differing_effects", lambda *_: 0.0, SKEWED, 3 * STRONG),
    "two instruments": Rule(
        "weakiv.core.strength.graded.least_bound", lambda _: 0.0, "1,000 rows, k = 2", None, "false_strong"
    ),
    "units for GMMf": Rule(f"{GRADED}._UNITS_FOR_A_WEIGHT", 0, "50 clusters, k = 10", None, "false_strong"),
}


def outcome(rule: Rule, samples: int) -> Outcome:
    design = DESIGNS[rule.design]
    return replace(design, concentration=rule.concentration or boundary(design.k)).outcome(samples)


def line(samples: int, name: str) -> list[str]:
    rule = RULES[name]
    on = outcome(rule, samples)
    with patch(rule.target, rule.without):
        off = outcome(rule, samples)
    return [name, rule.design, rule.figure, *(percents(getattr(each, rule.figure)) for each in (on, off))]


if __name__ == "__main__":
    names = [name for name in RULES if "".join(sys.argv[2:]) in name]
    header = "rule", "design", "figure", "with it", "without"
    print_table(header, partial(line, int(sys.argv[1]) if len(sys.argv) > 1 else 600), names)
