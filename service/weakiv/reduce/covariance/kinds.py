"""Every kind of covariance, declared once."""

from collections.abc import Callable
from dataclasses import dataclass

from weakiv.labels import listed
from weakiv.reduce.covariance import cluster, conley, cosines, hac, robust, shift_share
from weakiv.reduce.covariance.scores import Meat, Scorer
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.partition import ROWS, Partition
from weakiv.schemas.model import Covariance

_KERNELS = {
    "bartlett": "Bartlett",
    "parzen": "Parzen",
    "quadratic_spectral": "quadratic spectral",
    None: "Bartlett",
    "uniform": "uniform",
}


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
    kernels: tuple[str, ...] = ("bartlett", "parzen", "quadratic_spectral")
    """The default first."""
    has_factor: bool = True
    """Whether a small-sample factor is the default."""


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
            lambda c: f"robust to {'heteroskedasticity and ' * (not c.homoskedastic)}autocorrelation {_lags(c)}",
            hac.meat,
            hac.runs,
            may_have=("lags", "kernel", "time", "panel", "homoskedastic"),
        ),
        Kind(
            "driscoll_kraay",
            lambda c: f"Driscoll-Kraay {_lags(c)}",
            hac.meat,
            hac.runs,
            needs=("time",),
            may_have=("lags", "kernel"),
            streams=True,
        ),
        Kind(
            "ewc",
            lambda c: f"robust to autocorrelation, by {c.terms or 'a few'} equal-weighted cosines",
            cosines.meat,
            hac.runs,
            may_have=("terms", "time"),
        ),
        Kind(
            "conley",
            lambda c: (
                "robust to spatial correlation, by Conley's method"
                + (f" ({_KERNELS[c.kernel or 'uniform']} kernel, {c.cutoff_km:g} km)" if c.cutoff_km else "")
            ),
            conley.meat,
            conley.areas,
            needs=("latitude", "longitude", "cutoff_km"),
            may_have=("kernel",),
            kernels=("uniform", "bartlett"),
        ),
        Kind(
            "shift_share",
            lambda c: (
                "robust to shared sector shocks (Adão, Kolesár and Morales 2019)"
                + ", by sector clusters" * bool(c.sector_clusters)
                + ", at the level of the shocks (Borusyak, Hull and Jaravel 2022)" * bool(c.shocks)
            ),
            shift_share.meat,
            needs=("shares",),
            may_have=("sector_clusters", "shocks", "time"),
            has_factor=False,
        ),
    )
}
FIELDS = tuple(dict.fromkeys(field for kind in KINDS.values() for field in kind.needs + kind.may_have))
