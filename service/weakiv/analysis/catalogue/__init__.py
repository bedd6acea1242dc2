"""Every method, declared once. Labels, citations, defaults, notes and costs all follow from here.

`python -m weakiv.analysis.catalogue` prints the table of methods that docs/methods.md holds.
"""

from typing import Any

from weakiv.analysis.catalogue.described import DESCRIBED
from weakiv.analysis.catalogue.estimators import ESTIMATORS
from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.catalogue.method import ROWS, Described, Method
from weakiv.analysis.catalogue.statistics import FIRST_STAGE, SPECIFICATION
from weakiv.analysis.catalogue.strength import OUR_STATISTICS, STATISTICS, STRENGTH_TESTS

TABLES: dict[str, list[Method[Any]]] = {
    "estimates": list(ESTIMATORS.values()),
    "weak_instrument_tests": list(STRENGTH_TESTS.values()),
    "inference": list(TESTS.values()),
    "specification_tests": list(SPECIFICATION.values()),
}
_METHODS = [*FIRST_STAGE.values(), *(method for methods in TABLES.values() for method in methods)]
_ALL: list[Method[Any] | Described] = [*_METHODS, *DESCRIBED.values()]
_LABELS_AND_SOURCES = {method.name: (method.label, method.source) for method in _ALL} | STATISTICS
NAMES = {name: label for name, (label, _) in _LABELS_AND_SOURCES.items()}
SOURCES = {name: source for name, (_, source) in _LABELS_AND_SOURCES.items() if source}
OURS = {method.name: method.ours for method in _ALL if method.ours} | OUR_STATISTICS


def method_name(method: str, estimator: str | None = None) -> str:
    return NAMES[method] + (f" ({NAMES[estimator]})" if estimator else "")


def needs_rows(name: str) -> bool:
    return any(need.words == ROWS.words for method in _METHODS if method.name == name for need in method.needs)


def manual_table() -> str:
    lines = ["| table | name | method | needs | source |", "|---|---|---|---|---|"]
    for table, methods in TABLES.items():
        entries: list[tuple[Method[Any] | Described, str]] = [
            (method, ", ".join(need.words for need in method.needs)) for method in methods
        ]
        entries += [(each, each.needs) for each in DESCRIBED.values() if each.table == table]
        for i, (method, needs) in enumerate(entries):
            first = f"`{table}`" if i == 0 else ""
            source = f"ours, after {method.source}" if method.ours else method.source or ""
            lines.append(f"| {first} | `{method.name}` | {method.label} | {needs} | {source} |")
    return "\n".join(lines)
