"""A model that names no instrument, because `model.discontinuity` is one."""

import re

from weakiv.errors import InvalidInput
from weakiv.model.dialects.statement import Statement
from weakiv.model.discontinuity import past_cutoff
from weakiv.model.expressions import spelled
from weakiv.notes import Note
from weakiv.reduce.design.sample import Sample
from weakiv.schemas.model import Discontinuity, Model
from weakiv.tables.table import Table

_WHERE = "/model/discontinuity"
_QUOTED = re.compile(r"`[^`]*`|\([^()]*\)")


def with_a_stand_in(model: Model, table: Table) -> Model:
    """For the parsers, which need an instrument. `instrumented` replaces it."""
    if model.discontinuity is None:
        return model
    running, bare = (
        table.resolve(model.discontinuity.running, f"{_WHERE}/running", []),
        _QUOTED.sub("", model.formula or "~"),
    )
    if model.instruments or bare.count("~") != 1:
        detail = "Being past the cutoff is the instrument, so name no other. Write `y ~ x`, or `y ~ controls | x`."
        raise InvalidInput(
            "conflicting_fields", detail, "/model/instruments" if model.instruments else "/model/formula"
        )
    if model.formula is None:
        return model.model_copy(update={"instruments": [running]})
    formula = model.formula if "|" in bare else model.formula.replace("~", "~ 1 |", 1)
    return model.model_copy(update={"formula": f"{formula} ~ I({spelled(running)} > 0)"})


def instrumented(statement: Statement, model: Model, table: Table, notes: list[Note]) -> Discontinuity | None:
    """It gives the design in the table's own names."""
    if (design := model.discontinuity) is None:
        return None
    if len(statement.endogenous) != 1 or statement.endogenous[0].categories:
        detail = "A discontinuity has one numeric treatment. Put any controls before a bar, as in `y ~ controls | x`."
        raise InvalidInput("invalid_model", detail, _WHERE)
    if model.weight_type == "frequency" and design.kernel != "uniform":
        detail = "Frequency weights go with the uniform kernel only. Use that, or repeat the rows."
        raise InvalidInput("conflicting_fields", detail, f"{_WHERE}/kernel")
    if not model.intercept or statement.intercept is False:
        raise InvalidInput("conflicting_fields", "A discontinuity needs the intercept. Keep it.", "/model/intercept")
    design = design.model_copy(update={"running": table.resolve(design.running, f"{_WHERE}/running", notes)})
    statement.instruments = [past_cutoff(design)]
    return design


def by_bandwidth(model: Model | None) -> list[tuple[Model | None, str | None]]:
    """One model for each, and its label if there are several."""
    if model is None or (design := model.discontinuity) is None or len(design.bandwidth) == 1:
        return [(model, None)]
    designs = (design.model_copy(update={"bandwidth": [each]}) for each in design.bandwidth)
    return [(model.model_copy(update={"discontinuity": own}), f"bandwidth={own.bandwidth[0]:g}") for own in designs]


def require_both_sides(sample: Sample, design: Discontinuity) -> None:
    past = int(sample.numbers[past_cutoff(design).atoms[0]].sum())
    if min(past, len(sample) - past) <= design.order + 1:
        detail = (
            f"Within the bandwidth there are {len(sample) - past:,} rows before the cutoff and {past:,} past it, too "
            "few on one side. Check the cutoff, or widen the bandwidth."
        )
        raise InvalidInput("too_few_rows", detail, _WHERE)
