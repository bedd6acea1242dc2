"""What the tests of weak instruments share: from a statistic and its null distribution to rows."""

from typing import Any

import numpy as np

from weakiv.analysis.catalogue import costs
from weakiv.core.strength.critical_values import DEFAULT_DRAWS, MonteCarlo, NullDistribution, Patnaik
from weakiv.limits import Budget
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import WeakInstrumentRow


def tolerances(options: Options) -> list[float]:
    return sorted({options.tau, *(() if options.detail == "advice" else (0.05, 0.1, 0.2, 0.3))})


def tested(statistic: float, critical_value: float, **fields: Any) -> WeakInstrumentRow:
    return WeakInstrumentRow(
        statistic=statistic, critical_value=critical_value, reject_weak=statistic > critical_value, **fields
    )


def smallest_tau(bound: float, largest_rejected: float | None) -> float | None:
    return bound / largest_rejected if largest_rejected and bound <= largest_rejected else None


def null_distribution(
    w2: Array, alpha: float, method: str, draws: int | None, seed: int, budget: Budget
) -> NullDistribution:
    if method == "patnaik":
        return Patnaik(w2, alpha)
    draws = draws or DEFAULT_DRAWS
    costs.simulated_critical_values(draws, len(w2)).charge(budget, "Monte Carlo critical values")
    return MonteCarlo(w2, alpha, draws, seed)


def patnaik_rows(
    method: str, name: str, statistic: float, null: NullDistribution, cases: list[tuple[str, str, float, float]]
) -> list[WeakInstrumentRow]:
    """A case is an estimator, a benchmark, its bound and a tolerance."""
    x = np.array([bound / tau for _, _, bound, tau in cases])
    figures = np.array((null.critical_values(x), null.p_values(statistic, x), null.effective_dof(x))).T.tolist()
    largest = null.largest_rejected(statistic)
    return [
        tested(
            statistic,
            critical_value,
            method=method,
            estimator=estimator,
            benchmark=benchmark,
            tau=tau,
            statistic_name=name,
            p_value=p_value,
            bias_bound=bound,
            effective_dof=dof,
            max_relative_bias=smallest_tau(bound, largest),
        )
        for (estimator, benchmark, bound, tau), (critical_value, p_value, dof) in zip(cases, figures, strict=True)
    ]
