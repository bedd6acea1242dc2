"""The panel and time that a Stata file was saved with, for a model that names no others."""

from weakiv.model.dialects.line import Line
from weakiv.schemas.model import Covariance, Model
from weakiv.tables.clock import Clock
from weakiv.tables.table import Table


def stored_clock(model: Model, covariance: Covariance | None, line: Line | None, table: Table) -> Clock:
    """The parts of the file's clock that the request leaves unsaid. There are none if it names other columns."""
    is_r_call = line is not None and line.dialect == "r_call"  # R does not read the file's clock
    if is_r_call or (line is not None and line.data is not None and line.data.state.clock is not None):
        return Clock()
    stored, covariance = table.clock, covariance or Covariance()
    time, panel = model.time or covariance.time, model.panel or covariance.panel
    if not (_agrees(time, (stored.time,), table) and _agrees(panel, stored.panel, table)):
        return Clock()
    units = () if panel else stored.panel
    if time or stored.time is None:
        return Clock(panel=units)
    return Clock(stored.time, units, model.time_step or stored.step)


def _agrees(named: str | None, stored: tuple[str | None, ...], table: Table) -> bool:
    return named is None or (table.has(named) and table.resolve(named, "/model", []) in stored)
