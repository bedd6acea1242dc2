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
from weakiv.reduce.streams import levels, spool
from weakiv.reduce.streams.source import Streamed
from weakiv.reduce.units import gathering
from weakiv.schemas.model import Covariance, Model
from weakiv.tables.formats import typed
from weakiv.tables.formats.delimited import DelimitedReader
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
    assert_streams(awkward_frame(), edges, {"formula": FORMULA, **weights}, kind)


def assert_streams(frame, edges, model, kind, rel=1e-9):
    model, covariance = Model(**model), Covariance(**COVARIANCES[kind])
    member = specify(model, covariance, FrameTable(frame), Budget())
    chunks = spool.Spooled.of_tables(lambda: (FrameTable(frame[a:b]) for a, b in pairwise(edges)), member.spec, [])
    with np.errstate(all="ignore"):
        found = from_source(Streamed(chunks, member.spec, Budget()), member).document()
    expected = weakiv.statistics(frame, model, covariance)
    assert_close(found.model_dump(), expected.model_dump(), rel)
    return expected.statistics


def workers_and_firms():
    """Shuffled, with a chain of singletons, two unconnected markets, and ids that are numbers and text."""
    rng, data = np.random.default_rng(0), study(n=3000, years=10)
    worker = np.where(np.arange(3000) < 6, 1000 + np.arange(3000) // 2, data["firm"])
    plant = (worker + (rng.random(3000) < 0.3) * rng.integers(0, 20, 3000)) % 20 + 20 * (worker % 2)
    plant[:6] = [90, 91, 91, 92, 92, 0]
    columns = {
        "worker": worker,
        "plant": [f"p{each}" if each % 3 else str(each) for each in plant],
        "firm": worker // 2,
    }
    return pl.DataFrame(data | columns | {"copies": np.where(worker < 1000, data["copies"], 1)}).sample(
        fraction=1, shuffle=True, seed=0
    )


@pytest.mark.parametrize("solver", ["held", "local", "iterative"])
@pytest.mark.parametrize(
    ("absorbed", "kind", "weights"),
    [
        ("worker", "cluster", {}),
        ("plant + worker + year", "robust", {"weights": "weight"}),
        ("worker + plant", "cluster", {"weights": "copies", "weight_type": "frequency"}),
        ("worker + plant^year", "two_way", {}),
        ("worker + plant + year + copies", "cluster", {"drop_singletons": False}),
        ("worker + year", "iid", {}),
        ("plant + year", "driscoll_kraay", {"weights": "weight"}),
    ],
)
def test_panels(absorbed, kind, weights, solver, monkeypatch):
    monkeypatch.setattr(spool, "GROUPED_CELLS", 5000)
    if solver != "held":
        monkeypatch.setattr(levels, "HELD_LEVELS", 128)
    if solver == "iterative":
        monkeypatch.setattr("weakiv.reduce.design.effects_hat.DIRECT_LEVELS", 0)
    model = {"formula": f"y ~ w1 + w2 | {absorbed} | x ~ z1 + z2", **weights}
    assert_streams(workers_and_firms(), [0, 0, 7, 1000, 2200, 3000], model, kind, 1e-8)


@pytest.mark.parametrize("held", [20_000, 128])
@pytest.mark.parametrize("weights", [{}, {"weights": "weight"}, {"weights": "copies", "weight_type": "frequency"}])
@pytest.mark.parametrize("kind", ["cluster", "two_way", "driscoll_kraay"])
def test_a_large_effect_that_spans_few_clusters(kind, weights, held, monkeypatch):
    """Workers who stay a while in each of 12 firms, so that a firm holds some of a worker's rows, or all."""
    monkeypatch.setattr(spool, "GROUPED_CELLS", 5000)
    monkeypatch.setattr(levels, "HELD_LEVELS", held)
    monkeypatch.setattr(gathering, "_ROWS_AT_A_TIME", 97)
    data, moves = study(n=3000, years=10), np.random.default_rng(0).random(3000) < 0.15
    frame = pl.DataFrame(data | {"worker": data["firm"], "firm": (data["firm"] + moves.cumsum()) % 12})
    model = {"formula": "y ~ w1 | worker + year | x ~ z1 + z2", **weights}
    found = assert_streams(frame.sample(fraction=1, shuffle=True, seed=0), [0, 700, 2200, 3000], model, kind, 1e-8)
    assert found.units.jackknife_traces is not None


def test_a_file_is_parsed_once_or_again_if_there_is_no_room(tmp_path, monkeypatch):
    awkward_frame().write_csv(file := tmp_path / "data")
    expected, parses, frames = weakiv.statistics(file, FORMULA).model_dump(), [], DelimitedReader.frames_with_numbers
    monkeypatch.setattr(local, "_LARGE_FILE", 0)
    monkeypatch.setattr(DelimitedReader, "frames_with_numbers", lambda *given: parses.append(1) or frames(*given))
    assert_close(weakiv.statistics(file, FORMULA).model_dump(), expected)
    assert len(parses) == 1
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", lambda: (tmp_path / "absent/file").open("w+b"))
    assert_close(weakiv.statistics(file, FORMULA).model_dump(), expected)
    assert len(parses) > 3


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
