"""The data of each case, and what each package runs on them. All get the same pandas frame.

python -m benchmarks.contenders CASE CONTENDER measures one of them.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import measure

Call = Callable[[], object]


@dataclass(frozen=True)
class Case:
    rows: int
    k: int
    p: int
    effects: bool = False

    @property
    def instruments(self) -> list[str]:
        return [f"z{i}" for i in range(self.k)]

    @property
    def controls(self) -> list[str]:
        return [f"w{i}" for i in range(self.p)]

    @property
    def formula(self) -> str:
        controls = " + ".join(self.controls)
        return f"y ~ {controls}{' | firm + year' * self.effects} | x ~ {' + '.join(self.instruments)}"

    def frame(self) -> pd.DataFrame:
        rng, n = np.random.default_rng(0), self.rows
        z, w = list(rng.normal(size=(self.k, n))), list(rng.normal(size=(self.p, n)))
        columns, signal = {}, 0.1 * sum(z) + 0.3 * w[0]
        if self.effects:
            firm = rng.integers(0, 10_000, n)
            columns |= {"firm": firm, "year": rng.integers(0, 100, n), "cluster": firm // 10}
        v, rest = rng.normal(size=(2, n)) * (1 + np.abs(z[0]))
        columns |= {"x": signal + v, "y": 0.5 * signal + v + rest}
        return pd.DataFrame(columns | dict(zip(self.instruments + self.controls, z + w, strict=True)))


CASES = {
    "small": Case(3000, 2, 14),
    "large": Case(1_000_000, 5, 10),
    "effects": Case(1_000_000, 5, 10, effects=True),
}


def ours(case: Case, frame: pd.DataFrame) -> Call:
    import weakiv

    covariance = {"type": "cluster", "by": "cluster"} if case.effects else None
    return lambda: weakiv.analyze(frame, case.formula, covariance)


def floor(case: Case, frame: pd.DataFrame) -> Call:
    """One Gram pass and one score pass over a matrix that is already stacked."""
    data = np.column_stack([np.ones(len(frame)), frame[[*case.controls, *case.instruments, "x", "y"]]])
    p, k = case.p + 1, case.k

    def call() -> Any:
        basis = np.linalg.inv(np.linalg.cholesky(data.T @ data))[p:] @ data.T
        scores = (basis[k:, None] * basis[:k]).reshape(2 * k, -1)
        return scores @ scores.T

    return call


def pyfixest(case: Case, frame: pd.DataFrame) -> Call:
    import pyfixest

    return lambda: pyfixest.feols(case.formula, frame, vcov={"CRV1": "cluster"} if case.effects else "hetero").IV_Diag()


def linearmodels(case: Case, frame: pd.DataFrame) -> Call:
    from linearmodels.iv import IV2SLS

    def call() -> Any:
        controls = frame[case.controls].astype(float).assign(one=1.0)
        model = IV2SLS(frame["y"], controls, frame["x"], frame[case.instruments].astype(float))
        return model.fit(cov_type="robust").first_stage.diagnostics

    return call


def _arrays(case: Case, frame: pd.DataFrame) -> dict[str, Any]:
    parts = {"X": ["x"], "y": "y", "Z": case.instruments, "C": case.controls}
    return {name: frame[columns].to_numpy(dtype=float) for name, columns in parts.items()}


def ivmodels(case: Case, frame: pd.DataFrame) -> Call:
    from ivmodels import KClass
    from ivmodels.tests import rank_test

    def call() -> Any:
        arrays = _arrays(case, frame)
        return KClass(kappa="tsls").fit(**arrays), rank_test(arrays["Z"], arrays["X"], C=arrays["C"])

    return call


def statspai(case: Case, frame: pd.DataFrame) -> Call:
    from statspai import weakrobust

    return lambda: weakrobust(frame, "y", "x", case.instruments, case.controls, random_state=0)


CONTENDERS = {f.__name__: f for f in (ours, floor, pyfixest, linearmodels, ivmodels, statspai)}

if __name__ == "__main__":
    chosen, prepare = CASES[sys.argv[1]], CONTENDERS[sys.argv[2]]
    warm_up = replace(chosen, rows=min(chosen.rows, 20_000))
    prepare(warm_up, warm_up.frame())()
    measure.report(prepare(chosen, chosen.frame()))
