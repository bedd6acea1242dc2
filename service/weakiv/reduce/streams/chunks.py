"""What a stream of rows must offer. The functions that it is given may be sent to other machines."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from weakiv.model.terms import Grouping
from weakiv.reduce.design.keys import ByKey
from weakiv.reduce.design.sample import Sample
from weakiv.reduce.sources.source import T


class Each(tuple[Any, ...]):
    """Several results of one pass, which add up one by one. None is nothing to add."""

    def __add__(self, other: tuple[Any, ...]) -> "Each":
        return Each(b if a is None else a if b is None else a + b for a, b in zip(self, other, strict=True))


class Chunks(ABC):
    @abstractmethod
    def total(self, function: Callable[[Sample], T | None]) -> T | None:
        """The sum, by `+`, of a function of each chunk's complete rows. A chunk may have none."""

    @abstractmethod
    def by_key(self, function: Callable[[Sample], ByKey | None], summarise: Callable[[ByKey], T]) -> T | None:
        """The sum of a function of the totals of some whole keys."""

    @abstractmethod
    def regrouped(self, grouping: Grouping, rows: int) -> "Chunks":
        """The same complete rows, with each group in one chunk."""

    @abstractmethod
    def filtered(self, function: Callable[[Sample], Sample]) -> "Chunks": ...
