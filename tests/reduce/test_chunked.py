"""A file read in chunks gives the statistics of the same rows in memory."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import weakiv
from tests.support.designs import COVARIANCES, study
from tests.support.results import analyze, assert_close, assert_same_results
from weakiv.analysis.inputs.specification import specify
from weakiv.analysis.inputs.study import from_source
from weakiv.client import local
from weakiv.limits import Budget
from weakiv.reduce.sources.chunked import Chunked
from weakiv.schemas.model import Covariance, Model
from weakiv.tables.formats import typed
from weakiv.tables.frame import FrameTable

FORMULA = "y ~ w1 + w2 + C(region) | x ~ z1 + z2 + C(late):z3"


def awkward_frame(n=900):
    """Means of a million spreads, levels that first appear late, and a stretch with no complete row."""
    data = study(n=n)
    data |= {name: data[name] + 1e6 for name in ("y", "x", "z1", "w1")}
    data["w2"][100:200] = np.nan
    return pl.DataFrame(
        data | {"region": [f"r{firm % 30 // 8}" for firm in data["firm"]], "late": np.arange(n) > 0.8 * n}
    )


@pytest.mark.parametrize("weights", [{}, {"weights": "weight"}, {"weights": "copies", "weight_type": "frequency"}])
@pytest.mark.parametrize("kind", ["iid", "robust", "cluster", "two_way"])
@pytest.mark.parametrize("edges", [[0, 900], [0, 0, 1, 100, 200, 200, 555, 900, 900], list(range(0, 901, 36))])
def test_any_partition(edges, kind, weights):
    frame, model, covariance = awkward_frame(), Model(formula=FORMULA, **weights), Covariance(**COVARIANCES[kind])
    member = specify(model, covariance, FrameTable(frame), Budget())
    source = Chunked(lambda: (FrameTable(frame[a:b]) for a, b in pairwise(edges)), member.spec, Budget())
    assert_close(
        from_source(source, member).document().model_dump(), weakiv.statistics(frame, model, covariance).model_dump()
    )


@pytest.mark.parametrize("writer", ["write_csv", "write_parquet", "write_ipc"])
def test_files_are_read_in_passes_with_progress(tmp_path, monkeypatch, writer):
    frame, seen = awkward_frame(45_000), []
    getattr(frame, writer)(file := tmp_path / "data")
    monkeypatch.setattr(typed, "_CHUNK_CELLS", 100_000)
    monkeypatch.setattr(local, "_LARGE_FILE", 0)
    document = weakiv.statistics(file, FORMULA, COVARIANCES["cluster"], progress=lambda *state: seen.append(state))
    assert_close(document.model_dump(), weakiv.statistics(frame, FORMULA, COVARIANCES["cluster"]).model_dump())
    assert seen[0][1] < 45_000
    assert seen[-1][1:] == (45_000, 45_000)
    assert_same_results(analyze(file, FORMULA), analyze(frame, FORMULA))
    assert analyze(file, FORMULA, options={"estimators": "jive"})["estimates"]
