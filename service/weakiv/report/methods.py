"""The methods paragraph: what was run, and whose it is."""

from collections.abc import Iterable

from weakiv import __version__
from weakiv.analysis.catalogue import NAMES, SOURCES
from weakiv.labels import listed
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.schemas.model import Covariance
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import WeakInstrumentRow


def cited(names: Iterable[str]) -> str:
    return listed([NAMES[name] + (f" ({SOURCES[name]})" if name in SOURCES else "") for name in dict.fromkeys(names)])


def covariance_in_words(covariance: Covariance) -> str:
    return KINDS[covariance.type].words(covariance).strip()


def methods(analysis: Analysis, tests: list[WeakInstrumentRow]) -> str:
    sentences = []
    if analysis.estimates:
        sentences.append(f"The estimates are by {cited(row.estimator for row in analysis.estimates)}.")
    if covariance := analysis.sample.covariance:
        factor = "with" if covariance.small_sample else "without"
        sentences.append(f"The covariance is {covariance_in_words(covariance)}, {factor} a small-sample factor.")
    if tests:
        how = "simulated critical values"
        if tests[0].method == "lewis_mertens" or analysis.settings.critical_values == "patnaik":
            how = f"critical values by {'Imhof' if tests[0].method == 'lewis_mertens' else 'Patnaik'}'s approximation"
        if tests[0].method == "nagar_bias_small_sample":
            how = "critical values from a noncentral F distribution"
        if tests[0].method == "mikusheva_sun":
            how = "their critical value"
        statistics = cited(row.statistic_name for row in tests if row.method == tests[0].method)
        sentences.append(f"Weak instruments are tested by the {statistics}, with {how}.")
    if inverted := [row.method for row in analysis.inference if row.term is not None]:
        test = "tests" if len(set(inverted)) > 1 else "test"
        sentences.append(f"The confidence sets invert, over the whole real line, the {cited(inverted)} {test}.")
    return " ".join([*sentences, f"Computed with weakiv {__version__}."])
