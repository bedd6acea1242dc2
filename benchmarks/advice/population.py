"""A design as a mix of what real studies mix, and how the advice fares in its samples."""

from collections.abc import Iterator
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from scipy import signal, special

import weakiv
from benchmarks.advice.scoring import STRONG, Outcome, score
from weakiv.numerics.linalg import Array

_PILOTS = 150


class Draw(NamedTuple):
    z: Array
    w: Array
    v: Array
    u: Array


@dataclass(frozen=True)
class Population:
    """A unit is a row, a cluster of `size` rows, or with `persistence` a period."""

    units: int
    k: int = 1
    size: int = 1
    unequal: bool = False
    panel: bool = False
    """Unit and period effects are absorbed, and a unit's errors persist."""
    persistence: float = 0.0
    instruments: str = "normal"
    """Or `lognormal`, `binary`, or `sites`: one binary offer in each of k sites."""
    share: float = 0.5
    """Of a binary instrument."""
    strata: int = 0
    """Units to a stratum, whose effects are absorbed. A binary instrument is assigned within them."""
    controls: int = 1
    weights: str = ""
    """Lognormal ones, which are `precisions` or a mere `population`."""
    errors: str = "normal"
    """Or `lognormal`, or `rare`: the outcome's is an event in 2% of rows, or more with `heteroskedasticity`."""
    heteroskedasticity: float = 0.0
    """The errors' spread grows by this much of itself with the size of the instruments."""
    binary_treatment: bool = False
    concentration: float = STRONG
    """For each instrument."""
    effects: float = 0.0
    """How far they differ from 1, with the instrument that moves a row."""

    def __str__(self) -> str:
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        usual = {each.name: None if each.default is MISSING else each.default for each in fields(self)}
        shown = {name: value for name, value in own.items() if value != usual[name] or name == "concentration"}
        return ", ".join(name if value is True else f"{name} {value}" for name, value in shown.items())

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([crc32(repr(self).encode()), stream])

    @cached_property
    def _frame(self) -> dict[str, Array]:
        """What stays the same from sample to sample."""
        rng = self._rng(0)
        sizes = np.maximum(2, self.size * rng.lognormal(-0.3, 0.8, self.units)).astype(int)
        g = np.repeat(np.arange(self.units), sizes if self.unequal else self.size)
        period = np.arange(len(g)) - np.searchsorted(g, g)
        weight = rng.lognormal(0, 1.2, self.units)[g] if self.weights else np.ones(len(g))
        return {"g": g, "t": period, "stratum": g // max(self.strata, 1), "weight": weight / weight.mean()}

    def _noise(self, rng: np.random.Generator, columns: int, between: float) -> Array:
        g = self._frame["g"]
        own = rng.standard_normal((len(g) + 200, columns))
        if slope := self.persistence or 0.5 * self.panel:
            own = signal.lfilter([np.sqrt(1 - slope**2)], [1, -slope], own, axis=0)
            if self.panel:  # so that one unit's last period says nothing of the next one's first
                return own[200:] * rng.choice([-1, 1], (self.units, columns))[g]
        between *= self.size > 1
        return np.sqrt(between) * rng.standard_normal((self.units, columns))[g] + np.sqrt(1 - between) * own[200:]

    def _instruments(self, rng: np.random.Generator) -> Array:
        g, k = self._frame["g"], self.k
        if self.instruments in ("normal", "lognormal"):
            z = self._noise(rng, k, 0.7)
            return z if self.instruments == "normal" else np.exp(z) / 2
        block = self.strata or self.units
        ranks = rng.random((self.units // block, block, k)).argsort(axis=1).reshape(-1, k)
        z = (ranks < max(1, round(self.share * block)))[g] * 1.0
        if self.panel:
            z *= self._frame["t"][:, None] >= rng.integers(1, self.size, (self.units, k))[g]
        return z if self.instruments == "binary" else z[:, :1] * (self._site[:, None] == np.arange(k))

    @cached_property
    def _site(self) -> Array:
        return self._frame["stratum"] % self.k

    def _draw(self, rng: np.random.Generator) -> Draw:
        z, (v, rest) = self._instruments(rng), self._noise(rng, 2, 0.3).T
        u = 0.8 * v + 0.6 * rest
        if self.errors == "lognormal":
            v, u = ((np.exp(each) - np.exp(0.5)) / 2.16 for each in (v, u))
        size = np.abs(z.sum(axis=1)) if self.instruments == "sites" else np.sqrt((z**2).mean(axis=1))
        spread = 1 + self.heteroskedasticity * size
        if self.errors == "rare":
            chance = np.minimum(0.02 * spread, 0.5)
            u = ((u > special.ndtri(1 - chance)) - chance) / 0.14 / spread
        spread = spread / np.sqrt(self._frame["weight"]) ** (self.weights == "precisions")
        return Draw(z, self._noise(rng, self.controls, 0.3), v * spread, u * spread)

    def _variables(self, draw: Draw, slope: float) -> tuple[Array, Array]:
        """y and x, apart from the controls."""
        gains = np.linspace(-1, 1, self.k) * self.effects * (self.k > 1)
        x = slope * (draw.z - self.binary_treatment * draw.z.mean()).sum(axis=1) + draw.v
        x = 1.0 * (x > 0) if self.binary_treatment else x
        if self.instruments == "sites":
            return (1 + gains[self._site]) * x + draw.u, x
        return (1 + np.tanh(draw.z) @ gains / np.sqrt(self.k)) * x + slope * draw.z @ gains * (
            not self.binary_treatment
        ) + draw.u, x

    @cached_property
    def _absorbed(self) -> list[str]:
        sites = ["site"] * (self.instruments == "sites" and not self.strata and self.k > 1)
        return ["g", "t"] if self.panel else ["stratum"] if self.strata else sites

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return self._frame | {"site": self._site}

    def _net(self, draw: Draw) -> Array:
        """The instruments net of the controls, times the root of the weights."""
        weight, values = self._frame["weight"], np.hstack((draw.z, draw.w))
        values = values - np.average(values, 0, weight)
        for codes in [self._columns[name] for name in self._absorbed] * (1 + 5 * self.panel):
            sums = np.array([np.bincount(codes, each * weight) for each in values.T])
            values = values - (sums / np.bincount(codes, weight)).T[codes]
        z, w = np.split(values * np.sqrt(weight)[:, None], [self.k], axis=1)
        return z - w @ np.linalg.solve(w.T @ w, w.T @ z)

    @cached_property
    def _calibrated(self) -> tuple[float, float]:
        """The first-stage slope that gives the concentration, and what 2SLS then estimates in the population."""
        rng, root = self._rng(1), np.sqrt(self._frame["weight"])
        pilots = [self._draw(rng) for _ in range(_PILOTS * (1 + 9 // self.k))]
        nets = [self._net(draw) * root[:, None] for draw in pilots]
        white = np.linalg.inv(np.linalg.cholesky(np.mean([z.T @ (z / root[:, None] ** 2) for z in nets], axis=0)))

        def moments(slope: float) -> Array:
            return np.array([self._variables(draw, slope) @ z for draw, z in zip(pilots, nets, strict=True)]) @ white.T

        null, slope = moments(0.0), 0.3
        for _ in range(1 + 2 * self.binary_treatment):
            first = (moments(slope) - null)[:, 1].mean(axis=0)
            slope *= np.sqrt(self.concentration * (null[:, 1] ** 2).mean(axis=0).sum() / (first @ first))
            slope = min(slope, 2.0) if self.binary_treatment else slope
        reduced, first = (moments(slope) - null).mean(axis=0)
        return slope, float(reduced @ first / (first @ first))

    def analyses(self, count: int, **options: Any) -> Iterator[weakiv.Analysis]:
        rng, names = self._rng(2), [f"z{i}" for i in range(self.k)]
        controls = [f"w{i}" for i in range(self.controls)]
        model = {
            "outcome": "y",
            "endogenous": "x",
            "instruments": names,
            "controls": controls,
            "absorb": self._absorbed,
        }
        model["weights"] = "weight" if self.weights else None
        covariance = {"type": "cluster", "by": "g"} if self.size > 1 else "hac" if self.persistence else None
        for draw in (self._draw(rng) for _ in range(count)):
            y, x = self._variables(draw, self._calibrated[0])
            data = self._columns | dict(zip(names + controls, np.hstack((draw.z, draw.w)).T, strict=True))
            yield weakiv.analyze(data | {"y": y + draw.w[:, 0], "x": x}, model, covariance, options)

    def outcome(self, count: int) -> Outcome:
        return score(self.analyses(count, detail="advice", influence=False), self._calibrated[1], self.concentration)
