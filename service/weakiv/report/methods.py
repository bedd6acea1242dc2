"""The methods paragraph, as an author would write it: only what the recommendation rests on, and whose it is."""

from collections.abc import Iterable

from weakiv.analysis.advice.strength import published_row
from weakiv.analysis.catalogue import NAMES, OURS, SOURCES
from weakiv.core.two_sample.score import FEWEST_SURPLUS
from weakiv.labels import f_figure, intervals_in_symbols, listed, percent
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.schemas.base import Versioned
from weakiv.schemas.model import Covariance
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import WeakInstrumentRow
from weakiv.version import __version__

_WORTH_SAYING = 0.01
"""An allowance for heavy tails that moves no printed digit is left out."""
_ON_THE_RECIPE = ("ar_small_sample", "conditional_score", "bias_corrected", "by_group", "plausibly_exogenous")


def _credit(name: str, noun: str = "") -> str:
    label = f"{NAMES[name]} {noun}".strip()
    if name not in SOURCES:
        return label
    return f"{label} ({f'adapted from {SOURCES[name]}' if name in OURS else SOURCES[name]})"


def cited(names: Iterable[str]) -> str:
    return listed(list(map(_credit, dict.fromkeys(names))))


def covariance_in_words(covariance: Covariance) -> str:
    return KINDS[covariance.type].words(covariance).strip()


def computed_with(result: Versioned) -> str:
    return f"Computed with weakiv {result.version or __version__}."


def deciding_row(analysis: Analysis) -> WeakInstrumentRow | None:
    return next((row for row in analysis.weak_instrument_tests if row.recommended), None)


def _is_adjusted(analysis: Analysis) -> bool:
    """Whether the advice rests on a covariance that is adjusted for leverage."""
    tests = analysis.weak_instrument_tests
    return analysis.settings.advice == "careful" and any(row.statistic_name == "f_adjusted" for row in tests)


def _adjusted_covariance(analysis: Analysis) -> str:
    kind = analysis.sample.covariance.type if analysis.sample.covariance else "cluster"
    units = {"hac": "runs of periods", "driscoll_kraay": "runs of periods", "ewc": "runs of periods"}
    units |= {"conley": "areas", "shift_share": "sectors"}
    if kind in units:
        return f"the CR2 covariance over {units[kind]}"
    return "the HC2 covariance" if kind == "robust" else "the CR2 covariance"


def _estimate(analysis: Analysis) -> str:
    names = [each.estimator for each in analysis.recommendation.estimates if each.estimator]
    covariance = analysis.sample.covariance
    errors = f"standard errors are {covariance_in_words(covariance)}" if covariance else None
    if not names:
        return f"The {errors}." if errors else ""
    effects = "effects" if analysis.sample.n_endogenous > 1 else "effect"
    return f"We estimate the {effects} by {cited(names)}" + (f"; {errors}." if errors else ".")


def _bias_test(analysis: Analysis, row: WeakInstrumentRow) -> Iterable[str]:
    settings, sample = analysis.settings, analysis.sample
    usual = published_row(analysis.weak_instrument_tests, row.estimator, settings.tau, settings.benchmark)
    source = "the effective F of Montiel Olea and Pflueger (2013)"
    if row.estimator == "gmmf":
        source = "the robust F, as in Windmeijer (2025)"
    elif row.term is not None:
        source = f"{source} for each regressor, once the others are partialled out, and report the lowest"
    elif usual is not None and usual.statistic_name == "g_min":
        source = "the joint F of Lewis and Mertens (2022)"
    benchmark = "the worst-case bias of OLS" if settings.benchmark == "ols" else "its worst case"
    yield (
        f"We test for weak instruments with {source}, at the {percent(settings.alpha)} level, against a bias of more "
        f"than {percent(settings.tau)} of {benchmark}."
    )
    if row.method != "graded":
        if settings.critical_values != "patnaik" and row.statistic_name != "g_min":
            yield "The critical value is simulated."
        return
    if row.dof is not None:
        reference = f"a noncentral F with {row.dof:,.1f} degrees of freedom in its denominator"
        computed = (
            f"compute it from {_adjusted_covariance(analysis)} and " if row.statistic_name == "f_adjusted" else ""
        )
        yield f"To allow for the size of the sample, we {computed}compare it with {reference}, as weakiv proposes."
    if sample.n_instruments == 2 and sample.n_endogenous == 1:
        yield "With two instruments we use the conservative critical value of Lewis and Mertens (2022)."
    if usual is not None:
        yield (
            f"The published {NAMES[usual.statistic_name]} is {f_figure(usual.statistic)}, against a critical value of "
            f"{f_figure(usual.critical_value)}."
        )


def _strength(analysis: Analysis) -> Iterable[str]:
    if (row := deciding_row(analysis)) is None:
        return
    if row.statistic_name != "f_tilde" and row.estimator != "divw":
        yield from _bias_test(analysis, row)
        return
    yield f"We test for weak instruments with the {cited([row.statistic_name])}."
    if row.statistic_name in OURS:
        yield OURS[row.statistic_name].change
    if row.statistic_name == "f_tilde" and row.method == "graded":
        yield "With so few instruments or units, we raise its critical value above theirs."
    if row.estimator == "divw" and row.term is not None:
        yield "For each exposure it uses the conditional F of Sanderson, Spiller and Bowden (2021)."


def _test_behind_the_set(analysis: Analysis, method: str) -> Iterable[str]:
    sample, is_careful = analysis.sample, analysis.settings.advice == "careful"
    if not (is_careful and method in _ON_THE_RECIPE):
        yield f"inverts the {_credit(method, 'test')}."
        if method == "divw_score" and sample.n_instruments - sample.n_endogenous < FEWEST_SURPLUS:
            yield "With so few variants it assumes that there is no pleiotropy."
        elif method in OURS:
            yield OURS[method].change
        return
    has_surplus = sample.n_instruments > sample.n_endogenous
    test = _credit("conditional_score" if has_surplus else "ar", "test")
    if _is_adjusted(analysis) and (dof := sample.degrees_of_freedom):
        yield (
            f"inverts the {test}, on {_adjusted_covariance(analysis)} with {dof:,.1f} degrees of freedom "
            f"({SOURCES['ar_small_sample']})."
        )
    else:
        yield f"inverts the {test}."
    if has_surplus:
        yield "It holds when the instruments are weak, and when they are strong and their effects differ."
    if (sample.tail_allowance or 0) >= _WORTH_SAYING:
        yield (
            "Since the noise has heavy tails, weakiv moves that covariance towards the pooled one, which raises the "
            f"variance by up to {sample.tail_allowance:.0%}."
        )


def _set(analysis: Analysis) -> Iterable[str]:
    advice, is_several = analysis.recommendation, analysis.sample.n_endogenous > 1
    if advice.inference is None:
        return
    first, *more = _test_behind_the_set(analysis, advice.inference)
    level = percent(1 - analysis.settings.alpha)
    yield f"Each {level} confidence set {first}" if is_several else f"The {level} confidence set {first}"
    yield from more
    if advice.inference == "by_group":
        yield "Each group is analysed on its own rows."
    elif advice.inference == "conditional_score" and is_several:
        yield "The other regressors are first partialled out by 2SLS, a construction that is weakiv's own."
    elif advice.inference == "plausibly_exogenous" and analysis.settings.advice == "careful":
        yield "We report its union over the direct effects that we allow, as in Conley, Hansen and Rossi (2012)."
    other = advice.published
    if other and other.inference and other.intervals is not None and other.inference != advice.inference:
        scale = " on the log scale" if analysis.settings.exponentiate else ""
        yield f"The published {NAMES[other.inference]} set is {intervals_in_symbols(other.intervals)}{scale}."


def _checks(analysis: Analysis) -> Iterable[str]:
    if design := analysis.model and analysis.model.discontinuity:
        yield (
            f"At the cutoff of {design.cutoff:g} we fit polynomials of order {design.order}, with a {design.kernel} "
            f"kernel and a bandwidth of {design.bandwidth[0]:g}."
        )
        if analysis.settings.advice == "careful":
            yield (
                "The test and the set use the jumps as Calonico, Cattaneo and Titiunik (2014) correct them, with a "
                f"pilot bandwidth of {design.pilot_bandwidth or design.bandwidth[0]:g}."
            )
    if analysis.balance or analysis.compliers:
        yield "We check characteristics by the same estimator and test (Goldsmith-Pinkham, Hull and Kolesár 2025)."
    if analysis.sensitivity:
        ours = "" if analysis.sensitivity.is_exact else "; its use beyond homoskedastic errors is an approximation"
        yield f"The sensitivity analysis is Cinelli and Hazlett's (2025){ours}."
    if analysis.known_sign:
        yield "For the known sign we follow Angrist and Kolesár (2024), at a lower confidence bound for the strength."


def methods(analysis: Analysis) -> str:
    sentences = _estimate(analysis), *_strength(analysis), *_set(analysis), *_checks(analysis), computed_with(analysis)
    return " ".join(filter(None, sentences))
