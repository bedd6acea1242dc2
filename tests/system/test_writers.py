"""One study, written by each program in each of its formats, gives one answer."""

import subprocess

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest

from tests.support.designs import study
from tests.support.results import analyze, assert_same_results

pytestmark = pytest.mark.system

FRAME = pd.DataFrame(study(n=240, k=1, years=12)).round(6)[["firm", "year", "y", "x", "z1", "w1"]]
FRAME = FRAME.assign(
    city=np.array(["Köln", "São Paulo", "Oslo"])[FRAME["year"] % 3], x=FRAME["x"].mask(FRAME.index == 5)
)
MODEL = "y ~ w1 + C(city) + year | x ~ z1", {"type": "cluster", "by": "firm"}
IN_R = r"""
d <- read.csv("source", encoding = "UTF-8", stringsAsFactors = TRUE)
write.csv(d, "r.csv"); write.csv2(d, "r2.csv"); write.table(d, "r.txt", sep = "\t")
foreign::write.dta(d, "r.dta")
d$row <- as.numeric(1:240); d$text <- as.character(1:240); d$day <- as.Date("1990-01-01") + 0:239
d$w1 <- d$w1[order(1:240)]
d$list <- as.list(1:240); d$matrix <- matrix(0, 240, 2); d$complex <- complex(240); d$sorted <- sort(d$y)
for (how in c("gzip", "bzip2", "xz")) saveRDS(d, paste0(how, ".rds"), compress = how)
saveRDS(transform(d, city = iconv(as.character(city), "UTF-8", "latin1")), "old.rds", version = 2, compress = FALSE)
fit <- lm(y ~ x, d); code <- compiler::cmpfun(function(a) if (a) for (i in 1:2) a + i); place <- new.env()
save(code, fit, place, sum, d, file = "r.RData")
"""


def assert_all_agree(folder, count):
    files, expected = [each for each in folder.iterdir() if "." in each.name], analyze(FRAME, *MODEL)
    assert len(files) == count
    for file in files:
        print(file.name)
        assert_same_results(analyze(file, *MODEL), expected)


def test_python_libraries(tmp_path):
    for ending in ("csv", "parquet", "feather", "json", "stata", "excel"):
        getattr(FRAME, f"to_{ending}")(tmp_path / f"pandas.{ending.replace('excel', 'xlsx')}")
    for ending in ("csv", "parquet", "ipc", "ipc_stream", "json", "ndjson", "excel"):
        getattr(pl.from_pandas(FRAME), f"write_{ending}")(tmp_path / f"polars.{ending.replace('excel', 'xlsx')}")
    for i, write in enumerate((pa.csv.write_csv, pa.parquet.write_table, pa.feather.write_feather)):
        write(pa.table(FRAME), tmp_path / f"pyarrow.{i}")
    for ending in ("dta", "sav", "xport"):
        getattr(pyreadstat, f"write_{ending}")(FRAME, tmp_path / f"readstat.{ending}")
    pyreadstat.write_sav(FRAME, tmp_path / "readstat.zsav", compress=True)
    assert_all_agree(tmp_path, 20)


def test_r(tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    FRAME.to_csv(tmp_path / "source", index=False)
    more = 'haven::write_sas(d[c("firm", "year", "y", "x", "z1", "w1", "city")], "r.sas7bdat")'
    subprocess.run(["Rscript", "-"], input=IN_R + more, text=True, cwd=tmp_path, check=True, timeout=120)
    assert_all_agree(tmp_path, 10)


def test_libreoffice_with_merged_cells_and_a_hidden_sheet(tmp_path):
    (source := tmp_path / "source").mkdir()
    FRAME.to_excel(source / "study.xlsx", index=False)
    book = openpyxl.load_workbook(source / "study.xlsx")
    for first in range(2, 242, 12):
        book.active.merge_cells(f"A{first}:A{first + 11}")
    old = book.copy_worksheet(book.active)
    old["C3"], old.sheet_state = 99, "hidden"
    book.move_sheet(old, -1)
    book.active = 1
    book.save(source / "merged.xlsx")
    for name, form in (
        ("merged", "ods"),
        ("merged", "xls"),
        ("merged", "xlsx"),
        ("study", "csv:Text - txt - csv (StarCalc):59,34,76"),
    ):
        command = ["soffice", f"-env:UserInstallation={source.as_uri()}/profile", "--headless", "--convert-to", form]
        subprocess.run([*command, "--outdir", tmp_path, source / f"{name}.xlsx"], check=True, timeout=180)
    assert_all_agree(tmp_path, 4)
