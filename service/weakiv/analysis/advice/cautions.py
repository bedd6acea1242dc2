"""Notes on what could mislead a reader of the results."""

from collections.abc import Iterator

from weakiv.analysis.advice.rules import Advice, Findings, Regime
from weakiv.analysis.advice.verdict import published
from weakiv.analysis.advice.wording import few_units
from weakiv.analysis.catalogue import NAMES, method_name
from weakiv.analysis.context import Context
from weakiv.core.leave_out import MANY
from weakiv.core.units import Units
from weakiv.errors import quote
from weakiv.labels import f_figure, listed, p_in_words, percent
from weakiv.notes import Note, info, warning
from weakiv.schemas.requests import Options

_VERY_SKEWED, _VERY_FEW = 0.35, 40
_BENCHMARKS = {"mop": "its own worst case", "ols": "the worst case of OLS"}


def _on_the_benchmark(c: Context[Options], found: Findings) -> Iterator[Note]:
    mop, ols = (published(found.tests, c.target, c.options.tau, name) for name in ("mop", "ols"))
    if c.options.benchmark == "mop" and c.form.k > 2 and mop and mop.benchmark == "simplified":
        message = "The `mop` test could not be run, so the verdict uses the simplified test, which is conservative."
        yield info("simplified_test", message)
    if mop and ols and not c.is_separable and mop.reject_weak != ols.reject_weak and c.form.k != 2:
        passing, failing = ("mop", "ols") if mop.reject_weak else ("ols", "mop")
        yield warning(
            "benchmarks_disagree",
            f"The published test for {NAMES[c.target]} passes under the `{passing}` benchmark, and not under "
            f"`{failing}`. The first measures bias against {_BENCHMARKS[passing]}, and the second against "
            f"{_BENCHMARKS[failing]}. Report both, and rely on the recommended set.",
        )


def _on_misleading_f(c: Context[Options], found: Findings, advice: Advice) -> Iterator[Note]:
    if (
        c.is_separable
        or not advice.deciding
        or advice.deciding[0].estimator != "tsls"
        or advice.deciding[0].reject_weak
    ):
        return
    is_gmmf = advice.passed is not None and advice.passed.estimator == "gmmf"
    for name in ("f_robust", "f"):
        values = [getattr(row, name) for row in found.first_stage]
        if None not in values and min(values) > 10:
            which = "first-stage F" if c.form.k == 1 and name != "f" else NAMES[name]
            yield info(
                "rule_of_thumb",
                f"Do not cite the rule of thumb F > 10: the {which} is {'at least ' * (c.form.m > 1)}"
                f"{f_figure(min(values))}, yet a bias above {percent(c.options.tau)} cannot be ruled out for 2SLS.",
            )
            break
    if is_gmmf and advice.passed is not None and advice.passed.statistic > 1.5 * advice.deciding[0].statistic:
        yield warning(
            "robust_f_not_for_tsls",
            "The robust F speaks for GMMf only, so do not print it beside 2SLS. If effects differ, the two estimate "
            "different averages of them.",
        )


def _on_validity(c: Context[Options], found: Findings, advice: Advice) -> Iterator[Note]:
    if advice.regime is Regime.MANY_INSTRUMENTS:
        if advice.disagreement is not None or any(row.shape == "empty" for row in found.inference):
            yield info(
                "effects_may_differ",
                "No one coefficient fits every instrument, so sets that assume one can be empty. Effects that differ "
                "between people do that to valid instruments, and the UJIVE score set allows for them."
                + " Set `options.heterogeneous_effects` for a standard error that does too."
                * (not c.options.heterogeneous_effects),
            )
        return
    if advice.disagreement is not None:
        yield warning(
            "overidentification_rejected",
            f"The J test rejects the overidentifying restrictions (p {p_in_words(advice.disagreement)}). Compare what "
            "the instruments give one at a time, and defend any that stands out.",
        )
    empty = [method_name(row.method, row.estimator) for row in found.inference if row.shape == "empty"]
    if advice.disagreement is None and advice.regime is Regime.SMALL_SAMPLE:
        return  # the marks say that they are not valid
    if empty := list(dict.fromkeys(empty)):
        sets = f"The {listed(empty)} set{' is' if len(empty) == 1 else 's are'} empty"
        yield info("empty_set", f"{sets}, since no one constant effect fits every instrument. That is not precision.")


def _on_the_sets(c: Context[Options], found: Findings, advice: Advice) -> Iterator[Note]:
    unbounded, units = any(each.shape in ("unbounded", "real_line") for each in advice.sets), c.form.units
    if unbounded and units and c.is_careful and 0.5 ** min(units.count - 1, 99) > c.options.alpha:
        yield warning(
            "too_few_units",
            f"With {units.count:.0f} units no p-value of the recommended test can be under "
            f"{2 ** (1 - units.count):.3g}, so nothing can be rejected at this level. Raise `options.alpha`, or "
            "cluster more finely if the errors allow it.",
        )
    elif unbounded:
        yield warning(
            "unbounded_set", "Report the unbounded set as it is. A Wald interval would overstate the precision."
        )
    if any(
        row.method in ("k", "clr") and row.shape == "bounded" and len(row.intervals or ()) > 1 for row in advice.sets
    ):
        yield info(
            "several_pieces",
            "The set has several pieces. K and CLR have little power wherever the AR statistic is flat, at its peaks "
            "too, so a distant piece is no evidence for those coefficients.",
        )
    if any(row.estimator == "tsls_corrected" for row in advice.estimates):
        message = "Smoothing bias puts the conventional estimate outside the corrected set. Narrow the bandwidth."
        yield warning("smoothing_bias", message)
    if any(row.method == "by_group" for row in advice.sets):
        message = (
            "Each group's set, first stage and test use its own rows alone, with its own coefficients on the controls."
        )
        yield info("by_group", message)
    if any(row.method == "projection_ar" for row in advice.sets):
        message = "The set for each coefficient is a projection of the joint AR set: valid, and conservative."
        yield info("projection", message)


def _is_skewed_and_uneven(units: Units) -> bool:
    return units.skewness > _VERY_SKEWED and units.effective < min(_VERY_FEW, 0.8 * units.count)


def _on_the_noise(c: Context[Options], advice: Advice) -> Iterator[Note]:
    units = c.form.units
    if advice.carrier is not None:
        message = f"Check the data of {quote(advice.carrier.unit, 120)}, and report the result without it as well."
        flips = advice.carrier.estimate[0] * advice.estimates[0].estimate < 0
        yield warning("influential_unit", message + " The estimate then changes sign." * flips)
    elif units and advice.sets and _is_skewed_and_uneven(units) and c.is_careful and not c.form.sampling.iid:
        yield warning(
            "skewed_and_uneven",
            f"The residuals are very skewed, and {few_units(c)}. If the noise also "
            "differs with the instrument, a 95% set may cover only about 90% of the time. A less skewed scale for the "
            "outcome, such as its logarithm, would help.",
        )


def _on_a_lone_unit(c: Context[Options]) -> Note:
    units = c.form.units
    assert units is not None
    cure = {
        "row": "Drop that row or merge its level with another, or use an instrument that moves many rows.",
        "cluster": "Drop that cluster or merge its level with another. If the instruments are dummies for the "
        "clusters, as judges are for cases clustered by judge, cluster by what was assigned, such as the case.",
    }.get(units.kind, f"Use an instrument that varies in more than one {units.kind}.")
    message = f"The first stage fits {quote(units.lone, 120)} exactly, as no other {units.kind} shares its instrument."
    return warning("leverage_one", f"{message} {cure}")


def _on_a_small_sample(c: Context[Options]) -> Note:
    return info(
        "few_clusters" if c.form.sampling.n_clusters is not None and c.form.flaw == "few" else "small_sample",
        "The standard errors, and the tests and sets that are marked as not valid, rely on a large and even sample. "
        "They are there for comparison with other programs.",
    )


def _on_many_instruments(c: Context[Options], found: Findings, advice: Advice) -> Iterator[Note]:
    form, has_jackknife = c.form, any(row.method == "jackknife_ar" for row in found.inference)
    is_exposed = not (c.study.serves_ujive or advice.passed)
    if form.m == 1 and form.k >= MANY and form.k**3 > form.n and is_exposed:
        yield warning(
            "many_instruments",
            f"With {form.k:,} instruments for {form.n:,.0f} rows, 2SLS leans towards OLS and the AR, K and CLR tests "
            "reject too often. `ujive` and `jackknife_ar` do not, but need rows in memory, and many of them "
            "independent or in clusters of one dimension.",
        )
    if has_jackknife and form.k < 10:
        yield warning("few_instruments", "The jackknife AR test needs many instruments. With so few, prefer AR or CLR.")


def cautions(c: Context[Options], found: Findings, advice: Advice) -> list[Note]:
    if advice.regime is Regime.LONE_UNIT:
        return [_on_a_lone_unit(c)]
    if advice.regime is Regime.SMALL_SAMPLE:
        own = [_on_a_small_sample(c)] * advice.needs_care
    elif advice.regime is Regime.MANY_INSTRUMENTS:
        own = []
    else:
        own = [*_on_the_benchmark(c, found), *_on_misleading_f(c, found, advice)]
    return [
        *own,
        *_on_the_noise(c, advice),
        *_on_validity(c, found, advice),
        *_on_the_sets(c, found, advice),
        *_on_many_instruments(c, found, advice),
    ]
