"""Shift-share designs at the level of the shocks, and with shares that are fixed over a panel."""

import numpy as np
import pytest

import weakiv


def study(regions, sectors, periods=1):
    rng = np.random.default_rng(sectors)
    shares = np.tile(rng.dirichlet(np.full(sectors, 0.1), regions), (periods, 1))
    shocks, period = rng.normal(size=(periods, sectors)), np.repeat(np.arange(periods), regions)
    z, v = np.vecdot(shares, shocks[period]), rng.normal(size=len(period))
    data = {
        "z": z,
        "x": 3 * z + v,
        "y": 3 * z + 2 * v + rng.normal(size=len(z)),
        "t": period,
        "r": np.tile(np.arange(regions), periods),
    }
    return data | {f"s{i}": each for i, each in enumerate(shares.T)}, shares, shocks


def tsls(result):
    row = next(each for each in result.estimates if each.estimator == "tsls")
    return row.estimate, row.std_error


def test_more_sectors_than_regions_is_the_regression_of_the_sectors_averages():
    data, shares, (shocks,) = study(60, 150)
    size = shares.sum(axis=0)
    averages = {name: shares.T @ (data[name] - data[name].mean()) / size for name in "xy"}
    plain = weakiv.analyze(
        averages | {"g": shocks, "size": size}, {"formula": "y ~ 1 | x ~ g", "weights": "size"}, {"small_sample": False}
    )
    covariance = {"type": "shift_share", "shares": "s*", "shocks": shocks.tolist()}
    assert tsls(weakiv.analyze(data, "y ~ 1 | x ~ z", covariance)) == pytest.approx(tsls(plain))
    for change, code in (
        ({"shocks": None}, "too_many_shares"),
        ({"shocks": shocks[::-1].tolist()}, "shocks_do_not_fit"),
        ({"shocks": [1, 2]}, "wrong_shape"),
    ):
        with pytest.raises(weakiv.WeakIVError) as refusal:
            weakiv.analyze(data, "y ~ 1 | x ~ z", covariance | change)
        assert refusal.value.code == code


def test_fixed_shares_are_a_share_for_each_sector_in_each_period():
    data, shares, shocks = study(200, 30, 3)
    wide = {f"p{t}_{i}": each * (data["t"] == t) for t in range(3) for i, each in enumerate(shares.T)}
    formula, covariance = "y ~ 1 | r + t | x ~ z", {"type": "shift_share", "shares": "s*"}
    by_hand = weakiv.analyze(
        data | wide, formula, {"type": "shift_share", "shares": list(wide), "sector_clusters": [*range(30)] * 3}
    )
    assert tsls(weakiv.analyze(data, formula, covariance | {"time": "t"})) == pytest.approx(tsls(by_hand))
    given = weakiv.analyze(data, formula, covariance | {"time": "t", "shocks": shocks.tolist()})
    assert tsls(given) == pytest.approx(tsls(by_hand))
    with pytest.raises(weakiv.WeakIVError, match=r"covariance\.time"):
        weakiv.analyze(data, formula, covariance)
