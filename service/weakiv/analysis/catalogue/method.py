"""The declaration of a method: all that the rest of the package knows about it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

from weakiv.analysis.catalogue.costs import Cost
from weakiv.analysis.context import Context
from weakiv.core.reduced_form import Unavailable

T = TypeVar("T", covariant=True)
Rule = Callable[[Context[Any]], bool]


class Need(NamedTuple):
    words: str
    check: Callable[[Context[Any]], object]
    """Raises `Unavailable`, whose message becomes the note."""


ROWS = Need("rows", lambda c: c.rows)
LEAVE_OUT = Need("rows", lambda c: c.study.rows or c.study.leave_out)
ONE_REGRESSOR = Need("one regressor", lambda c: c.form.require_one_regressor())
ONE_INSTRUMENT = Need("one instrument", lambda c: c.form.require_one_instrument())


def need(words: str, holds: Rule, code: str) -> Need:
    def check(c: Context[Any]) -> None:
        if not holds(c):
            raise Unavailable(code, f"it needs {words}")

    return Need(words, check)


IID = need("iid errors", lambda c: c.form.sampling.iid, "iid_only")


DISCONTINUITY = need("`model.discontinuity`", lambda c: c.study.discontinuity is not None, "discontinuity_only")
TWO_SAMPLES = need("`model.two_sample`", lambda c: False, "two_sample_only")


def elsewhere(*_: object) -> NoReturn:
    """For a method that `two_sample` or `checks` runs, and that stands here for its name and source."""
    raise NotImplementedError


def always(c: Context[Any]) -> bool:
    return True


def in_full(c: Context[Any]) -> bool:
    return not c.is_brief


def in_small_samples(c: Context[Any]) -> bool:
    """Where the input has the sums that the small-sample methods need."""
    units = c.form.units
    return c.form.is_small_sample and units is not None and units.lone is None and not c.has_many_instruments


def has_exact_subvector_sets(c: Context[Any]) -> bool:
    """However weak the other regressors are, and however effects differ."""
    return c.form.sampling.iid and c.form.k == c.form.m > 1 and not c.form.is_small_sample


def with_many_instruments(c: Context[Any]) -> bool:
    return c.has_many_instruments


def with_ujive(c: Context[Any]) -> bool:
    return c.target.startswith("ujive") or c.has_many_instruments


def unless_costly(c: Context[Any]) -> bool:
    return not c.spares_large_matrices


def never(c: Context[Any]) -> bool:
    return False


class Ours(NamedTuple):
    """How a method departs from its sources."""

    change: str
    nearest: tuple[str, ...] = ()
    """The published methods to quote beside it."""


@dataclass(frozen=True)
class Method(Generic[T]):
    name: str
    label: str
    run: Callable[..., T]
    """Takes the `Context`, and for a robust test its `Case`."""
    source: str | None = None
    needs: tuple[Need, ...] = ()
    default: Rule = never
    """Whether it runs unasked, wherever its needs are met."""
    cost: Callable[..., Cost] | None = None
    """Beyond that of every analysis. It takes the arguments of `run`."""
    ours: Ours | None = None

    def applies(self, c: Context[Any]) -> bool:
        try:
            for each in self.needs:
                each.check(c)
        except Unavailable:
            return False
        return True

    def __call__(self, c: Context[Any], *arguments: Any) -> T:
        for each in self.needs:
            each.check(c)
        if self.cost is not None:
            self.cost(c, *arguments).charge(c.budget, self.label)
        return self.run(c, *arguments)


M = TypeVar("M", bound=Method[Any])


def by_name(*methods: M) -> dict[str, M]:
    return {method.name: method for method in methods}


def defaults(methods: dict[str, M], c: Context[Any]) -> list[str]:
    return [name for name, method in methods.items() if method.default(c) and method.applies(c)]
