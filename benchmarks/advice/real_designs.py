"""The advice on the instruments, controls, clusters and weights of published studies, with simulated errors.

python -m benchmarks.advice.real_designs [samples] [part of a design's name]

The data are read from ../shared/reference/data, beside the checkout.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import polars as pl
from scipy import signal

import weakiv
from benchmarks.advice.scoring import HEADER, Outcome, both_sides, score
from benchmarks.advice.study import print_table
from weakiv.numerics.linalg import Array

FOLDER = Path(__file__).parents[3] / "shared/reference/data"
_WITHIN_CLUSTERS, _PERSISTENCE = 0.3, 0.3


@dataclass(frozen=True)
class Real:
    """Names are separated by spaces. One that starts with `i.` is a factor."""

    file: str
    instruments: str
    controls: str = ""
    cluster: str | None = None
    weights: str | None = None
    lags: int | None = None
    is_rough: bool = False
    """Whether the errors are lognormal, with a spread that grows with the instruments."""

    @cached_property
    def _frame(self) -> pl.DataFrame:
        separator = "\t" if self.file.endswith(".txt") else ","
        frame = pl.read_csv(FOLDER / self.file, separator=separator, null_values=["", "."], infer_schema_length=None)
        names = [*self.instruments.split(), *self.controls.split(), self.cluster, self.weights]
        return frame.select(list(dict.fromkeys(name.removeprefix("i.") for name in names if name))).drop_nulls()

    def _codes(self, name: str) -> Array:
        return np.unique(self._frame[name].to_numpy(), return_inverse=True)[1]

    def _matrix(self, names: str) -> Array:
        columns = [np.empty((len(self._frame), 0))]
        for name in names.split():
            if name.startswith("i."):
                codes = self._codes(name[2:])
                columns.append(codes[:, None] == np.arange(1, codes.max() + 1))
            else:
                columns.append(self._frame[name].cast(pl.Float64).to_numpy()[:, None])
        return np.hstack(columns)

    @cached_property
    def _weights(self) -> Array:
        return np.ones(len(self._frame)) if self.weights is None else self._frame[self.weights].to_numpy()

    @cached_property
    def _orthonormal(self) -> Array:
        """The instruments net of the controls, times the root of the weights."""
        controls, z = self._matrix(self.controls), self._matrix(self.instruments)
        whole = np.column_stack((np.ones(len(z)), controls, z)) * np.sqrt(self._weights)[:, None]
        return np.linalg.qr(whole).Q[:, -z.shape[1] :]

    @property
    def k(self) -> int:
        return self._orthonormal.shape[1]

    @cached_property
    def _clusters(self) -> Array:
        return self._codes(self.cluster) if self.cluster else np.arange(len(self._frame))

    def _errors(self, rng: np.random.Generator) -> Array:
        """Those of the first stage and of the outcome."""
        n, z = len(self._frame), self._orthonormal / np.sqrt(self._weights)[:, None]
        noise = rng.standard_normal((2, n))
        if self.cluster:
            shared = rng.standard_normal((2, self._clusters.max() + 1))[:, self._clusters]
            noise = np.sqrt(_WITHIN_CLUSTERS) * shared + np.sqrt(1 - _WITHIN_CLUSTERS) * noise
        if self.lags:
            noise = signal.lfilter([np.sqrt(1 - _PERSISTENCE**2)], [1, -_PERSISTENCE], noise)
        errors = np.array([[1, 0], [0.8, 0.6]]) @ noise
        if not self.is_rough:
            return errors
        size = np.linalg.norm(z, axis=1)
        return (np.exp(errors) - np.exp(0.5)) * (1 + 0.5 * size / size.mean())

    def analyses(self, concentration: float, count: int) -> Iterator[weakiv.Analysis]:
        rng, root = np.random.default_rng(crc32(f"{self}{concentration}".encode())), np.sqrt(self._weights)
        noise = np.mean([((self._errors(rng) * root) @ self._orthonormal)[0] ** 2 for _ in range(4000)])
        first_stage = np.sqrt(concentration * noise) * self._orthonormal.sum(axis=1) / root
        z, controls = (
            {f"{letter}{i}": column for i, column in enumerate(self._matrix(names).T)}
            for letter, names in (("z", self.instruments), ("w", self.controls))
        )
        model = {"outcome": "y", "endogenous": "x", "instruments": [*z], "controls": [*controls]}
        model["weights"] = self.weights and "weight"
        covariance: Any = {"type": "cluster", "by": "g"} if self.cluster else None
        covariance = {"type": "hac", "lags": self.lags} if self.lags else covariance
        for v, u in (self._errors(rng) for _ in range(count)):
            data = z | controls | {"x": first_stage + v, "y": first_stage + v + u}
            data |= {"g": self._clusters, "weight": self._weights}
            yield weakiv.analyze(data, model, covariance, {"detail": "advice", "influence": False})


_CARD = "exper expersq black south smsa smsa66 " + " ".join(f"reg66{i}" for i in range(1, 9))
_CHINA = "t2 l_shind_manuf_cbp l_sh_popedu_c l_sh_popfborn l_sh_empl_f l_sh_routine33 l_task_outsource i.division"
_STUDIES = {
    "colonial origins": Real("ajr2001.csv", "logem4"),
    "Card": Real("card1995.csv", "nearc4", _CARD),
    "Card, two instruments": Real("card1995.csv", "nearc4 nearc2", _CARD),
    "Mroz": Real("mroz1987.csv", "age kidslt6 kidsge6", "exper expersq lwage"),
    "Griliches": Real("griliches76.csv", "med kww age mrt", "s expr tenure rns smsa i.year"),
    "housing": Real("hsng.csv", "faminc i.region", "pcturban"),
    "cigarettes": Real("cigarettes_sw.csv", "tax", "i.year", cluster="state"),
    "China shock": Real("adh2013.csv", "IV", _CHINA, cluster="statefip", weights="weights"),
    "Rueda": Real("rueda2017.csv", "lz_pob_mesa_f", "lpopulation lpotencial", cluster="muni_code"),
    "Yogo, United States": Real("yogo/USAQ.txt", "z1 z2 z3 z4", lags=6),
    "Yogo, Italy": Real("yogo/ITAQ.txt", "z1 z2 z3 z4", lags=4),
}
DESIGNS = _STUDIES | {f"{name}, rough": replace(each, is_rough=True) for name, each in _STUDIES.items()}


def line(samples: int, name: str) -> list[str]:
    design = DESIGNS[name]

    def outcome(concentration: float) -> Outcome:
        return score(design.analyses(concentration, samples), 1, concentration)

    return both_sides(name, design.k, outcome)


if __name__ == "__main__":
    names = [name for name in DESIGNS if "".join(sys.argv[2:]) in name]
    print_table(HEADER, partial(line, int(sys.argv[1]) if len(sys.argv) > 1 else 400), names)
