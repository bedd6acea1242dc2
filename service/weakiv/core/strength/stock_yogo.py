"""Critical values of Stock and Yogo (2005) for the Cragg-Donald F. They hold under iid errors only."""

import tomllib
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from scipy import special

from weakiv.numerics.roots import find_root

TABLE_ALPHA = 0.05


@lru_cache(maxsize=1024)
def bias_concentration(k: int, tau: float) -> float:
    """μ²/k at which 2SLS has `tau` of the bias of OLS, for one regressor and k ≥ 2.

    The relative bias is 1F1(1; k/2; -μ²/2) (Skeels and Windmeijer 2018).
    """
    return find_root(lambda x: float(special.hyp1f1(1, k / 2, -k * x / 2)) - tau, 0.0, 2 / tau, 1e-10 / tau)


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("stock_yogo.toml").read_text())


def tabulated(estimator: str, criterion: str, m: int, k: int) -> dict[float, float]:
    """The 5% critical value for each threshold; empty where the tables have no entry."""
    table = _tables().get(estimator, {}).get(criterion, {})
    values = table.get(f"m{m}", {}).get(str(k))
    return dict(zip(table["thresholds"], values, strict=True)) if values else {}
