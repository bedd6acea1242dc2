"""How a result shows itself in Python: one line in a list, the report in a notebook, and its tables as frames."""

from typing import Any, get_args, get_origin

from pydantic import BaseModel

import weakiv
from weakiv.errors import InvalidInput, quote
from weakiv.schemas.base import Output


class Displayed(Output):
    def __str__(self) -> str:
        return weakiv.render(self)  # type: ignore[arg-type]

    def _repr_html_(self) -> str:
        return weakiv.render(self, "notebook")  # type: ignore[arg-type]

    @classmethod
    def _columns(cls, table: str) -> list[str]:
        tables = {name: f.annotation for name, f in cls.model_fields.items() if get_origin(f.annotation) is list}
        if table not in tables:
            raise InvalidInput("unknown_table", f"There is no table {quote(table)}. Choose from {', '.join(tables)}.")
        (row,) = get_args(tables[table])
        return list(row.model_fields if issubclass(row, BaseModel) else row.__dataclass_fields__)

    def to_dict(self, table: str) -> dict[str, list[Any]]:
        """One table, by column."""
        names, rows = self._columns(table), self.model_dump(include={table})[table]
        return {name: [row[name] for row in rows] for name in names}

    def to_pandas(self, table: str = "estimates") -> Any:
        """One table, such as `estimates` or `coefficients`, as a pandas frame."""
        import pandas

        return pandas.DataFrame(self.to_dict(table))

    def to_polars(self, table: str = "estimates") -> Any:
        """One table, such as `estimates` or `coefficients`, as a polars frame."""
        import polars

        return polars.DataFrame(self.to_dict(table), strict=False)
