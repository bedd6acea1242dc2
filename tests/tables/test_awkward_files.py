"""Files that are valid and easy to misread. Each holds one study, and must give its answer."""

import bz2
import lzma
import struct
import uuid
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest

import weakiv
from tests.support.files import FRAME, RDS, zipped
from tests.support.results import analyze, assert_same_results, codes, note

FORMULA, CLUSTER, STEP = "y ~ w1 | x ~ z1", {"type": "cluster", "by": "firm"}, np.arange(240)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "data"


def assert_clean(data, *expected_notes, covariance=CLUSTER, **options):
    result = analyze(data, FORMULA, covariance, file=options or None)
    assert_same_results(result, analyze(FRAME, FORMULA, covariance))
    assert set(expected_notes) <= codes(result)
    return result


MONTHS = pd.date_range("1990-01-01", periods=260, freq="MS")
PERIODS = {
    "yyyyq": [10 * (1900 + i // 4) + i % 4 + 1 for i in range(260)],
    "yyyy0q": [100 * (1900 + i // 4) + i % 4 + 1 for i in range(260)],
    "1990q1": [f"{1900 + i // 4}Q{i % 4 + 1}" for i in range(260)],
    "Q1 1990": [f"Q{i % 4 + 1} {1900 + i // 4}" for i in range(260)],
    "1990m1": [f"{day.year}m{day.month}" for day in MONTHS],
    "1990w1": [f"{1990 + i // 52}w{i % 52 + 1}" for i in range(260)],
    "days": pd.date_range("1990-01-01", periods=260).strftime("%Y%m%d"),
    "month ends": (MONTHS + pd.offsets.MonthEnd()).strftime("%m/%d/%Y"),
    "serial numbers": (MONTHS - pd.Timestamp("1899-12-30")).days,
    **{
        form: MONTHS.strftime(form)
        for form in ("%Y%m", "%Y-%m", "%d%b%Y", "%b %Y", "%B %d, %Y", "%d.%m.%Y", "%m/%d/%Y", "%Y-%m-%d 00:00:00")
    },
}


@pytest.mark.parametrize("form", PERIODS)
def test_periods_as_people_write_them_keep_their_order_and_gaps(file, form):
    kept, hac = np.delete(np.arange(260), np.arange(100, 140, 2)), {"type": "hac", "lags": 3, "time": "t"}
    FRAME.assign(t=np.array(PERIODS[form])[kept]).sample(frac=1, random_state=0).to_csv(file, index=False)
    result = analyze(file, FORMULA, hac)
    assert_same_results(result, analyze(FRAME.assign(t=kept), FORMULA, hac))
    assert codes(result) & {"time_read", "time_ranked"}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/1990", "03/04/1990", "05/04/1990"], "`file.day_first`"),
        (["13/01/1990", "01/13/1990"], "no date"),
        (["1990" + "1 " * 5000 + "x"], "ambiguous"),
    ],
)
def test_periods_that_cannot_be_ordered(cells, words):
    with pytest.raises(weakiv.InvalidInput, match=words):
        analyze(FRAME.assign(t=np.resize(cells, 240)), FORMULA, {"type": "driscoll_kraay", "time": "t"})


@pytest.mark.parametrize("writer", ["to_stata", "to_parquet", "to_csv", "to_feather", "to_json"])
def test_numeric_missing_codes(file, writer):
    coded = pd.concat([FRAME, FRAME.head(4).assign(x=-999.0), FRAME.head(3).assign(firm=-999)], ignore_index=True)
    getattr(coded, writer)(file)
    assert assert_clean(file, missing=["-999"])["sample"]["n_dropped"] == 7


def workbook(frame):
    book = openpyxl.Workbook()
    for line in [list(frame), *frame.itertuples(index=False)]:
        book.active.append(list(line))
    return book


def spelled(first):
    return FRAME.assign(firm=[f"{firm // 2}.{first}" + "0" * (firm % 2) for firm in FRAME["firm"]])


def test_text_cells_stay_text(file):
    workbook(spelled(1)).save(file)
    assert_clean(file)


def test_codes_that_differ_in_their_zeros(file):
    spelled(0).to_csv(file, index=False)
    for data in (file, spelled(0)):
        assert "kept apart" in note(assert_clean(data), "spelled_codes")


def test_hidden_sheets_and_legends_are_passed_over(file):
    book = workbook(FRAME)
    old, legend = book.create_sheet("old", 0), book.create_sheet("legend", 0)
    for line in [list(FRAME), *FRAME.assign(y=0.0).itertuples(index=False)]:
        old.append(list(line))
    for line in [["name", "label", "least", "most"], *([name, "words", 0, 9] for name in FRAME)]:
        legend.append(line)
    old.sheet_state = "hidden"
    book.save(file)
    assert_clean(file, "sheet_chosen")


def test_merged_cells(file):
    book = workbook(FRAME)
    for first in range(2, 242, 12):
        book.active.merge_cells(f"A{first}:A{first + 11}")
    book.save(file)
    assert_clean(file, "merged_cells")


@pytest.mark.parametrize("rows", [["Transform:,5,5,2,1"], ["factors,1,0,1,1", "transform,5,5,2,1"], ["-,USD,USD,%,kg"]])
def test_rows_of_codes_or_units_under_the_header(file, rows):
    header, *lines = FRAME.to_csv(index=False).splitlines()
    file.write_text("\n".join([header, *rows, *lines]))
    assert_clean(file, "annotation_row_skipped")


@pytest.mark.parametrize("comments", ["# ", "#"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_numpys_header(file, delimiter, comments):
    np.savetxt(file, FRAME, delimiter=delimiter, header=delimiter.join(FRAME), comments=comments)
    assert_clean(file)


def test_spaces_with_decimal_commas_and_a_delimiter_that_is_not_guessed(file):
    FRAME.to_csv(file, index=False, sep=" ", decimal=",")
    assert_clean(file)
    FRAME.to_csv(file, index=False, sep="~")
    with pytest.raises(weakiv.InvalidInput, match=r"`file\.delimiter`"):
        analyze(file, FORMULA)


def test_pythons_other_shapes():
    series = {name: FRAME[name].sample(frac=1, random_state=i) for i, name in enumerate(FRAME)}
    assert_clean(series, "aligned_by_index")
    for data in (FRAME.to_dict(), FRAME.set_index(["firm", "w1"]), FRAME.to_records(index=False)):
        assert_clean(data)
    expected = analyze(FRAME, "y ~ 1 | x ~ z1 + w1")
    matrix = {"y": FRAME[["y"]].to_numpy(), "x": FRAME["x"], "Z": FRAME[["z1", "w1"]].to_numpy()}
    assert_same_results(analyze(matrix, "y ~ 1 | x ~ Z"), expected, ignore=["name"])
    array = analyze(FRAME.to_numpy(), "column_2 ~ 1 | column_3 ~ column_4 + column_5")
    assert_same_results(array, expected, ignore=["name", "term"])
    with pytest.raises(weakiv.InvalidInput, match="cannot be aligned"):
        analyze(series | {"y": FRAME["y"].to_numpy()}, FORMULA)


ODD = {
    "map": pa.array([[("a", 1)]] * 240, pa.map_(pa.string(), pa.int8())),
    "nested": pa.array([{"a": [1, 2]}] * 240),
    "half": pa.array(np.ones(240, dtype=np.float16)),
    "wide": pa.array([Decimal(10**60)] * 240, pa.decimal256(70, 2)),
}
WRITERS = {
    "parquet": pa.parquet.write_table,
    "arrow": pa.feather.write_feather,
    "stream": lambda table, path: (
        (writer := pa.ipc.new_stream(path, table.schema)).write_table(table) or writer.close()
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_column_that_is_not_used_never_fails_a_file(file, kind):
    frame = FRAME.assign(
        period=pd.period_range("1990-01", periods=240, freq="M"), span=pd.IntervalIndex.from_breaks(range(241))
    )
    odd = ODD | ({} if kind == "parquet" else {"interval": pa.array([(1, 2, 3)] * 240, pa.month_day_nano_interval())})
    for name, column in odd.items():
        WRITERS[kind](pa.table(frame).append_column(name, column), file)
        assert_clean(file)


@pytest.mark.parametrize("kind", WRITERS)
def test_uuids_periods_and_intervals_as_categories(file, kind):
    ids = pa.array([uuid.UUID(int=7 * firm).bytes for firm in FRAME["firm"].tolist()], pa.uuid())
    WRITERS[kind](pa.table(FRAME.drop(columns="firm")).append_column("firm", ids), file)
    assert_clean(file)
    for firm in (
        pd.PeriodIndex.from_ordinals(FRAME["firm"], freq="Q"),
        pd.IntervalIndex.from_breaks(range(21))[FRAME["firm"]],
    ):
        WRITERS[kind](pa.table(FRAME.assign(firm=firm)), file)
        assert_clean(file)


@pytest.mark.parametrize(("version", "encoding"), [(114, "utf-8"), (114, "latin-1"), (118, "latin-1")])
def test_stata_text_in_any_encoding(file, version, encoding):
    FRAME.assign(firm=[f"k??{firm}" for firm in FRAME["firm"]]).to_stata(file, version=version, write_index=False)
    file.write_bytes(file.read_bytes().replace(b"k??", b"k" + ("Á" if encoding == "utf-8" else "öß").encode(encoding)))
    assert assert_clean(file)["sample"]["n_clusters"] == 20


def test_statas_format_105(file):
    rows, count = np.vstack((FRAME, [0, 2.0**333, 1, 1, 1])), FRAME.shape[1]
    header = struct.pack("<BBBBHI32s18s", 105, 2, 1, 0, count, len(rows), b"", b"") + b"d" * count
    names = b"".join(name.encode().ljust(9, b"\0") for name in FRAME) + bytes(2 * count + 2)
    file.write_bytes(
        header + names + b"%9.0g".ljust(12, b"\0") * count + bytes(41 * count + 3) + rows.astype("<f8").tobytes()
    )
    assert assert_clean(file)["sample"]["n_dropped"] == 1


def test_a_stata_date_as_a_trend_and_as_the_time(file):
    FRAME.assign(t=MONTHS[:240]).to_stata(file, convert_dates={"t": "td"}, write_index=False)
    numbered = FRAME.assign(days=(MONTHS[:240] - pd.Timestamp("1960-01-01")).days, t=STEP)
    covariance = {"type": "hac", "time": "t", "lags": 2}
    assert_same_results(analyze(file, "y ~ t | x ~ z1", covariance), analyze(numbered, "y ~ days | x ~ z1", covariance))


@pytest.mark.parametrize("writer", ["write_sav", "write_xport"])
def test_spss_and_sas(file, writer):
    getattr(pyreadstat, writer)(FRAME, file)
    assert_clean(file)


def test_archives(file):
    text, others = FRAME.to_csv().encode(), {"README.txt": "a", "run.do": "b", "__MACOSX/._study.csv": "c"}
    for content in (bz2.compress(text), lzma.compress(text), zipped(**others, **{"data/study.csv": text})):
        file.write_bytes(content)
        assert_clean(file)
    file.write_bytes(zipped(**{"data/study.parquet": FRAME.to_parquet(), "old.csv": "y"}))
    assert_clean(file, member="study.parquet")
    with pytest.raises(weakiv.InvalidInput, match=r"`file\.member`.*'old\.csv'"):
        analyze(file, FORMULA)


def test_an_rds_file(file):
    file.write_bytes(RDS)
    assert_clean(file)


def test_a_folder_of_parquet_parts(tmp_path):
    FRAME.to_parquet(tmp_path / "parts", partition_cols=["firm"])
    (tmp_path / "parts/_SUCCESS").touch()
    assert_clean(tmp_path / "parts")


def test_parts_that_differ_in_order_types_and_columns(tmp_path):
    frame = pl.from_pandas(FRAME)
    frame[:40].with_columns(pl.col("firm").cast(pl.Float64), note=pl.lit("a")).write_parquet(tmp_path / "0.parquet")
    frame[:0].write_parquet(tmp_path / "1.parquet")
    frame[40:].select(frame.columns[::-1]).write_parquet(tmp_path / "2.parquet")
    assert_clean(tmp_path)
    frame[:3].drop("y").write_parquet(tmp_path / "3.parquet")
    assert weakiv.analyze(tmp_path, "y ~ 1 | x ~ firm").sample.n_dropped == 3
