"""Every kind of covariance, declared once."""

from collections.abc import Callable
from dataclasses import dataclass

from weakiv.labels import listed
from weakiv.reduce.covariance import cluster, hac, robust
from weakiv.reduce.covariance.scores import Meat, Scorer
from weakiv.reduce.sources.source import Source
from weakiv.schemas.model import Covariance

_KERNELS = {"bartlett": "Bartlett", "parzen": "Parzen", "quadratic_spectral": "quadratic spectral", None: "Bartlett"}


@dataclass(frozen=True)
class Kind:
    name: str
    words: Callable[[Covariance], str]
    meat: Callable[[Source, Scorer], Meat]
    needs: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ()
    streams: bool = False
    """Whether sums over chunks of rows give it."""


def _lags(covariance: Covariance) -> str:
    return "" if covariance.lags is None else f"({_KERNELS[covariance.kernel]} kernel, {covariance.lags} lags)"


KINDS = {
    kind.name: kind
    for kind in (
        Kind("robust", lambda _: "robust to heteroskedasticity", robust.meat, streams=True),
        Kind("iid", lambda _: "homoskedastic", robust.homoskedastic_meat, streams=True),
        Kind(
            "cluster",
            lambda c: f"clustered by {listed(c.by)}" if c.by else "clustered",
            cluster.meat,
            needs=("by",),
            streams=True,
        ),
        Kind(
            "hac",
            lambda c: f"robust to heteroskedasticity and autocorrelation {_lags(c)}",
            hac.meat,
            needs=("lags",),
            may_have=("kernel", "time", "panel"),
        ),
        Kind("driscoll_kraay", lambda c: f"Driscoll-Kraay {_lags(c)}", hac.meat, ("time", "lags"), ("kernel",)),
    )
}
