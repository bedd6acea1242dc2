"""From a DataFrame to a source. Only DataFrame methods are used, so that Spark Connect serves too."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import functions, types

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.limits import Budget
from weakiv.model.terms import Specification
from weakiv.reduce.streams.source import Streamed, obstacle
from weakiv.spark.chunks import Samples, SparkChunks

_NUMBERS = (types.NumericType, types.BooleanType)
_CATEGORIES = (*_NUMBERS, types.StringType, types.DateType, types.TimestampType, types.TimestampNTZType)


def _model_columns(df: Any, spec: Specification) -> Any:
    """Chosen by position and renamed, so that no name is ever read as SQL.

    A timestamp becomes text in the session's zone, with its offset: polars cannot take a zone such as +05:30.
    """
    fields, chosen = list(df.schema), []
    positions = {field.name: i for i, field in enumerate(fields)}
    for name, is_numeric in spec.columns.items():
        kind, column = fields[positions[name]].dataType, f"c{positions[name]}"
        if not isinstance(kind, _NUMBERS if is_numeric else _CATEGORIES):
            cure = "Cast it to double, or wrap its name in C()." if is_numeric else "Cast it to a string."
            detail = f"Column {quote(name)} has the type {kind.typeName()}. {cure}"
            raise InvalidInput("non_numeric_column", detail, pointer("data", name))
        as_text = functions.date_format(column, "yyyy-MM-dd HH:mm:ss.SSSSSSxxx").alias(column)
        chosen.append(as_text if isinstance(kind, types.TimestampType) else column)
    return df.toDF(*(f"c{i}" for i in range(len(fields)))).select(chosen)


@contextmanager
def spark_source(df: Any, spec: Specification, budget: Budget) -> Iterator[Streamed]:
    if found := obstacle(spec):
        detail = (
            f"Spark does not serve {found[0]}. Use `weakiv.statistics`; or build lags by a window, and slopes as "
            "C(g):t."
        )
        raise InvalidInput("not_served_on_spark", detail, found[1])
    with ExitStack() as cleanup:

        def cached(frame: Any) -> Any:
            """Serverless Spark refuses, and each pass then repeats the shuffle."""
            with suppress(PySparkException):
                frame = frame.persist()
                cleanup.callback(frame.unpersist)
            return frame

        yield Streamed(SparkChunks(_model_columns(df, spec), Samples(spec), cached), spec, budget)
