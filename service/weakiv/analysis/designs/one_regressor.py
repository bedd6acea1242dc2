"""Which design serves a problem with one regressor, whether it is a study's own or a part of another design."""

from weakiv.analysis.designs import many_instruments, shift_share
from weakiv.analysis.designs.ordinary import Ordinary
from weakiv.analysis.problem import Problem
from weakiv.schemas.requests import Options


def for_one_regressor(c: Problem[Options]) -> Ordinary:
    """It raises `Unavailable` if one unit alone carries an instrument."""
    c.form.require_no_lone_unit()
    if many_instruments.applies(c):
        return many_instruments.ManyInstruments(c)
    return shift_share.ShiftShare(c) if shift_share.applies(c) else Ordinary(c)
