"""Seeded batches of models that resemble each other, as those of a robustness table do."""

import random

import numpy as np
import polars as pl

from tests.support.designs import study

GAPPED = ("y2", "w2", "z2", "weight", "school")


def panel(seed):
    """Shuffled, with missing years, and with missing values in other rows for each of `GAPPED`."""
    rng = np.random.default_rng(seed)
    data, n = study(seed, n=600, k=2, strength=0.6, years=10), 600
    data |= {
        "y2": data["y"] + rng.normal(size=n),
        "wave": 5 * data["year"],
        "school": rng.integers(0, 25, n).astype(float),
        "female": np.arange(n) // 10 % 2,
        "rare": 1.0 * (rng.random(n) < 0.15),
        "code": rng.choice(["250.0", "250.00", "7"], n),
        **{f"c{i}": rng.normal(size=n) for i in range(31)},
    }
    for name in GAPPED:
        data[name] = np.where(rng.random(n) < 0.04, np.nan, data[name])
    return pl.DataFrame(data).fill_nan(None)[rng.permutation(n)[:570]]


def _formula_request(draw):
    controls = draw.choice(["1", "w1", "w1 + w2", "l(w1)", "l(w2, 1:2) + rare", "C(code)", "rare + c*"])
    effects = draw.choice(["", "school |", "firm + year |", "firm + school |"])
    formula = f"{draw.choice(['y', 'y2'])} ~ {controls} | {effects} x ~ {draw.choice(['z1', 'z1 + z2', 'z1 + rare'])}"
    model = {"formula": formula, "time": draw.choice(["year", "wave"]), "panel": "firm"}
    model["filter"] = draw.choice([None, None, "female == 0", "female == 1", "w2 > -1", "l(w1) < 1"])
    model["weights"] = draw.choice([None, None, "weight", "copies"])
    covariance = draw.choice(
        ["robust", "iid", {"type": "cluster", "by": "firm"}, {"type": "cluster", "by": "school"}, {"type": "hac"}]
    )
    return {"model": model, "covariance": covariance}


def _stata_line(draw):
    controls = draw.choice(["", "w1", "w2 square", "L.w1", "lagged"])
    rows = draw.choice(["", "if female == 0", "if female == 1", "if w2 > -1"])
    weights = draw.choice(["", "", "[aw=weight]"])
    options = draw.choice(["absorb(school)", "absorb(school) cluster(firm)", "absorb(firm year) robust"])
    if draw.random() < 0.25:
        return f"ivreg2 y {controls} (x = z1) {rows}, {draw.choice(['bw(3) robust', 'dkraay(2)'])}"
    return f"ivreghdfe {draw.choice(['y', 'y2'])} {controls} (x = z1) {rows} {weights}, {options}"


def _r_call(draw):
    rows = draw.choice(["d", "subset(d, female == 0)", "subset(d, female == 1)"])
    return f"feols({draw.choice(['y', 'y2'])} ~ {draw.choice(['w1', 'w2'])} | school | x ~ z1, data = {rows})"


def _script(lines, is_model):
    """Its request, and one for each model alone. The other models' lines are left blank, so the numbers stay."""
    models = [i for i, line in enumerate(lines) if is_model(line)]
    alone = [["" if j in models and j != i else line for j, line in enumerate(lines)] for i in models]
    return {"model": {"formula": "\n".join(lines)}}, [{"model": {"formula": "\n".join(each)}} for each in alone]


def random_batch(seed):
    """Pairs of a request, and the requests that give its members one at a time."""
    draw = random.Random(seed)
    do_file = ["xtset firm year", "gen square = w1^2", "gen lagged = L.w2", _stata_line(draw), _stata_line(draw)]
    do_file += [draw.choice(["keep if year > 1", "replace w1 = 2 * w1 if female", "xtset firm wave, delta(5)"])]
    do_file += [_stata_line(draw), _stata_line(draw)]
    r_script = ["d <- read.csv('d.csv')", _r_call(draw), _r_call(draw)]
    batch = [(request, [request]) for request in (_formula_request(draw) for _ in range(6))]
    batch += [_script(do_file, lambda line: line.startswith("iv")), _script(r_script, lambda line: "feols" in line)]
    draw.shuffle(batch)
    return batch
