"""What a reader finds in a valuation's report."""

import re

import pytest

import gasjax
from gasjax.models.desk.record import RECORDS
from gasjax.report.facts import market_facts, model_facts, term_facts
from gasjax.report.trust import how_far_to_trust
from tests.cases import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def desk():
    return gasjax.load_case(EXAMPLES / "desk.toml")


def test_the_record_that_reports_quote_is_that_of_the_manual():
    page = "".join((ROOT / "docs" / f"{n}.md").read_text("utf-8") for n in ("record", "locations"))
    for record in RECORDS.values():
        for size, ratio, low in zip(
            ("fast", "slow"), record.ratios, record.below_range, strict=True
        ):
            assert re.search(rf"\| {size} \|.* \| {ratio:.2f}( ± .*)? \| {low}% \| \d+% \|", page)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "At 80%, this one would earn 1,700"),
        ({}, "has never been scored"),
        ({"storage.end": "2027-12-01"}, "earned only 54%. At 54%, this one would earn 1,440"),
        ({"market.volatilities": None}, "At 58%, this one would earn 1,480"),
        ({"model.preset": "henry-hub-2024"}, "has no record. Name the hub's newest preset"),
        ({"model.preset": "henry-hub-2020"}, "Name the hub's newest preset"),
        ({"market.hub": "ttf", "model.preset": "ttf-2021-v2"}, "a rough guide only"),
        ({"market.hub": "peg"}, "no record of this model at PEG"),
        ({"market.hub": "nbp", "model.preset": "nbp-2021"}, "earned 42% of that forecast"),
        ({"market.location": "Waha", "market.basis": -1}, "without February 2021"),
        ({"model": {"kind": "spread", "preset": "henry-hub-2007"}}, 'use kind = "desk"'),
    ],
)
def test_trust_follows_the_hub_and_the_model(desk, changes, said):
    text = how_far_to_trust(desk.replace(changes), True, intrinsic=1000, net=1900, fixed=100)
    assert said in text
    assert "lock in 900.0 after the fixed cost" in text


def test_the_terms_are_given_as_the_numbers_that_were_used():
    case = gasjax.load_case(EXAMPLES / "pipeline_tariff.toml")
    facts = term_facts(case) | market_facts(case) | model_facts(case, None)
    assert facts["Gates"] == "at most 600,000 on 2027-07-01"
    assert "withdrawal of at most 300,000 each month from 2027-11-01" in facts["Limits"]
    assert facts["Curve"] == "taken as the settlement of 2027-02-26, in USD/MMBtu"
    assert facts["Model"] == "desk, with the preset henry-hub-2024-v2"
    assert model_facts(case, "Scenarios") == {"Model": "Scenarios, given in Python"}


def test_only_the_papers_models_show_its_hedges(small_value):
    assert "tangent" in small_value.summary()


def test_a_case_without_a_model_is_led_to_the_desk_model_of_its_hub(desk):
    with pytest.raises(gasjax.InputError, match='kind = "desk" and preset = "ttf-2021-v2"'):
        gasjax.value(desk.replace({"market.hub": "ttf", "model": None}))
