"""The tables of the checks that are made on request."""

from weakiv.labels import intervals_in_symbols, number, percent
from weakiv.report.document import Column, Table, each_of, p_figure, tabulate
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import Interval


def _sets(analysis: Analysis, sets: list[list[Interval] | None]) -> Column:
    return f"{percent(1 - analysis.settings.alpha)} set", [
        None if each is None else intervals_in_symbols(each) for each in sets
    ]


def _share(value: float) -> str:
    return f"{number(100 * value)}%"


def _balance(analysis: Analysis) -> Table:
    rows = analysis.balance
    return tabulate(
        "balance",
        "Balance",
        [("Characteristic", [row.term for row in rows])],
        [
            ("Estimate", each_of([row.estimate for row in rows], number)),
            _sets(analysis, [row.intervals for row in rows]),
            ("p-value", each_of([row.p_value for row in rows], p_figure)),
            ("Rows", [f"{row.n:,}" for row in rows]),
        ],
        "Each characteristic takes the outcome's place, and its coefficient should be zero.",
    )


def _compliers(analysis: Analysis) -> Table:
    rows = analysis.compliers
    return tabulate(
        "compliers",
        "Compliers",
        [("Characteristic", [row.term for row in rows])],
        [
            ("Sample mean", [number(row.sample_mean) for row in rows]),
            ("Complier mean", each_of([row.complier_mean for row in rows], number)),
            _sets(analysis, [row.intervals for row in rows]),
            ("Monotonicity", ["rejected" if row.rejects_monotonicity else None for row in rows]),
        ],
        "A dummy whose set lies outside 0 to 1 rejects average monotonicity.",
    )


def _sensitivity(analysis: Analysis) -> Table:
    if (found := analysis.sensitivity) is None:
        return tabulate("sensitivity", "", [], [])
    names = [f"{row.multiple:g} x {row.benchmark}" for row in found.bounds]
    shares = [(found.robustness_value,) * 2, (found.extreme_robustness_value, 1.0)]
    shares += [(row.r2_instrument, row.r2_outcome) for row in found.bounds]
    return tabulate(
        "sensitivity",
        "Sensitivity to an omitted variable",
        [("Strength", ["Robustness value", "Extreme robustness value", *names])],
        [
            ("R², instrument", [_share(z) for z, _ in shares]),
            ("R², outcome", [_share(y) for _, y in shares]),
            _sets(analysis, [None, None, *(row.intervals for row in found.bounds)]),
        ],
        f"At a robustness value the recommended set takes in {found.beta0:g}, or loses its bounds. "
        + (
            "This holds under homoskedastic errors." if found.is_exact else "Under this covariance that is approximate."
        ),
    )


def _known_sign(analysis: Analysis) -> Table:
    if (found := analysis.known_sign) is None:
        return tabulate("known_sign", "", [], [])
    figures = {
        "The first stage has that sign": "yes" if found.agrees else "no",
        "Median bias at most, as a share of OLS's": _share(found.median_bias or 0)
        if found.median_bias is not None
        else "unknown",
        "Endogeneity at the estimate": f"{found.endogeneity:.2f}",
        "Endogeneity up to which the t test holds": f"{found.trusted_endogeneity:.2f}",
        "Effects that imply no more": intervals_in_symbols([found.trusted_effects]),
        "Endogeneity up to which it rejects at most twice too often": f"{found.tolerable_endogeneity:.2f}",
    }
    return tabulate(
        "known_sign", "With the first stage's sign known", [("Figure", [*figures])], [("Value", [*figures.values()])]
    )


TABLES = (_balance, _compliers, _sensitivity, _known_sign)
