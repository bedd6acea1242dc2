"""Python's other shapes of table: arrays of two dimensions, and columns that carry their own index."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.notes import Note, info
from weakiv.numerics.linalg import Array


def array_columns(array: Array) -> dict[str, Any]:
    """A structured array has its own names. A plain one's columns are column_1, column_2 and so on."""
    if array.dtype.names and array.ndim == 1:
        return {name: array[name] for name in array.dtype.names}
    if array.ndim != 2:
        raise InvalidInput("invalid_request", "An array needs two dimensions: rows, then columns.", "/data")
    return {
        f"column_{j + 1}": column
        for j, column in enumerate(np.asarray(array).T if isinstance(array, np.matrix) else array.T)
    }


def split_matrices(columns: Mapping[Any, Any]) -> tuple[dict[Any, Any], dict[str, list[str]]]:
    """A matrix Z gives the columns Z1, Z2 and so on, as in R, and its own name stands for them all."""
    flat, matrices = dict[Any, Any](), dict[str, list[str]]()
    for key, value in columns.items():
        if getattr(value, "ndim", 1) != 2:
            flat[key] = value
            continue
        parts = list(array_columns(value if isinstance(value, np.ndarray) else np.asarray(value)).values())
        names = [str(key)] if len(parts) == 1 else [f"{key}{j + 1}" for j in range(len(parts))]
        if len(parts) != 1 and (taken := [name for name in names if name in columns or name in flat]):
            detail = f"The matrix {quote(key)} gives a column {quote(taken[0])}, and so does another entry. Rename one."
            raise InvalidInput("repeated_column", detail, pointer("data", str(key)))
        flat |= dict(zip(names, parts, strict=True))
        matrices |= {str(key): names} if len(parts) > 1 else {}
    return flat, matrices


def _index_of(column: Any) -> list[Any] | None:
    return list(column) if isinstance(column, Mapping) else column.index.tolist() if hasattr(column, "iloc") else None


def aligned(columns: Mapping[Any, Any], notes: list[Note]) -> Mapping[Any, Any]:
    """Series, and the inner dicts of `DataFrame.to_dict()`, are paired by their labels and never by position."""
    series = [column for column in columns.values() if hasattr(column, "iloc")]
    has_dicts = any(isinstance(column, Mapping) for column in columns.values())
    if not has_dicts and all(each.index.equals(series[0].index) for each in series[1:]):
        return columns
    indexes = {key: _index_of(column) for key, column in columns.items()}
    labels = list(dict.fromkeys(label for index in indexes.values() for label in index or ()))
    if all(index in (None, labels) for index in indexes.values()):
        return {
            key: list(column.values()) if isinstance(column, Mapping) else column for key, column in columns.items()
        }
    for key, index in indexes.items():
        if index is None or len(set(index)) < len(index):
            cause = "has no index" if index is None else "repeats a label"
            detail = (
                f"The columns have different indexes, and {quote(key)} {cause}, so they cannot be aligned. Join "
                "them in one frame."
            )
            raise InvalidInput("misaligned_columns", detail, pointer("data", str(key)))
    notes.append(info("aligned_by_index", "The columns have different indexes, and were aligned by them."))
    return {
        key: [column.get(label) for label in labels] if isinstance(column, Mapping) else column.reindex(labels)
        for key, column in columns.items()
    }
