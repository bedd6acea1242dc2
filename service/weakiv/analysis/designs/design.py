"""What every design offers. Nothing outside this folder knows more of a design than this."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from weakiv.analysis.advice.value import Advice
from weakiv.analysis.catalogue.rows import Choice
from weakiv.analysis.problem import Problem
from weakiv.analysis.record import Record
from weakiv.analysis.results.tables import Tables
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.notes import Note
from weakiv.schemas.model import Understood
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import Sample


@dataclass(frozen=True)
class Question:
    """What the advice on one coefficient answers, so that a check can ask it again with one thing changed."""

    problem: Problem[Options]
    estimator: str
    choice: Choice
    """The test whose set is recommended."""
    forms: Callable[[], list[ReducedForm]]
    """The moments that the set must serve: the problem's own, or those under the extreme direct effects."""


class Design(ABC):
    def __init__(self, record: Record, options: Options) -> None:
        self.record, self.options = record, options

    @abstractmethod
    def decide_carefully(self) -> Advice:
        """The default advice."""

    @abstractmethod
    def decide_as_published(self) -> Advice:
        """What the papers' own procedure concludes."""

    @cached_property
    def careful(self) -> Advice:
        return self.decide_carefully()

    @cached_property
    def published(self) -> Advice:
        return self.decide_as_published()

    @property
    def advice(self) -> Advice:
        """The one that was asked for."""
        return self.published if self.options.advice == "published" else self.careful

    @abstractmethod
    def question(self) -> Question:
        """It raises `Unavailable` if the design has no one problem of one regressor."""

    @abstractmethod
    def unserved(self) -> dict[str, Unavailable]:
        """The options that this design cannot serve, each with the reason."""

    @abstractmethod
    def tables(self) -> Tables: ...

    @abstractmethod
    def sample(self) -> Sample: ...

    def model(self) -> Understood | None:
        return None

    @abstractmethod
    def headline(self) -> str:
        """What can be concluded."""

    @abstractmethod
    def sentences(self) -> list[str]:
        """The rest of the summary. Empty ones are left out."""

    @abstractmethod
    def why_procedures_differ(self) -> str:
        """A clause to follow "because", on what the published procedure overlooks or lacks here."""

    def remark_if_procedures_agree(self) -> str:
        """A sentence that the one on their difference would repeat."""
        return ""

    @abstractmethod
    def cautions(self, tables: Tables) -> list[Note]: ...
