"""The panel and time that a Stata file was saved with, for a model that names no others."""

from weakiv.errors import quote
from weakiv.model.dialects.line import Line
from weakiv.model.stage import Step
from weakiv.schemas.model import Covariance, Model
from weakiv.tables.clock import Clock
from weakiv.tables.table import Table


def clock_defaults(model: Model, covariance: Covariance | None, line: Line | None, table: Table) -> Clock:
    """The parts of the file's clock that the request leaves unsaid. There are none if it names other columns."""
    is_r_call = line is not None and line.dialect == "r_call"  # R does not read the file's clock
    if is_r_call or (line is not None and line.data is not None and line.data.state.clock is not None):
        return Clock()
    stored, covariance = table.clock, covariance or Covariance()
    time, panel = model.time or covariance.time, model.panel or covariance.panel
    if not (_agrees(time, (stored.time,), table) and _agrees(panel, stored.panel, table)):
        return Clock()
    units = () if panel else stored.panel
    step = model.time_step or stored.step
    if stored.time is None:
        return Clock(panel=units)
    if not time:
        return Clock(stored.time, units, step, is_statas=True)
    # A formula that names its time has it read as from any other table. A Stata line keeps the file's `delta()`.
    is_stata = line is not None and line.dialect == "stata"
    return Clock(None, units, step, is_statas=True) if is_stata else Clock(panel=units)


def require_one_clock(steps: list[Step], time: str | None, panel: str | None) -> None:
    """A script's lags are taken before the request's `time` and `panel` are seen, so those must not differ."""
    for step in steps:
        if step.uses_stored_clock and step.before is not None:
            stored = step.before.clock
            for name in {time, panel} - {None, *stored.columns}:
                problem = (
                    f"takes lags by the `xtset` that the file was saved with, and the request names {quote(name)}. "
                    "Put an `xtset` line before it."
                )
                raise step.source.refusal(problem, "conflicting_fields")


def _agrees(named: str | None, stored: tuple[str | None, ...], table: Table) -> bool:
    return named is None or (table.has(named) and table.resolve(named, "/model", []) in stored)
