"""Notes on what could mislead a reader of the results."""

from collections.abc import Iterator

from weakiv.analysis.advice.rules import Advice, Findings, deciding_tests, first_to_pass, reported_sets
from weakiv.analysis.catalogue import NAMES, method_name
from weakiv.analysis.context import Context
from weakiv.labels import f_figure, number
from weakiv.notes import Note, info, warning
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import WeakInstrumentRow

FEW_CLUSTERS = 50


def _outcome(tests: list[WeakInstrumentRow]) -> str:
    passed = first_to_pass(tests)
    return "weak" if passed is None else f"strong enough for {NAMES[passed.estimator]}"


def _on_the_benchmark(c: Context[Options], found: Findings, deciding: list[WeakInstrumentRow]) -> Iterator[Note]:
    form = c.form
    mop, ols, simplified = (deciding_tests(found.tests, c.options.tau, name) for name in ("mop", "ols", "simplified"))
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


def _on_the_sets(c: Context[Options], found: Findings) -> Iterator[Note]:
    if any(row.shape == "empty" and row.method.endswith("ar") for row in found.inference):
        yield warning(
            "empty_set",
            "The Anderson-Rubin set is empty: no coefficient satisfies all the instruments at once. This is evidence "
            "against their validity, or of heterogeneous effects, and not of a precise estimate.",
        )
    for row in found.specification:
        if row.method == "hansen_j" and row.p_value is not None and row.p_value < c.options.alpha:
            yield warning(
                "overidentification_rejected",
                f"Hansen's J rejects the overidentifying restrictions (J = {number(row.statistic)}, "
                f"p = {row.p_value:.2g}): the instruments disagree, so some may be invalid or effects heterogeneous. "
                "J itself needs strong instruments.",
            )
    unbounded = [each for each in reported_sets(c, found.inference) if each.shape in ("unbounded", "real_line")]
    if unbounded:
        cause = "there is no first stage" if c.form.m == 1 else "the first stages fail to separate the regressors"
        yield warning(
            "unbounded_set",
            f"The {method_name(unbounded[0].method, unbounded[0].estimator)} set is unbounded: the data cannot rule "
            f"out that {cause}, so they cannot bound the effect. Report the set as it is; a Wald interval would "
            "overstate the precision.",
        )
    if any(
        row.method in ("k", "clr") and row.shape == "bounded" and len(row.intervals or ()) > 1
        for row in found.inference
    ):
        yield info(
            "several_pieces",
            "A K or CLR set has several pieces. These tests have little power wherever the AR statistic is flat, at "
            "its peaks too, so a piece outside the Anderson-Rubin set is no evidence for those coefficients.",
        )
    if any(row.method == "projection_ar" for row in found.inference):
        message = "The set for each coefficient is a projection of the joint AR set: valid, and conservative."
        yield info("projection", message)


def _on_the_sample(c: Context[Options], found: Findings) -> Iterator[Note]:
    form, clusters = c.form, c.form.sampling.n_clusters
    if clusters is not None and clusters < max(FEW_CLUSTERS, 5 * form.k):
        unit = "periods" if c.study.covariance and c.study.covariance.type == "driscoll_kraay" else "clusters"
        yield warning(
            "few_clusters",
            f"There are only {clusters} {unit}{f' for {form.k} instruments' * (form.k > 1)}. Every test here takes the "
            "covariance as known, so with so few they may reject too often."
            + " The effective F itself can then be far too large, so do not rely on the verdict."
            * (clusters <= form.k),
        )
    has_jackknife = any(row.method == "jackknife_ar" for row in found.inference)
    if form.m == 1 and form.k >= 10 and form.k**3 > form.n and not has_jackknife:
        yield warning(
            "many_instruments",
            f"With {form.k} instruments for {form.n:,.0f} rows, the AR, K and CLR tests can reject too often. Ask for "
            f"`jackknife_ar`, which needs independent rows and at most {c.budget.limits.max_jackknife_rows:,} of them, "
            "and compare 2SLS with `ujive` or LIML.",
        )
    controls = form.n - form.k - (form.sampling.residual_dof or form.n)
    if has_jackknife and controls * form.k**0.5 > 0.2 * form.n:
        message = "The jackknife AR test assumes few controls. With this many it may reject too often."
        yield warning("many_controls", message)
    if has_jackknife and form.k < 10:
        yield warning("few_instruments", "The jackknife AR test needs many instruments. With so few, prefer AR or CLR.")


def cautions(c: Context[Options], found: Findings, advice: Advice) -> list[Note]:
    deciding = advice.deciding
    return [
        *_on_the_benchmark(c, found, deciding),
        *_on_misleading_f(c, found, deciding),
        *_on_the_sets(c, found),
        *_on_the_sample(c, found),
    ]
