"""What cannot derive from the declarations is held to them."""

import inspect
from typing import get_args

import pytest

import weakiv
from tests.support import ROOT
from weakiv.analysis import catalogue
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.schemas import base, responses
from weakiv.schemas.model import FileOptions
from weakiv.tables.formats import known


def choices(model, field):
    return set(get_args(model.model_fields[field].annotation))


def test_the_schema_names_the_methods_of_the_catalogue():
    def names(table):
        run = {getattr(each, "asked_as", None) or each.name for each in catalogue.TABLES[table]}
        return run | {each.name for each in catalogue.DESCRIBED.values() if each.table == table}

    assert set(get_args(base.EstimatorName)) == names("estimates")
    assert set(get_args(base.InferenceName)) == names("inference")
    assert choices(responses.WeakInstrumentRow, "method") == names("weak_instrument_tests")
    assert choices(responses.SpecificationRow, "method") == names("specification_tests")
    assert catalogue.FIRST_STAGE.keys() <= responses.FirstStageRow.model_fields.keys()
    assert choices(weakiv.Covariance, "type") == KINDS.keys()


def test_the_manual_lists_every_method_covariance_and_format():
    assert catalogue.manual_table() in (ROOT / "docs/methods.md").read_text()
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("data.md", "models.md"))
    assert all(f"`{name}`" in manual for name in KINDS)
    assert all(name in manual for name in known.NAMES)


@pytest.mark.parametrize("declared", known.FORMATS, ids=lambda each: each.kind)
def test_every_format_has_its_reader_and_real_options(declared):
    assert callable(declared.load())
    assert set(declared.options) <= FileOptions.model_fields.keys()


@pytest.mark.parametrize("name", ["analyze", "statistics", "simulate"])
def test_every_way_to_call_shows_one_signature(name):
    local = inspect.signature(getattr(weakiv, name))
    assert list(local.parameters)[:3] == ["data", "model", "covariance"]
    for client in (weakiv.Client(), weakiv.AsyncClient()):
        assert inspect.signature(getattr(client, name)) == local
