"""Pick rows out of an analysis, and compare two analyses."""

import pytest

import weakiv

TABLES = ("first_stage", "estimates", "weak_instrument_tests", "inference", "specification_tests", "instruments")


def analyze(*arguments, **more):
    """In process, as the same plain dict that the server gives."""
    return weakiv.analyze(*arguments, **more).model_dump()


def rows(table, **fields):
    return [each for each in table if all(each[name] == value for name, value in fields.items())]


def row(table, **fields):
    (found,) = rows(table, **fields)
    return found


def codes(result):
    return {note["code"] for note in result["notes"]}


def note(result, code):
    return " ".join(each["message"] for each in rows(result["notes"], code=code))


def ends(inference_row):
    return [end for piece in inference_row["intervals"] for end in (piece["lower"], piece["upper"])]


def covers(inference_row, b):
    return any(
        (piece["lower"] is None or piece["lower"] <= b) and (piece["upper"] is None or b <= piece["upper"])
        for piece in inference_row["intervals"]
    )


def assert_close(actual, expected, rel=1e-9, ignore=(), path=""):
    """Nested dicts and lists. A figure near zero is compared to `rel` / 100, a p-value to `rel`."""
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys(), path
        for name in expected.keys() - set(ignore):
            assert_close(actual[name], expected[name], rel, ignore, f"{path}/{name}")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), path
        for i, pair in enumerate(zip(actual, expected, strict=True)):
            assert_close(*pair, rel, ignore, f"{path}/{i}")
    elif isinstance(expected, float):
        assert actual == pytest.approx(expected, rel=rel, abs=rel if path.endswith("p_value") else rel / 100), path
    else:
        assert actual == expected, path


def assert_same_but_for_ivreg2s_count(dummies, absorbed, rel=1e-9, tables=TABLES):
    """ivreg2's J, LM and C statistics count absorbed levels, and not dummies. Counted, they agree."""
    assert_same_results(dummies, absorbed, rel, tables=[each for each in tables if each != "specification_tests"])
    ratios = []
    for ours, expected in zip(dummies["specification_tests"], absorbed["specification_tests"], strict=True):
        if ours["method"] in ("hansen_j", "underidentification_lm", "endogeneity"):
            ratios.append(ours["statistic"] / expected["statistic"])
            assert ratios[-1] < 1.06 or f"gives {expected['statistic']:.3f}" in ours["caution"]
        else:
            assert_close(ours, expected, rel)
    assert ratios == pytest.approx(ratios[:1] * len(ratios), rel=rel)


def assert_same_results(actual, expected, rel=1e-9, ignore=(), tables=TABLES):
    assert expected["estimates"]
    for table in tables:
        assert_close(actual[table], expected[table], rel, ignore, table)
    wordy = ("summary", "headline", "estimates", "max_relative_bias", "published")  # their figures are in the tables
    assert_close(actual["recommendation"], expected["recommendation"], ignore=wordy)
