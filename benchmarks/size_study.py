"""How often each test rejects a true null, from simulated rows with heteroskedastic errors.

python -m benchmarks.size_study [replications]
"""

import sys
from collections import Counter
from itertools import product

import numpy as np

from weakiv.analysis.inputs.study import from_table
from weakiv.core.estimators import draws, gmm
from weakiv.core.inference import anderson_rubin, clr, conditional_wald, kleibergen, tf, vtf
from weakiv.core.reduced_form import ReducedForm
from weakiv.limits import Budget
from weakiv.numerics.distributions import normal_quantile
from weakiv.schemas.model import Model
from weakiv.tables.columns import table_of

ALPHA, ROWS = 0.05, 2000
STRENGTHS = {"irrelevant": 0.0, "weak": 2.0, "strong": 100.0}
"""The concentration for each instrument: about the mean first-stage F, less one."""


def decisions(form: ReducedForm, seed: int) -> dict[str, bool]:
    estimate = gmm.tsls(form)
    tests = {"AR": anderson_rubin.anderson_rubin(form, ALPHA)}
    if form.k == 1:
        tests |= {"tF": tf.tf(form, ALPHA), "VtF": vtf.vtf(form, ALPHA), "CW": conditional_wald.exact(form, ALPHA)}
    else:
        wald = conditional_wald.simulated(form, ALPHA, draws.tsls(form), 1024, seed)
        tests |= {"K": kleibergen.kleibergen(form, ALPHA), "CLR": clr.clr(form, ALPHA), "CW": wald}
    assert estimate.std_errors is not None
    plain = abs(estimate.coefficients[0] / estimate.std_errors[0]) > normal_quantile(ALPHA)
    return {"t": bool(plain)} | {name: bool(test.at(0.0).reject) for name, test in tests.items()}


def rejection_rates(k: int, strength: float, endogeneity: float, replications: int) -> dict[str, float]:
    """The errors' spread grows with the first instrument, and the true coefficient is zero."""
    rng, rejections = np.random.default_rng([k, round(strength), round(100 * endogeneity)]), Counter[str]()
    names = [f"z{i}" for i in range(k)]
    model = Model(outcome="y", endogenous=["x"], instruments=names)
    for seed in range(replications):
        z, (v, rest) = rng.normal(size=(k, ROWS)), rng.normal(size=(2, ROWS))
        spread = np.sqrt(0.5 + 0.5 * z[0] ** 2)
        x = np.sqrt(strength / ROWS) * (z.sum(axis=0) + (np.sqrt(2) - 1) * z[0]) + spread * v
        y = spread * (endogeneity * v + np.sqrt(1 - endogeneity**2) * rest)
        table = table_of({"y": y, "x": x, **dict(zip(names, z, strict=True))}, Budget())
        rejections.update(decisions(from_table(table, model, None, Budget()).reduction.form, seed))
    return {name: count / replications for name, count in rejections.items()}


def main(replications: int) -> None:
    columns = ("t", "AR", "K", "CLR", "CW", "VtF", "tF")
    print(f"| instruments | strength | endogeneity | {' | '.join(columns)} |\n|{'---|' * (3 + len(columns))}")
    for k, strength, endogeneity in product((1, 4), STRENGTHS, (0.3, 0.99)):
        rates = rejection_rates(k, STRENGTHS[strength], endogeneity, replications)
        cells = (f"{100 * rates[name]:.1f}" if name in rates else "" for name in columns)
        print(f"| {k} | {strength} | {endogeneity} | {' | '.join(cells)} |", flush=True)
    error = np.sqrt(ALPHA * (1 - ALPHA) / replications)
    print(f"\nPercent rejected at the 5% level; the Monte Carlo standard error is {100 * error:.2f}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
