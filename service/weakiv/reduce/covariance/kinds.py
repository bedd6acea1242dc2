"""Every kind of covariance, declared once."""

from collections.abc import Callable
from dataclasses import dataclass

from weakiv.labels import listed
from weakiv.reduce.covariance import cluster, cosines, hac, robust
from weakiv.reduce.covariance.scores import Meat, Scorer
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.partition import ROWS, Partition
from weakiv.schemas.model import Covariance

_KERNELS = {"bartlett": "Bartlett", "parzen": "Parzen", "quadratic_spectral": "quadratic spectral", None: "Bartlett"}


@dataclass(frozen=True)
class Kind:
    name: str
    words: Callable[[Covariance], str]
    meat: Callable[[Source, Scorer], Meat]
    partitions: Callable[[Source], list[Partition]] = lambda source: [ROWS]
    """Its independent units, in each dimension."""
    needs: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ()
    streams: bool = False
    """Whether sums over chunks of rows give it."""


def _lags(covariance: Covariance) -> str:
    return "" if covariance.lags is None else f"({_KERNELS[covariance.kernel]} kernel, {covariance.lags} lags)"


def _adjusted(covariance: Covariance, letters: str) -> str:
    return f" ({letters}{covariance.adjustment[-1]})" if covariance.adjustment in ("hc2", "hc3") else ""


KINDS = {
    kind.name: kind
    for kind in (
        Kind(
            "robust",
            lambda c: "robust to heteroskedasticity" + _adjusted(c, "HC"),
            robust.meat,
            may_have=("adjustment",),
            streams=True,
        ),
        Kind("iid", lambda _: "homoskedastic", robust.homoskedastic_meat, streams=True),
        Kind(
            "cluster",
            lambda c: (f"clustered by {listed(c.by)}" if c.by else "clustered") + _adjusted(c, "CR"),
            cluster.meat,
            lambda source: [Partition("cluster", by) for by in source.covariance.clusters],
            needs=("by",),
            may_have=("adjustment",),
            streams=True,
        ),
        Kind(
            "hac",
            lambda c: f"robust to heteroskedasticity and autocorrelation {_lags(c)}",
            hac.meat,
            hac.runs,
            may_have=("lags", "kernel", "time", "panel"),
        ),
        Kind(
            "driscoll_kraay",
            lambda c: f"Driscoll-Kraay {_lags(c)}",
            hac.meat,
            hac.runs,
            needs=("time",),
            may_have=("lags", "kernel"),
        ),
        Kind(
            "ewc",
            lambda c: f"robust to autocorrelation, by {c.terms or 'a few'} equal-weighted cosines",
            cosines.meat,
            hac.runs,
            may_have=("terms", "time"),
        ),
    )
}
FIELDS = tuple(dict.fromkeys(field for kind in KINDS.values() for field in kind.needs + kind.may_have))
