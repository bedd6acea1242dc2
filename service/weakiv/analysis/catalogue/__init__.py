"""Every method, declared once. Labels, citations, defaults, notes and costs all follow from here.

`python -m weakiv.analysis.catalogue` prints the table of methods that docs/methods.md holds.
"""

from typing import Any

from weakiv.analysis.catalogue.estimators import ESTIMATORS
from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.catalogue.method import ROWS, Method
from weakiv.analysis.catalogue.statistics import FIRST_STAGE, SPECIFICATION
from weakiv.analysis.catalogue.strength import OUR_STATISTICS, STATISTICS, STRENGTH_TESTS

TABLES: dict[str, list[Method[Any]]] = {
    "estimates": list(ESTIMATORS.values()),
    "weak_instrument_tests": list(STRENGTH_TESTS.values()),
    "inference": list(TESTS.values()),
    "specification_tests": list(SPECIFICATION.values()),
}
_METHODS = [*FIRST_STAGE.values(), *(method for methods in TABLES.values() for method in methods)]
_DESCRIBED = {method.name: (method.label, method.source) for method in _METHODS} | STATISTICS
NAMES = {name: label for name, (label, _) in _DESCRIBED.items()}
SOURCES = {name: source for name, (_, source) in _DESCRIBED.items() if source}


OURS = {method.name: method.ours for method in _METHODS if method.ours} | OUR_STATISTICS


def method_name(method: str, estimator: str | None = None) -> str:
    return NAMES[method] + (f" ({NAMES[estimator]})" if estimator else "")


def needs_rows(name: str) -> bool:
    return any(need.words == ROWS.words for method in _METHODS if method.name == name for need in method.needs)


def manual_table() -> str:
    lines = ["| table | name | method | needs | source |", "|---|---|---|---|---|"]
    for table, methods in TABLES.items():
        for i, method in enumerate(methods):
            needs, first = ", ".join(need.words for need in method.needs), f"`{table}`" * (i == 0)
            source = "ours, after " * bool(method.ours) + (method.source or "")
            lines.append(f"| {first} | `{method.name}` | {method.label} | {needs} | {source} |")
    return "\n".join(lines)
