"""What the reduction asks of the rows: sums over them. Memory, a chunked file and Spark each provide these."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from weakiv.notes import Note
from weakiv.numerics.linalg import Array
from weakiv.reduce.covariance.scores import Meat, Scores
from weakiv.reduce.design.layout import Layout


@dataclass(frozen=True)
class Effect:
    """An absorbed effect. It uses `levels - redundant` degrees of freedom."""

    name: str
    levels: int
    redundant: int
    nested: bool


class Source(ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.notes: list[Note] = []
        self.effects: list[Effect] = []
        self.squares_before_absorbing: Array | None = None

    @abstractmethod
    def gram(self, transform: Array | None) -> Array:
        """The Gram matrix of the design's columns, or of these combinations of them."""

    @abstractmethod
    def meat(self, scores: Scores) -> Meat:
        """The sum of outer products of the scores that the covariance calls for. Never asked under iid."""
