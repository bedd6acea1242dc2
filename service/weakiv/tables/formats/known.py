"""Every file format, declared once. A reader is loaded when its format is first met."""

import re
from dataclasses import dataclass
from importlib import import_module
from typing import Any

_TYPED = ("decimal", "missing")


@dataclass(frozen=True)
class Format:
    name: str
    kind: str
    """As in "the file looks like ..."."""
    reader: str
    """`module:callable` in this package. It takes the file, its `FileOptions` and the budget."""
    magic: bytes | None = None
    """A pattern for the first bytes. Text has none."""
    options: tuple[str, ...] = _TYPED
    """The fields of `FileOptions` that apply."""

    def matches(self, head: bytes) -> bool:
        return self.magic is not None and re.match(self.magic, head, re.DOTALL) is not None

    def load(self) -> Any:
        module, name = self.reader.split(":")
        return getattr(import_module(f"{__package__}.{module}"), name)


_TEXT_OPTIONS = ("delimiter", "decimal", "encoding", "header_row", "missing", "fill_short_rows")
DELIMITED = Format("CSV or TSV", "text", "delimited:DelimitedReader", options=_TEXT_OPTIONS)
JSON = Format("JSON or JSON Lines", "JSON", "json_file:JsonReader", options=(*_TYPED, "encoding"))
WORKBOOK = Format(
    ".xlsx, .xls or .ods",
    "a workbook",
    "workbook:WorkbookReader",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    (*_TYPED, "sheet", "header_row"),
)
PARQUET = Format("Parquet", "Parquet", "parquet:ParquetReader", rb"PAR1.*\0")
_ENCODED = (*_TYPED, "encoding")
FORMATS = (
    DELIMITED,
    PARQUET,
    Format("Arrow IPC", "Arrow IPC", "arrow:ArrowFileReader", rb"ARROW1\0"),
    Format("Arrow IPC", "an Arrow IPC stream", "arrow:ArrowStreamReader", rb"\xff{4}|..\0\0[\x04-\x18]\0\0\0"),
    Format("Stata", "a Stata file", "readstat:StataReader", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", _ENCODED),
    Format("SPSS", "an SPSS file", "readstat:SpssReader", rb"\$FL[23]", _ENCODED),
    Format("SAS", "a SAS file", "readstat:SasReader", rb"\0{12}\xc2\xea\x81\x60", _ENCODED),
    Format("SAS", "a SAS transport file", "readstat:SasTransportReader", rb"HEADER RECORD\*{7}LIB", _ENCODED),
    Format(
        ".rds or .RData",
        "an R data file",
        "r_data:RReader",
        rb"RD[XAB][23]\n|X\n\0\0\0|B\n[23]\0|A\n[23]\n\d+\n\d+\n",
        (*_TYPED, "member"),
    ),
    WORKBOOK,
    JSON,
)
NAMES = list(dict.fromkeys(each.name for each in FORMATS))
WHAT_TO_SEND = f"Send {'; '.join(NAMES)}. Any of them may be zipped or gzipped."
ENDINGS = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".parquet", ".arrow", ".feather", ".ipc", ".dta", ".sav", ".zsav"),
    *(".sas7bdat", ".xpt", ".rds", ".rdata", ".rda", ".xlsx", ".xls", ".ods", ".json", ".jsonl", ".ndjson"),
}
"""These only tell the tables in a .zip from its other files. The content decides the format."""
