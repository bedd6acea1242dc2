"""What the report of a simulation says."""

from weakiv.analysis.catalogue import NAMES
from weakiv.labels import f_figure, number, percent
from weakiv.report.document import Report, each_of, heading, tabulate
from weakiv.schemas.simulation import Simulation
from weakiv.version import __version__

_SHARE = "{:.1%}".format


def compose(simulation: Simulation) -> Report:
    rows, tests = simulation.estimates, simulation.weak_instrument_tests
    estimators = tabulate(
        "estimators",
        "Estimators",
        [("Estimator", [heading(NAMES[row.estimator]) for row in rows])],
        [
            ("Bias", each_of([row.bias for row in rows], number)),
            ("Median bias", [number(row.median_bias) for row in rows]),
            ("Middle 90%", [f"[{number(row.q05)}, {number(row.q95)}]" for row in rows]),
            (f"Size of its {percent(simulation.alpha)} t test", each_of([row.wald_size for row in rows], _SHARE)),
        ],
    )
    strength = tabulate(
        "strength",
        "Weak-instrument tests",
        [
            ("Statistic", [heading(NAMES[row.statistic_name]) for row in tests]),
            ("Estimator", [NAMES.get(row.estimator or "") for row in tests]),
            ("Benchmark", [row.benchmark for row in tests]),
        ],
        [
            ("Mean", [f_figure(row.mean) for row in tests]),
            ("Critical value", each_of([row.critical_value_mean for row in tests], f_figure)),
            ("Says strong", each_of([row.rejection_rate for row in tests], _SHARE)),
        ],
    )
    return Report(
        "Simulated bias and test size",
        f"The true coefficient is {number(simulation.beta)}.",
        f"{simulation.draws:,} draws, with seed {simulation.seed}.",
        [table for table in (estimators, strength) if table.rows],
        simulation.notes,
        f"Computed with weakiv {__version__}.",
    )
