"""The Python interface: in process, and over HTTP, with the arguments that the two share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from weakiv.client.http import AsyncClient, Client

__all__ = ["AsyncClient", "Client"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'weakiv.client' has no attribute {name!r}")
    from weakiv.client import http  # loads httpx, which work in process does not need

    return getattr(http, name)
