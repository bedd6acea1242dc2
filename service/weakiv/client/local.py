"""The service's work, in the caller's own process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from weakiv.analysis.analyze import analyze as analyze_study
from weakiv.analysis.inputs import study
from weakiv.analysis.inputs.specification import specify
from weakiv.analysis.simulate import simulate as run_simulation
from weakiv.client.arguments import (
    CovarianceLike,
    Fields,
    ModelLike,
    StatisticsLike,
    is_path,
    opened,
    refuse_beside_data,
    request_fields,
)
from weakiv.limits import MIB, Budget
from weakiv.notes import Note
from weakiv.reduce.sources.chunked import Chunked, can_be_chunked
from weakiv.schemas.model import FileOptions
from weakiv.schemas.requests import AnalyzeRequest, FileRequest, Options, Reported
from weakiv.schemas.responses import Analysis
from weakiv.schemas.simulation import GroupedDesign, SimulateRequest, Simulation, SimulationOptions
from weakiv.schemas.statistics import StatisticsDocument
from weakiv.schemas.validation import parse_python
from weakiv.tables.table import Table

Progress = Callable[[int, int, int | None], None]
"""Called with the pass (from 1), the rows read in it, and the total once that is known."""

_LARGE_FILE = 32 * MIB
_NEED_ROWS = {"jive", "ujive", "jackknife_ar"}


@contextmanager
def _table_for(data: Any, file: FileOptions | Fields | None, fields: Fields, budget: Budget) -> Iterator[Table | None]:
    if data is None:
        yield None
        return
    refuse_beside_data(fields)
    with opened(data, file, budget) as table:
        yield table


def _in_chunks(
    table: Table, request: FileRequest | AnalyzeRequest, budget: Budget, progress: Progress | None
) -> study.Study | None:
    from weakiv.tables.frame import FileTable

    notes: list[Note] = []
    spec = specify(request.model, request.covariance, table, notes, budget)
    if not (isinstance(table, FileTable) and table.reader.streams and can_be_chunked(spec)):
        return None
    passes, total = 0, None

    def chunks() -> Iterator[Table]:
        nonlocal passes, total
        passes, rows = passes + 1, 0
        for chunk in table.reader.chunks(spec.columns):
            yield chunk
            rows += len(chunk)
            if progress:
                progress(passes, rows, total)
        total = rows

    return study.from_source(Chunked(chunks, spec, budget), notes)


def analyze(
    data: Any = None,
    model: ModelLike = None,
    covariance: CovarianceLike = None,
    options: Options | Fields | None = None,
    *,
    statistics: StatisticsLike = None,
    reported: Reported | Fields | None = None,
    file: FileOptions | Fields | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """What `POST /v1/analyze` returns. `data` is a polars or pandas frame, a dict of columns, records or a path.

    A large file is read in chunks, as by `statistics`, unless a method that was asked for needs the rows.
    """
    fields, budget = request_fields(model, covariance, statistics, reported=reported, options=options), Budget()
    request = parse_python(AnalyzeRequest, fields)
    methods = {*(request.options.estimators or ()), *(request.options.inference or ())}
    with _table_for(data, file, fields, budget) as table:
        subject = None
        if table is not None and is_path(data) and Path(data).stat().st_size > _LARGE_FILE and not methods & _NEED_ROWS:
            subject = _in_chunks(table, request, budget, progress)
        return analyze_study(subject or study.from_request(request, budget, table), request.options, budget)


def simulate(
    data: Any = None,
    model: ModelLike = None,
    covariance: CovarianceLike = None,
    options: SimulationOptions | Fields | None = None,
    *,
    design: GroupedDesign | Fields | None = None,
    statistics: StatisticsLike = None,
    reported: Reported | Fields | None = None,
    file: FileOptions | Fields | None = None,
) -> Simulation:
    """What `POST /v1/simulate` returns."""
    fields, budget = (
        request_fields(model, covariance, statistics, design=design, reported=reported, options=options),
        Budget(),
    )
    request = parse_python(SimulateRequest, fields)
    with _table_for(data, file, fields, budget) as table:
        return run_simulation(request, budget, table)


def statistics(
    data: Any,
    model: ModelLike,
    covariance: CovarianceLike = None,
    *,
    file: FileOptions | Fields | None = None,
    progress: Progress | None = None,
) -> StatisticsDocument:
    """Reduce rows to a small document, so that they need never leave this machine.

    A CSV, Parquet or Arrow file is read in chunks, and may be larger than memory, unless the model
    absorbs effects or the covariance has lags.
    """
    request, budget = parse_python(FileRequest, request_fields(model, covariance)), Budget()
    with opened(data, file, budget) as table:
        chunked = _in_chunks(table, request, budget, progress) if is_path(data) else None
        return (chunked or study.from_table(table, request.model, request.covariance, budget)).document()
