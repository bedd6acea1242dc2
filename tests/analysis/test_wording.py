"""What the summary says, and that no two parts of an answer disagree."""

import numpy as np
import pytest

import weakiv
from weakiv.labels import holds, sign_of


def study(seed, n=800, k=1, strength=0.5, groups=40, effect=1.0):
    rng = np.random.default_rng(seed)
    z, (v, e) = rng.normal(size=(k, n)), rng.normal(size=(2, n))
    x = strength * z.sum(axis=0) + v
    data = {"y": effect * x + 0.7 * v + 0.7 * e, "x": x, "g": np.arange(n) % groups}
    return data | {f"z{i}": each for i, each in enumerate(z)}, f"y ~ 1 | x ~ {' + '.join(f'z{i}' for i in range(k))}"


def heavy():
    data, formula = study(0, strength=0)
    z = data["z0"] * np.where(data["g"] == 7, 20, 1)
    return data | {"z0": z, "x": data["x"] + 0.1 * z, "y": data["y"] + 0.1 * z}, formula, {"type": "cluster", "by": "g"}


CASES = {
    "strong": study(0),
    "moderate": study(0, strength=0.08),
    "no sign": study(1, k=3, effect=0),
    "nothing": study(1, strength=0),
    "few clusters": (*study(0, groups=12), {"type": "cluster", "by": "g"}),
    "one cluster": heavy(),
}
SUMMARIES = {
    "strong": (
        "If the instrument is valid, the effect of 'x' on 'y' is positive: between 0.920 and 1.17 at 95% confidence, "
        "with a 2SLS estimate of 1.06. The instrument is strong (small-sample F 278.7, critical value 23.5): 2SLS's "
        "median bias is at most 1% of the worst case."
    ),
    "moderate": (
        "If the instrument is valid, the effect of 'x' on 'y' is positive: between 0.512 and 1.63 at 95% confidence, "
        "with a 2SLS estimate of 1.23. The instrument is weak (small-sample F 16.1, critical value 23.5): a median "
        "bias of up to 19% of the worst case cannot be ruled out."
    ),
    "no sign": (
        "If the instruments are valid, the sign of the effect of 'x' on 'y' is not settled: between -0.113 and 0.0470"
        " at 95% confidence, with a 2SLS estimate of -0.0262. The instruments are strong (small-sample F 221.8, "
        "critical value 9.9): 2SLS's bias is at most 1% of the worst case."
    ),
    "nothing": (
        "The data rule out no value for the effect of 'x' on 'y' at 95% confidence. The instrument is weak "
        "(small-sample F 0.7, critical value 23.5): 2SLS may be as biased as OLS."
    ),
    "few clusters": (
        "If the instrument is valid, the effect of 'x' on 'y' is positive: between 0.920 and 1.18 at 95% confidence, "
        "with a 2SLS estimate of 1.06. The instrument is strong (small-sample F 618.2, critical value 38.5): 2SLS's "
        "median bias is at most 1% of the worst case. We use small-sample methods, because there are 12 clusters."
    ),
    "one cluster": (
        "If the instrument is valid, the sign of the effect of 'x' on 'y' is not settled: between -16.7 and 1.29 at "
        "95% confidence, with a 2SLS estimate of 1.10. There are 40 clusters, which count as about one: too few to "
        "tell how strong the instrument is (small-sample F 85.0, critical value 1,207.0). The result rests on 'g=7': "
        "without it the estimate is 1.17 and the effective F falls from 647.7 to 21.1. By contrast, the published "
        "test passes (effective F 647.7, critical value 23.1), because it takes the sample to be large."
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_summary(name):
    assert weakiv.analyze(*CASES[name]).recommendation.summary == SUMMARIES[name]


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "html"])
def test_a_unit_that_carries_the_result_is_named_in_every_format(format):
    assert "rests on" in " ".join(weakiv.render(weakiv.analyze(*heavy()), format).split())


@pytest.mark.parametrize("seed", range(40))
def test_no_two_parts_disagree_and_the_brief_answer_is_the_same(seed):
    rng = np.random.default_rng(seed)
    design = [rng.choice(each).item() for each in ((60, 300, 1500), (1, 2, 6), (0.02, 0.1, 0.6), (8, 30), (0, 1))]
    arguments = (*study(seed, *design), [None, "iid", {"type": "cluster", "by": "g"}][seed % 3])
    result = weakiv.analyze(*arguments)
    advice, (chosen,) = result.recommendation, [row for row in result.inference if row.recommended]
    (own,) = advice.estimates
    assert advice.summary.startswith(advice.headline)
    assert len(advice.summary.split()) <= 125
    assert (chosen.method, chosen.intervals, chosen.valid) == (advice.inference, own.intervals, True)
    assert own.estimate is None or holds(chosen, own.estimate)
    assert (own.estimate is not None) == (chosen.shape == "bounded" or advice.verdict == "strong")
    assert (" is positive: " in advice.headline or " is negative: " in advice.headline) == (
        chosen.shape == "bounded" and sign_of(chosen) is not None
    )
    assert advice.verdict != "strong" or " weak (" not in advice.summary
    assert len({note.code for note in result.notes}) == len(result.notes)
    assert weakiv.analyze(*arguments, {"detail": "advice"}).recommendation == advice
