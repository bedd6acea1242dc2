"""Work that the analyses of a batch have in common, done once."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_USUAL_SPAN = 3
"""Robustness tables often alternate between two or three samples. A longer memory would hold more arrays of rows."""


class Cache:
    """Results of functions, each under the function itself and all of its arguments.

    The key is not the caller's to choose, so it cannot leave out something that the result depends on. The function
    must read nothing but its arguments, and nobody may change what it returns.

    A result is forgotten once `span` analyses in a row have not used it. A span of 0 switches the cache off.
    """

    def __init__(self, span: int = _USUAL_SPAN) -> None:
        self._span = span
        self._analysis = 0
        self._results: dict[Hashable, Any] = {}
        self._last_used: dict[Hashable, int] = {}

    def call(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        if not self._span:
            return function(*arguments)
        key = (function, _key(arguments))
        if key not in self._results:
            self._results[key] = function(*arguments)
        self._last_used[key] = self._analysis
        result: T = self._results[key]
        return result

    def next_analysis(self) -> None:
        self._analysis += 1
        for key, used in list(self._last_used.items()):
            if self._analysis - used > self._span:
                del self._results[key], self._last_used[key]


NO_CACHE = Cache(span=0)
"""For an analysis that stands alone."""


def _key(argument: object) -> Hashable:
    """An array of numbers is known by its contents, and an object such as a table by its identity."""
    if isinstance(argument, np.ndarray):
        return argument.dtype.str, argument.shape, hashlib.sha256(np.ascontiguousarray(argument).data).digest()
    if isinstance(argument, list | tuple):
        return tuple(map(_key, argument))
    return argument
