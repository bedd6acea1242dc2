"""The methods paragraph: what was run and whose it is. Where a method is ours, the nearest published one is quoted."""

from collections.abc import Iterable

from weakiv import __version__
from weakiv.analysis.advice.verdict import published
from weakiv.analysis.catalogue import NAMES, OURS, SOURCES
from weakiv.labels import f_figure, listed, set_in_symbols
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.schemas.base import Versioned
from weakiv.schemas.model import Covariance
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import WeakInstrumentRow


def _credit(name: str) -> str:
    if name not in SOURCES:
        return NAMES[name]
    return f"{NAMES[name]} ({f'our variant, after {SOURCES[name]}' if name in OURS else SOURCES[name]})"


def cited(names: Iterable[str]) -> str:
    return listed(list(map(_credit, dict.fromkeys(names))))


def covariance_in_words(covariance: Covariance) -> str:
    return KINDS[covariance.type].words(covariance).strip()


def computed_with(result: Versioned) -> str:
    return f"Computed with weakiv {result.version or __version__}."


def deciding_row(analysis: Analysis) -> WeakInstrumentRow | None:
    return next((row for row in analysis.weak_instrument_tests if row.recommended), None)


def _strength(analysis: Analysis, row: WeakInstrumentRow) -> str:
    settings, opening = analysis.settings, f"Strength is tested by the {cited([row.statistic_name])}"
    if row.statistic_name == "f_tilde":
        return (
            f"{opening}. Ours are {OURS['f_tilde'].change}, and a critical value that rises above their 4.14 when "
            "instruments or units are few."
        )
    if row.estimator == "divw":
        ours = f" What is ours is {OURS[row.statistic_name].change}." if row.statistic_name in OURS else ""
        given = ", with the conditional F of Sanderson, Spiller and Bowden (2021)" * (row.term is not None)
        return f"{opening}{given}.{ours}"
    if row.term is not None:
        return f"{opening}, for each coefficient in its own problem of one regressor, which is our construction."
    usual = published(analysis.weak_instrument_tests, row.estimator, settings.tau, settings.benchmark)
    if usual is None or (usual.statistic, usual.critical_value) == (row.statistic, row.critical_value):
        how = "simulated critical values" if settings.critical_values != "patnaik" else "Patnaik's critical values"
        how = "critical values by Imhof's approximation" if row.statistic_name == "g_min" else how
        return f"{opening}, with {how}."
    change = OURS["f_adjusted"].change if row.statistic != usual.statistic else "a more cautious critical value"
    return (
        f"{opening}. What is ours is {change}. The published {cited([usual.statistic_name])} is "
        f"{f_figure(usual.statistic)}, against a critical value of {f_figure(usual.critical_value)}."
    )


def _sets(analysis: Analysis) -> Iterable[str]:
    rows = [row for row in analysis.inference if row.term is not None]
    if not (names := list(dict.fromkeys(row.method for row in sorted(rows, key=lambda row: not row.recommended)))):
        return
    yield f"The confidence sets invert, over the whole real line, the {cited(names)} test{'s' * (len(names) > 1)}."
    for name in (each for each in names if each in OURS):
        nearest = next((row for other in OURS[name].nearest for row in rows if row.method == other), None)
        sentence = f"In the {NAMES[name]} test, what is ours is {OURS[name].change}"
        if nearest is not None and analysis.sample.n_endogenous == 1:
            sentence += f"; the published {NAMES[nearest.method]} set is {set_in_symbols(nearest)}"
        if name == "conditional_score" and analysis.sample.n_endogenous > 1:
            sentence += (
                ", and its use for each coefficient once the others are taken out; with no surplus instrument it is AR"
            )
        yield sentence + "."


def _checks(analysis: Analysis) -> Iterable[str]:
    if analysis.sample.two_sample and any(row.method in ("ar", "k", "clr") for row in analysis.inference):
        yield "AR, K and CLR take the two-sample form of Wang and Kang (2022), which assumes no pleiotropy."
    if design := analysis.model and analysis.model.discontinuity:
        yield (
            f"The discontinuity at {design.cutoff:g} is fitted with polynomials of order {design.order}, a "
            f"{design.kernel} kernel and a bandwidth of {design.bandwidth[0]:g}; the corrected set has one more order."
        )
    if analysis.balance or analysis.compliers:
        yield (
            "Characteristics are checked as in Goldsmith-Pinkham, Hull and Kolesár (2025), with the recommended "
            "estimator and test." + " The joint test of balance is ours." * bool(analysis.balance)
        )
    if analysis.sensitivity:
        ours = "" if analysis.sensitivity.is_exact else "; its use beyond homoskedastic errors is our approximation"
        yield f"The sensitivity analysis is Cinelli and Hazlett's (2025){ours}."
    if analysis.known_sign:
        yield "The results for a known sign follow Angrist and Kolesár (2024), at our lower bound for the strength."


def methods(analysis: Analysis) -> str:
    sentences = []
    if analysis.estimates:
        sentences.append(f"The estimates are by {cited(row.estimator for row in analysis.estimates)}.")
    if covariance := analysis.sample.covariance:
        factor = "with" if covariance.small_sample else "without"
        sentences.append(f"The covariance is {covariance_in_words(covariance)}, {factor} a small-sample factor.")
    if row := deciding_row(analysis):
        sentences.append(_strength(analysis, row))
    return " ".join([*sentences, *_sets(analysis), *_checks(analysis), computed_with(analysis)])
