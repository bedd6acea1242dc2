"""A text file that is read piece by piece, with its numbers parsed early, gives what it gives when read whole."""

import numpy as np
import pytest

import weakiv
from tests.support.results import assert_close
from weakiv.client import local
from weakiv.tables import text
from weakiv.tables.formats.tidy import TidyParser

LATE = 700


def lines():
    rng = np.random.default_rng(0)
    z, v, e = rng.standard_normal((3, 900))
    rows = zip(z + v + e, z + v, z, rng.integers(0, 9, 900), rng.integers(-20, 20, 900), strict=True)
    return [
        ["y", "x", "z", "w", "g"],
        *([f"{a:.5f}", f"{b:.5f}", f"{c:.5f}", str(w), str(g)] for a, b, c, w, g in rows),
    ]


def outcome(path, formula="y ~ w | x ~ z"):
    try:
        document = weakiv.statistics(path, formula, {"type": "cluster", "by": "g"}).model_dump()
    except weakiv.WeakIVError as error:
        return error.code, error.detail
    return document


def in_pieces(monkeypatch):
    monkeypatch.setattr(local, "_LARGE_FILE", 0)
    monkeypatch.setattr(text.pieces, "__defaults__", (4096,))


def written(path, rows):
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("column", [0, 3, 4])
@pytest.mark.parametrize(
    "cell", ["", "NA", ".", " 3 ", "2.5", "+3", "1e1", '"4"', '"1,234"', "TRUE", "abc", "inf", "NaN", "−2", "9" * 20]
)
def test_one_odd_cell_late_in_the_file(tmp_path, monkeypatch, column, cell):
    rows = lines()
    rows[LATE][column] = cell
    expected = outcome(path := written(tmp_path / "data.csv", rows))
    in_pieces(monkeypatch)
    assert_close(outcome(path), expected)


@pytest.mark.parametrize("longer", [LATE - 1, LATE + 1])
def test_a_long_line_does_not_hide_a_short_one(tmp_path, monkeypatch, longer):
    rows = lines()
    rows[longer].append(rows[LATE].pop())
    in_pieces(monkeypatch)
    code, detail = outcome(written(tmp_path / "data.csv", rows), "y ~ 1 | x ~ z")
    assert (code, f"Line {min(longer, LATE) + 1} has" in detail) == ("ragged_row", True)


def test_numbers_are_parsed_once_their_column_is_known(tmp_path, monkeypatch):
    frames, parse = [], TidyParser.frame
    monkeypatch.setattr(TidyParser, "frame", lambda *given: frames.append(parse(*given)) or frames[-1])
    in_pieces(monkeypatch)
    outcome(written(tmp_path / "data.csv", lines()))
    assert [str(kind) for kind in frames[-1].dtypes] == ["Float64"] * 3 + ["Int64", "String"]
