"""The pieces of a model. A term is a product of atoms, and each atom reads one column."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakiv.numerics.linalg import Array

FUNCTIONS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}


class Atom(NamedTuple):
    column: str
    categorical: bool = False
    steps: tuple[str | float, ...] = ()
    """Applied in order: the name of a function, or a power."""

    def then(self, step: str | float) -> "Atom":
        return self._replace(steps=(*self.steps, step))

    def transform(self, values: Array) -> Array:
        """Outside a function's domain the result is NaN; an overflow is infinite."""
        values = values.astype(float, copy=False)
        with np.errstate(all="ignore"):
            for step in self.steps:
                result = FUNCTIONS[step](values) if isinstance(step, str) else values**step
                pole = np.isinf(result) & (values <= 0 if isinstance(step, str) else values == 0)
                values = np.where(pole | np.isnan(values), np.nan, result)
        return values

    def __str__(self) -> str:
        text = self.column
        for step in self.steps:
            text = f"{step}({text})" if isinstance(step, str) else f"{text}^{step:g}"
        return f"C({text})" if self.categorical else text


class Term:
    def __init__(self, atoms: tuple[Atom, ...]) -> None:
        self.atoms = atoms
        self.key = frozenset(atoms)
        """a:b and b:a are one term."""
        self.categories = [atom for atom in atoms if atom.categorical]
        self.numerics = [atom for atom in atoms if not atom.categorical]

    @cached_property
    def reads(self) -> frozenset[object]:
        return frozenset(atom.column for atom in self.atoms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.atoms == other.atoms

    def __hash__(self) -> int:
        return hash(self.atoms)

    def __mul__(self, other: "Term") -> "Term":
        return Term(tuple(dict.fromkeys(self.atoms + other.atoms)))

    def __str__(self) -> str:
        return ":".join(map(str, self.atoms))


Grouping = tuple[str, ...]
"""Columns whose combinations form groups: an absorbed effect, or a level of clustering."""


@dataclass(frozen=True)
class Roles:
    outcome: Term
    endogenous: tuple[Term, ...]
    instruments: tuple[Term, ...]
    controls: tuple[Term, ...] = ()
    absorb: tuple[Grouping, ...] = ()
    intercept: bool = True

    def __str__(self) -> str:
        """In fixest's order."""
        controls = [*["0"] * (not self.intercept), *map(str, self.controls)] or ["1"]
        parts = [controls, *[list(map("^".join, self.absorb))] * bool(self.absorb), list(map(str, self.endogenous))]
        return f"{self.outcome} ~ {' | '.join(map(' + '.join, parts))} ~ {' + '.join(map(str, self.instruments))}"


@dataclass(frozen=True)
class CovarianceSpec:
    kind: str = "robust"
    small_sample: bool = True
    clusters: tuple[Grouping, ...] = ()
    kernel: str = "bartlett"
    lags: int | None = None
    """None until the data have chosen."""
    time: str | None = None
    panel: str | None = None
    adjustment: str = "hc1"
    terms: int | None = None


@dataclass(frozen=True)
class Specification:
    """Everything about a request that decides the reduction, with names as the table spells them."""

    roles: Roles
    covariance: CovarianceSpec = CovarianceSpec()
    weights: str | None = None
    frequency: bool = False
    drop_singletons: bool = True

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """In the order of elimination."""
        roles = self.roles
        return (*roles.controls, *roles.instruments, *roles.endogenous, roles.outcome)

    @cached_property
    def numerics(self) -> list[Atom]:
        atoms = [atom for term in self.terms for atom in term.numerics]
        return list(dict.fromkeys(atoms if self.weights is None else [*atoms, Atom(self.weights)]))

    @cached_property
    def factors(self) -> list[str]:
        names = [atom.column for term in self.terms for atom in term.categories]
        names += [name for grouping in self.roles.absorb + self.covariance.clusters for name in grouping]
        names += [name for name in (self.covariance.time, self.covariance.panel) if name is not None]
        return list(dict.fromkeys(names))

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([atom.column for atom in self.numerics] + self.factors))
