"""Notes on what could mislead a reader of the results."""

from collections.abc import Iterator

from weakiv.analysis.advice.rules import TESTS, Advice, Findings, Regime, deciding_tests, first_to_pass
from weakiv.analysis.advice.wording import units_in_words
from weakiv.analysis.catalogue import NAMES, method_name
from weakiv.analysis.context import Context
from weakiv.core.leave_out import MANY
from weakiv.errors import quote
from weakiv.labels import f_figure, number
from weakiv.notes import Note, info, warning
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow


def _outcome(tests: list[WeakInstrumentRow]) -> str:
    passed = first_to_pass(tests)
    return "weak" if passed is None else f"strong enough for {NAMES[passed.estimator]}"


def _on_the_benchmark(c: Context[Options], found: Findings, deciding: list[WeakInstrumentRow]) -> Iterator[Note]:
    form = c.form
    mop, ols, simplified = (
        deciding_tests(found.tests, TESTS[Regime.LARGE_SAMPLE], c.options.tau, name)
        for name in ("mop", "ols", "simplified")
    )
    if c.options.benchmark == "mop" and form.k > 1 and any(row.benchmark == "simplified" for row in deciding):
        message = "The `mop` test could not be run, so the verdict uses the simplified test, which is conservative."
        yield info("simplified_test", message)
    if mop and len(mop) == len(ols) and _outcome(mop) != _outcome(ols):
        yield warning(
            "benchmarks_disagree",
            f"The verdict depends on the benchmark: the instruments are {_outcome(mop)} against each estimator's own "
            f"worst case (mop), and {_outcome(ols)} against the worst case of OLS. Report both, and rely on the "
            "robust set.",
        )
    if first_to_pass(deciding) and form.m == 1 and form.k == 2 and not first_to_pass(simplified):
        yield warning(
            "two_instruments",
            "With two instruments the Nagar approximation to the bias is near zero under homoskedasticity, which makes "
            "this test lenient. The simplified test does not reject weak instruments, so rely on the robust set.",
        )


def _on_misleading_f(c: Context[Options], found: Findings, deciding: list[WeakInstrumentRow]) -> Iterator[Note]:
    if not deciding or deciding[0].estimator != "tsls" or deciding[0].reject_weak:
        return
    for name in ("f_robust", "f"):
        values = [getattr(row, name) for row in found.first_stage]
        if None not in values and min(values) > 10:
            which = "first-stage F" if c.form.k == 1 and name != "f" else NAMES[name]
            yield warning(
                "rule_of_thumb",
                f"The rule of thumb F > 10 would mislead here: the {which} is {'at least ' * (c.form.m > 1)}"
                f"{f_figure(min(values))}, yet the test does not reject weak instruments for 2SLS.",
            )
            break
    passed = first_to_pass(deciding)
    if passed and passed.estimator == "gmmf" and passed.statistic > 1.5 * deciding[0].statistic:
        yield warning(
            "robust_f_not_for_tsls",
            f"The robust F is large ({f_figure(passed.statistic)}) and the effective F is not "
            f"({f_figure(deciding[0].statistic)}): the information is in instruments with little first-stage noise, "
            "which 2SLS underweights. The robust F speaks for GMMf only. If effects are heterogeneous the two "
            "estimate different averages; see `instruments`.",
        )


def _on_validity(c: Context[Options], found: Findings, advice: Advice) -> Iterator[Note]:
    """In a small sample a noisy W makes AR and J reject valid instruments, so only the bootstrap is believed."""
    is_large = advice.regime is Regime.LARGE_SAMPLE
    believed = found.inference if is_large else advice.sets
    if advice.regime is Regime.MANY_INSTRUMENTS:
        if any(row.method == "jackknife_ar" and row.shape == "empty" for row in found.inference):
            yield info(
                "effects_may_differ",
                "The jackknife AR set is empty: no one coefficient fits every instrument. Effects that differ between "
                "people do that to valid instruments, and the UJIVE score set allows for them."
                + " Set `options.heterogeneous_effects` for a standard error that does too."
                * (not c.options.heterogeneous_effects),
            )
    elif any(row.shape == "empty" and row.method.endswith("ar") for row in believed):
        yield warning(
            "empty_set",
            "The Anderson-Rubin set is empty: no coefficient satisfies all the instruments at once. Either effects "
            "differ between people, or an instrument is invalid. It is no sign of a precise estimate.",
        )
    for row in found.specification:
        if is_large and row.method == "cue_j" and row.p_value is not None and row.p_value < c.options.alpha:
            yield warning(
                "overidentification_rejected",
                f"The overidentifying restrictions are rejected (J at CUE = {number(row.statistic)}, "
                f"p = {row.p_value:.2g}): the instruments disagree, so some may be invalid or effects heterogeneous.",
            )


def _on_the_sets(c: Context[Options], found: Findings, advice: Advice) -> Iterator[Note]:
    unbounded = [each for each in advice.sets if each.shape in ("unbounded", "real_line")]
    units = c.form.units
    if (
        unbounded
        and units
        and unbounded[0].method.startswith("wild")
        and 2 ** (1 - min(units.count, 99)) > c.options.alpha
    ):
        yield warning(
            "too_few_units",
            f"With {units.count:.0f} units no p-value can be under {2 ** (1 - units.count):.3g}, so nothing can be "
            "rejected at this level. Raise `options.alpha`, or cluster more finely if the errors allow it.",
        )
    elif unbounded:
        cause = (
            "there is no first stage"
            if c.form.m == 1 or c.groups
            else "the first stages fail to separate the regressors"
        )
        yield warning(
            "unbounded_set",
            f"The {method_name(unbounded[0].method, unbounded[0].estimator)} set is unbounded: the data cannot rule "
            f"out that {cause}, so they cannot bound the effect. Report the set as it is; a Wald interval would "
            "overstate the precision.",
        )
    if advice.regime is Regime.LARGE_SAMPLE and any(
        row.method in ("k", "clr") and row.shape == "bounded" and len(row.intervals or ()) > 1
        for row in found.inference
    ):
        yield info(
            "several_pieces",
            "A K or CLR set has several pieces. These tests have little power wherever the AR statistic is flat, at "
            "its peaks too, so a piece outside the Anderson-Rubin set is no evidence for those coefficients.",
        )
    if any(row.method == "by_group" for row in advice.sets):
        message = (
            "Each group's set, first stage and test use its own rows alone, with its own coefficients on the controls."
        )
        yield info("by_group", message)
    if any(row.method == "projection_ar" for row in advice.sets):
        message = "The set for each coefficient is a projection of the joint AR set: valid, and conservative."
        yield info("projection", message)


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
    is_grouped = c.form.sampling.n_clusters is not None
    return warning(
        "few_clusters" if is_grouped else "small_sample",
        f"With only {units_in_words(c)}, the standard errors, F statistics, J and the other sets take a noisy "
        "covariance as known and reject too often. They are shown for comparison; report the recommended set.",
    )


def _on_many_instruments(c: Context[Options], found: Findings, advice: Advice) -> Iterator[Note]:
    form, has_jackknife = c.form, any(row.method == "jackknife_ar" for row in found.inference)
    if advice.regime is not Regime.MANY_INSTRUMENTS and form.m == 1 and form.k >= MANY and form.k**3 > form.n:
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
        own = [_on_a_small_sample(c)]
    elif advice.regime is Regime.MANY_INSTRUMENTS:
        own = []
    else:
        own = [*_on_the_benchmark(c, found, advice.deciding), *_on_misleading_f(c, found, advice.deciding)]
    return [
        *own,
        *_on_validity(c, found, advice),
        *_on_the_sets(c, found, advice),
        *_on_many_instruments(c, found, advice),
    ]
