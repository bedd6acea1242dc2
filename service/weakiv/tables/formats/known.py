"""Every file format, declared once. A reader is loaded when its format is first met."""

import re
from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Format:
    name: str
    kind: str
    """As in "the file looks like ..."."""
    reader: str
    """`module:callable` in this package. It takes the file, its `FileOptions` and the budget."""
    magic: bytes | None = None
    """A pattern for the first bytes. Text has none."""
    options: tuple[str, ...] = ("decimal", "missing")
    """The fields of `FileOptions` that apply."""

    def matches(self, head: bytes) -> bool:
        return self.magic is not None and re.match(self.magic, head, re.DOTALL) is not None

    def load(self) -> Any:
        module, name = self.reader.split(":")
        return getattr(import_module(f"{__package__}.{module}"), name)


_TEXT_OPTIONS = ("delimiter", "decimal", "encoding", "header_row", "missing", "fill_short_rows")
DELIMITED = Format("CSV or TSV", "text", "delimited:DelimitedReader", options=_TEXT_OPTIONS)
JSON = Format("JSON or JSON Lines", "JSON", "json_file:read_json", options=("encoding",))
FORMATS = (
    DELIMITED,
    Format("Parquet", "Parquet", "parquet:ParquetReader", rb"PAR1.*\0"),
    Format("Arrow IPC", "Arrow IPC", "arrow:ArrowFileReader", rb"ARROW1\0"),
    Format("Arrow IPC", "an Arrow IPC stream", "arrow:ArrowStreamReader", rb"\xff{4}"),
    Format("Stata .dta", "a Stata file", "stata:StataReader", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    Format(
        ".xlsx", "an Excel workbook", "excel:ExcelReader", rb"PK\x03\x04", ("decimal", "missing", "sheet", "header_row")
    ),
    JSON,
)
NAMES = list(dict.fromkeys(each.name for each in FORMATS))
WHAT_TO_SEND = f"Send {', '.join(NAMES)}; any of them may be gzipped."
