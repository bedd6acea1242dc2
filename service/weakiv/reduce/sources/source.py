"""What the reduction asks of the rows: sums over them. Memory, a chunked file and Spark each provide these."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from weakiv.limits import Budget
from weakiv.model.terms import Grouping
from weakiv.notes import Note
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import Meat, Scorer
from weakiv.reduce.design.layout import Effect, Layout


class Timeline(NamedTuple):
    """The periods that hold rows, as slots sorted by panel and then period."""

    period: Array
    panel: Array


class Source(ABC):
    def __init__(self, layout: Layout, budget: Budget) -> None:
        self.layout, self.budget = layout, budget
        self.notes: list[Note] = []
        self.effects: list[Effect] = []
        self.squares_before_absorbing: Array | None = None

    @abstractmethod
    def gram(self, transform: Array | None) -> Array:
        """The Gram matrix of the design's columns, or of these combinations of them."""

    @abstractmethod
    def row_meat(self, scores: Scorer) -> Array:
        """The sum of the outer products of each row's scores."""

    @abstractmethod
    def group_meats(self, scores: Scorer, groupings: list[Grouping]) -> list[Meat]:
        """For each grouping, the same of each group's sums."""

    @property
    def timeline(self) -> Timeline:
        raise NotImplementedError

    def period_sums(self, scores: Scorer) -> Array:
        """One column for each slot of the timeline."""
        raise NotImplementedError
