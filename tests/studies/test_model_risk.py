from dataclasses import replace

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.studies import model_risk
from gasjax.studies.backtest import past
from gasjax.studies.leases import Start, shifted
from tests.cases import small, with_model, within


@pytest.fixture(scope="module")
def case(sample_history):
    curve = sample_history.futures.loc["2007-03-12"].dropna()
    return small(market={"curve": curve, "spot": sample_history.spot["2007-03-12"]})


@pytest.fixture(scope="module")
def risk(case, sample_history):
    return gasjax.model_risk(case, sample_history, members=5)


def test_the_ensemble_equals_a_loop_of_single_valuations(risk, case, sample_history):
    fit = gasjax.calibrate(sample_history, end="2007-03-11", method="joint")
    base = with_model(case, fit.model | {"spikes": False})
    for _, member in risk.members.iterrows():
        changes = {
            f"model.{key}": member[key] for key in fit.parameters.filter(like="spot.", axis=0).index
        }
        single = gasjax.value(base.replace(changes))
        assert abs(single.value - member["value"]) < 0.05 * single.standard_error
        assert single.standard_error == pytest.approx(member["standard_error"], rel=0.02)


@pytest.mark.study
def test_the_estimates_wealth_on_history_is_the_backtests(case, sample_history):
    """In float64. In float32, rounding tips close moves of the fit, and this wealth by 0.2%."""
    case = case.replace(numerics={"precision": "float64"})
    risk = gasjax.model_risk(case, sample_history, members=2)
    replayed = gasjax.backtest(case, sample_history, [2007], lead=20, method="joint").years
    assert risk.base["wealth_hedged"] == pytest.approx(replayed.loc[2007, "wealth_hedged"], 1e-6)


def test_the_measures_are_ranges_over_the_base(risk):
    assert risk.pi1 == pytest.approx(np.ptp(risk.members["value"]) / risk.base["value"])
    assert risk.pi2 == pytest.approx(
        np.ptp(risk.members["wealth_hedged"]) / risk.base["wealth_hedged"]
    )
    assert risk.pi1 > 0.01
    drawn, *rejected = risk.draws.values()
    assert drawn - sum(rejected) == len(risk.members) == 5
    assert risk.driver.startswith("spot.")
    assert risk.to_html().count("<img") == 3


def test_the_kinds_are_printed_drawn_and_in_the_json(risk):
    levels = {"kind": ["spread", "return"], "method": ["joint"], "spikes": [False, True]}
    index = pd.MultiIndex.from_product(levels.values(), names=levels)
    risk = replace(risk, kinds=pd.DataFrame({"value": [1.0, 2, 3, 98.765]}, index))
    assert "98.765" in risk.summary()
    assert risk.to_html().count("<img") == 4
    assert risk.to_dict()["kinds"][3] == {
        "kind": "return",
        "method": "joint",
        "spikes": True,
        "value": 98.765,
    }


def test_a_zero_covariance_gives_no_risk(case, sample_history):
    risk = gasjax.model_risk(case, sample_history, members=3, scale=0)
    assert (risk.pi1, risk.pi2) == (0, 0)


def test_a_member_that_fails_is_reported_and_left_out(risk, case, sample_history, monkeypatch):
    built = []

    def break_the_second(case):
        built.append(gasjax.model_of(case))
        return eqx.tree_at(lambda m: m.spot.a2, built[-1], 50.0) if len(built) == 3 else built[-1]

    monkeypatch.setattr(model_risk, "model_of", break_the_second)
    broken = gasjax.model_risk(case, sample_history, members=5)
    assert broken.members["failed"].tolist() == [False, True, False, False, False]
    assert any("Member(s) 2 gave no number" in warning for warning in broken.warnings)
    assert broken.pi1 == pytest.approx(np.ptp(risk.members["value"].drop(2)) / risk.base["value"])


def test_the_futures_can_be_perturbed_too(case, sample_history):
    risk = gasjax.model_risk(case, sample_history, members=3, perturb=["futures", "spikes"])
    assert risk.members["futures.decay"].nunique() == 3
    assert "spot.a2" not in risk.members
    assert any("spikes parameters are not fitted here" in warning for warning in risk.warnings)


def test_the_likelihood_test_rejects_wide_draws(case, sample_history):
    assert gasjax.model_risk(case, sample_history, members=3, scale=2.5).draws["likelihood"] > 0
    loose = gasjax.model_risk(case, sample_history, members=3, scale=2.5, epsilon=0.5)
    assert loose.draws["likelihood"] == 0


@pytest.mark.study
def test_the_range_across_kinds_on_real_history(real_history):
    case = gasjax.paper_case("fast", 2012).replace(model={"spikes": True}, numerics={"paths": 1000})
    risk = gasjax.model_risk(case, real_history, 3, kinds=True, perturb=["spot", "spikes"])
    values = risk.kinds["value"].unstack("spikes")
    assert (values[True] > values[False]).all()
    assert values.loc[("spread", "joint"), True] == pytest.approx(risk.base["value"], rel=1e-3)
    assert risk.members["spikes.up.mean"].nunique() == 3
    assert risk.to_html().count("<img") == 4


@pytest.mark.study
def test_as_traded_on_real_history_the_cash_terms_are_drawn_too(real_history):
    prices = {"curve": real_history.futures.loc["2014-03-10"].dropna(), "date": "2014-03-12"}
    lease = {"start": "2014-04-01", "end": "2014-07-01"}
    case = small(storage=lease, market=prices, model={"timing": "traded"})
    risk = gasjax.model_risk(case, real_history, 4)
    assert risk.members["cash.echo"].nunique() == 4
    assert 0 < risk.pi1 < 0.5
    assert risk.pi2 > 0
    assert "traded timing" in risk.summary()


def test_members_lie_on_both_sides_of_a_cap_that_binds(case, sample_history):
    risk = gasjax.model_risk(case, sample_history, members=7, max_persistence=0.9)
    assert risk.base["spot.persistence"] == pytest.approx(0.9)
    assert risk.members["spot.persistence"].min() < 0.9 < risk.members["spot.persistence"].max()


def test_drivers_are_told_from_noise(risk):
    """Of 19 parameters that mean nothing, one looks clear in one study of twenty."""
    random, clear = np.random.default_rng(0), []
    for _ in range(200):
        members = pd.DataFrame(random.normal(size=(30, 20))).add_prefix("x")
        idle = replace(risk, members=members.rename(columns={"x0": "value"}))
        clear.append(bool(idle.clear_drivers))
    assert within(np.mean(clear), 0.05, (0.05 * 0.95 / 200) ** 0.5, 3)
    driven = replace(risk, members=members.assign(value=2 * members["x3"] + members["x0"]))
    assert driven.clear_drivers == ["x3", "x0"]


@pytest.fixture(scope="module")
def fast_2019(real_history):
    case = gasjax.paper_case("fast").replace(numerics={"paths": 500})
    return shifted(with_model(case, {"kind": "desk"}), real_history, Start(2019), lead=1)


@pytest.mark.check
def test_each_desk_member_is_valued_from_the_state_that_it_filters_itself(fast_2019, real_history):
    risk = gasjax.model_risk(fast_2019, real_history, 4, perturb=["spot", "spikes"], hedges=False)
    assert not any("not fitted here" in warning for warning in risk.warnings)
    assert risk.members["spikes.size"].nunique() == 4
    assert risk.members["spot.level_power"].max() <= 1
    earlier = past(real_history, fast_2019, 10)
    table = gasjax.calibrate(earlier, "desk").model
    drawn = [name for name in risk.members if "." in name]
    values, stale = [], []
    for _, member in risk.members.iterrows():
        case = with_model(fast_2019, table).replace({f"model.{key}": member[key] for key in drawn})
        stale.append(gasjax.value(case, hedges=False).value)
        # A book filters afresh for a morning that is not after the fit's last day.
        later = case.replace({"model.filter.cash_to": "2030-01-01"}).model.follow(earlier, None)
        quoted = np.datetime64(table["filter"]["morning"]["date"])
        state = later.on(quoted, np.datetime64(table["filter"]["futures_to"]))
        alone = gasjax.value(case.replace(model=state), hedges=False)
        assert within(member["value"], alone.value, alone.standard_error, 0.2)
        values.append(alone.value)
    assert risk.pi1 == pytest.approx(np.ptp(values) / risk.base["value"], abs=0.002)
    assert abs(np.subtract(stale, values)).max() > 0.03 * risk.base["value"]


@pytest.mark.study
def test_the_desks_report_has_the_draws_that_ran_and_its_other_form(fast_2019, real_history):
    risk = gasjax.model_risk(
        fast_2019, real_history, 6, perturb=["futures"], kinds=True, hedges=False
    )
    assert risk.members["futures.correlation"].min() >= 0
    assert "spot.memory" not in risk.members
    values = risk.kinds["value"].droplevel(["kind", "method"])
    assert values[True] == pytest.approx(risk.base["value"], rel=1e-3)
    assert abs(values[False] / values[True] - 1) > 0.005
    assert "Kinds of model" in risk.to_html()


@pytest.mark.study
@pytest.mark.parametrize("kind", ["factor", "three-factor"])
def test_the_factor_models_have_every_study_too(fast_2019, real_history, kind):
    case = with_model(
        fast_2019, gasjax.calibrate(real_history, kind, start="2009-03-01", end="2019-03-01").model
    )
    case = case.replace({"model.timing": "traded", "storage.end": "2019-10-01"})
    risk = gasjax.model_risk(case, real_history, 3, perturb=["spot", "futures"])
    assert 0 < risk.pi1 < 0.5
    year = gasjax.backtest(case, real_history, [2019]).years.loc[2019]
    assert year["value"] == pytest.approx(risk.base["value"], rel=0.3)
