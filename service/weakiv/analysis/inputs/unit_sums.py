"""The `units` and `leave_out` of a statistics document, written in the caller's own instruments and read back."""

import math

import numpy as np

from weakiv.analysis.inputs.matrices import as_array, shaped, symmetric
from weakiv.core.leave_out import LeaveOut
from weakiv.core.reduced_form import ReducedForm
from weakiv.core.units import Flips, Jackknife, Units
from weakiv.errors import InvalidInput
from weakiv.numerics.circle import Axis
from weakiv.numerics.linalg import Array, from_blocks, to_blocks
from weakiv.reduce.units.diagnosis import FLIPPED
from weakiv.schemas.statistics import LeaveOutStatistics, UnitStatistics

_WHERE = "/statistics/units"
_PLAIN = ("kind", "count", "effective", "max_leverage", "lone", "inflation", "skewness", "shortfall")


def write(form: ReducedForm) -> UnitStatistics | None:
    if (units := form.units) is None:
        return None
    written = UnitStatistics(**{name: getattr(units, name) for name in _PLAIN})
    if units.centre is not None:
        written.centre = units.centre.tolist()
    if (jackknife := units.jackknife) is not None:
        written.jackknife_traces, written.jackknife_dof = jackknife.traces.tolist(), jackknife.dof
        written.tails, written.unmixing = jackknife.tails, jackknife.unmixing
        written.pooled_traces = None if jackknife.pooled is None else jackknife.pooled.tolist()
    if (flips := units.flips) is not None:
        # By size, so that the document says nothing of the order of the rows.
        sums = flips.sums[np.argsort(-(flips.sums[:, 1] ** 2).sum(axis=1), kind="stable")] @ form.basis
        written.sums = (math.sqrt(form.n) * sums.reshape(len(sums), form.r.size)).tolist() or None
        if flips.rest is not None:
            written.rest = from_blocks(form.basis.T @ flips.rest @ form.basis).tolist()
    return written


def _flips(given: UnitStatistics, white: Array, n: float, m: int) -> Flips | None:
    if given.sums is None and given.rest is None:
        return None
    k, count = len(white), 0 if given.sums is None else len(as_array(given.sums, f"{_WHERE}/sums"))
    if count > FLIPPED:
        raise InvalidInput("wrong_shape", f"`units.sums` may hold {FLIPPED} units. Put the others in `rest`.", _WHERE)
    sums = np.empty(0) if given.sums is None else shaped(given.sums, count, (m + 1) * k, f"{_WHERE}/sums")
    sums, rest = sums.reshape(count, m + 1, k) @ white.T / math.sqrt(n), None
    if given.rest is not None:
        rest = shaped(given.rest, (m + 1) * k, (m + 1) * k, f"{_WHERE}/rest")
        rest = white @ to_blocks((rest + rest.T) / 2, k) @ white.T
    return Flips(sums, rest)


def read(given: UnitStatistics | None, white: Array, n: float, m: int) -> Units | None:
    if given is None:
        return None
    jackknife = None
    if given.jackknife_traces is not None:
        traces = symmetric(given.jackknife_traces, m + 1, f"{_WHERE}/jackknife_traces")
        pooled = (
            None if given.pooled_traces is None else symmetric(given.pooled_traces, m + 1, f"{_WHERE}/pooled_traces")
        )
        dof = given.jackknife_dof or max(given.effective - 1, 1)
        jackknife = Jackknife(traces, dof, given.tails, given.unmixing, pooled)
    centre, flips = shaped(given.centre or [0.0] * m, m, 1, f"{_WHERE}/centre")[:, 0], _flips(given, white, n, m)
    return Units(**{name: getattr(given, name) for name in _PLAIN}, centre=centre, jackknife=jackknife, flips=flips)


def write_leave_out(sums: LeaveOut | None) -> LeaveOutStatistics | None:
    if sums is None or sums.pairs is None:
        return None
    return LeaveOutStatistics(
        centre=sums.axis.centre,
        scale=sums.axis.scale,
        signal=sums.signal.tolist(),
        pairs=sums.pairs.reshape(4, 4).tolist(),
        plain=sums.plain.tolist(),
        spread=sums.spread.tolist(),
        classic=None if sums.classic is None else sums.classic.tolist(),
        noise=None if sums.noise is None else sums.noise.reshape(4, 4).tolist(),
    )


def read_leave_out(given: LeaveOutStatistics | None) -> LeaveOut | None:
    if given is None:
        return None
    where = "/statistics/leave_out"
    return LeaveOut(
        Axis(given.centre, given.scale),
        shaped(given.signal, 2, 2, f"{where}/signal"),
        shaped(given.pairs, 4, 4, f"{where}/pairs").reshape(2, 2, 2, 2),
        symmetric(given.plain, 2, f"{where}/plain"),
        symmetric(given.spread, 2, f"{where}/spread"),
        None if given.classic is None else shaped(given.classic, 3, 1, f"{where}/classic")[:, 0],
        None if given.noise is None else shaped(given.noise, 4, 4, f"{where}/noise").reshape(2, 2, 2, 2),
    )
