"""The summary of each published study, word for word."""

import json
from pathlib import Path

import pytest

import weakiv

STUDIES = json.loads(Path(__file__).with_name("summaries.json").read_text())


@pytest.mark.parametrize("name", STUDIES)
def test_the_summary(reference, name):
    study = STUDIES[name]
    summary = weakiv.analyze(reference / study["file"], *study["arguments"]).recommendation.summary
    assert summary == study["summary"]
    assert len(summary.split()) <= 125
