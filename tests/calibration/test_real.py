"""Fits to Henry Hub's history."""

from dataclasses import replace

import numpy as np
import pytest
from arch.univariate import GARCH, LS

import gasjax
from bench import presets
from gasjax.models.kinds import model_table
from gasjax.models.presets import load_preset
from tests.cases import small, with_model

PAPER = {"start": "1997-01-07", "end": "2007-03-31"}
study = pytest.mark.study


class CappedGarch(GARCH):
    def constraints(self):
        rows, limits = super().constraints()
        return rows, np.append(limits[:-1], -0.999)


def arch_likelihood(fit, orders, joint):
    """`arch` on the same rows, from the same start-up variance. It is given percentages."""
    likelihood = fit._fit.neighbours.likelihood
    target, regressors = likelihood.target[likelihood.real], likelihood.regressors[likelihood.real]
    if not joint:
        target, regressors = target - regressors @ np.linalg.lstsq(regressors, target)[0], None
    model = LS(100 * target, regressors, constant=False, rescale=False)
    model.volatility = CappedGarch(orders[0], 0, orders[1])
    found = model.fit(
        disp="off", backcast=1e4 * likelihood.first_variance, tol=1e-9, show_warning=False
    )
    return found.loglikelihood + len(target) * np.log(100)


def check_against_arch(history, kind, method, end, orders=(1, 1)):
    window = {"start": f"{end - 10}-04-01", "end": f"{end}-03-31"}
    fit = gasjax.calibrate(history, kind, method=method, garch=orders, contracts=4, **window)
    theirs = arch_likelihood(fit, orders, method == "joint")
    assert theirs - 0.01 <= fit.diagnostics["spot"]["log_likelihood"] < theirs + 5


@pytest.mark.parametrize("method", ["joint", "two-stage"])
@pytest.mark.parametrize(("kind", "end"), [("return", 2007), ("spread", 2014), ("spread", 2024)])
def test_the_likelihood_is_at_least_that_of_arch(real_history, kind, method, end):
    check_against_arch(real_history, kind, method, end)


@study
@pytest.mark.parametrize("orders", [(1, 1), (2, 1), (1, 2)])
def test_the_same_on_every_window_and_with_more_lags(real_history, orders):
    for end in range(2007, 2025):
        for kind in "spread", "return":
            check_against_arch(real_history, kind, "joint", end, orders)


@pytest.mark.parametrize(
    ("settings", "printed"),
    [
        ({"keep_spikes": True}, [-0.0049, 0.278, 0.435, 2.34e-5, 0.149, 0.851]),
        ({}, [-0.0054, 0.386, 0.436, 1.36e-5, 0.101, 0.890]),
        ({"method": "joint"}, [-0.0035, 0.595, 0.376, 1.37e-5, 0.154, 0.845]),
    ],
)
def test_the_return_model_on_the_papers_window(real_history, settings, printed):
    """The figures are `arch`'s, whose cap on persistence is 1."""
    fit = gasjax.calibrate(real_history, "return", max_persistence=0.99999, **PAPER, **settings)
    assert list(fit.model["spot"].values())[:6] == pytest.approx(printed, rel=0.012)


def test_the_papers_counts_of_downward_spikes(real_history):
    fit = gasjax.calibrate(real_history, start="1997-01-07", end="2013-11-30", contracts=4)
    assert fit.spike_days["down"][["Sep", "Oct", "Nov", "Dec"]].tolist() == [5, 21, 31, 9]


def test_prices_in_cents_give_the_same_fit(real_history):
    window = real_history.between("2007-01-01", "2013-03-31")
    cents = replace(window, spot=100 * window.spot, futures=100 * window.futures)
    usual, other = (gasjax.calibrate(each).parameters for each in (window, cents))
    assert (abs(usual["estimate"] - other["estimate"]) <= 1e-3 * usual["standard_error"]).all()
    curve = usual["estimate"].filter(like="futures").iloc[[0, 1, 2, 5]]
    assert curve.tolist() == pytest.approx([0.50, 0.17, 1.40, 0.75], abs=0.015)


@study
@pytest.mark.parametrize("kind", ["spread", "return"])
@pytest.mark.parametrize("settings", [{"method": "joint"}, {}, {"timing": "traded"}], ids=str)
def test_every_ten_year_window_gives_a_usable_model(real_history, kind, settings):
    for end in range(2007, 2025):
        window = {"start": f"{end - 10}-04-01", "end": f"{end}-03-31"}
        fit = gasjax.calibrate(real_history, kind, **settings, **window)
        result = gasjax.value(with_model(small(), fit.model | {"spikes": False}))
        assert 0 < result.value < 400, end
        assert result.standard_error < 0.01 * result.value, end
        assert max(result.guards.values()) < 0.01, end


@study
@pytest.mark.parametrize("kind", ["spread", "return"])
@pytest.mark.parametrize("timing", ["paper", "traded"])
def test_the_2020_preset_is_what_its_command_gives(real_history, kind, timing):
    window = {"start": "2010-04-01", "end": "2020-03-31"}
    model, preset = (
        gasjax.calibrate(real_history, kind, timing=timing, **window).model,
        load_preset("gasjax.models.joint", "henry-hub-2020"),
    )
    assert model["futures"] == pytest.approx(preset["futures"], rel=1e-3)
    assert model["spot"] | preset[timing][kind] == pytest.approx(model["spot"], rel=1e-3)
    if timing == "traded":
        assert model["cash"] == pytest.approx(preset[timing]["cash"][kind], rel=1e-3)


@study
@pytest.mark.parametrize("kind", ["factor", "three-factor"])
def test_a_fitted_factor_model_values_a_lease(real_history, kind):
    fit = gasjax.calibrate(real_history, kind, start="2010-04-01", end="2020-03-31")
    assert fit._fit.curve.modelled[1:] == pytest.approx(fit._fit.curve.empirical[1:], rel=0.7)
    result = gasjax.value(with_model(small(), fit.model))
    assert result.intrinsic < result.value < 400


@study
@pytest.mark.parametrize("name", presets.PRESETS)
def test_the_newest_presets_are_what_their_script_gives(market_data, name):
    made, shipped = presets.preset(name), load_preset("gasjax.models.desk", name)
    assert made["futures"]["spreads"] == 1
    assert made["spreads"].pop("months") == pytest.approx(shipped["spreads"]["months"], rel=0.01)
    for part in "futures", "level", "spot", "spreads", "spikes":
        expected = {key: shipped[part][key] for key in made[part]}
        assert made[part] == pytest.approx(expected, rel=0.01, abs=1e-3), part


@study
def test_the_storm_of_2021_leaves_the_volatility_of_later_months_alone(real_history):
    """Cash went from 3 to 24 and back in two weeks."""
    table = gasjax.calibrate(real_history, "desk", start="2011-01-01", end="2020-12-31").model
    states = model_table(table).follow(real_history, None)
    before, peak, after = (
        states.on(np.datetime64(day), np.datetime64(day) - 1)
        for day in ("2021-02-03", "2021-02-18", "2021-03-03")
    )
    assert peak["spikes"]["today"] + peak["filter"]["morning"]["spike"] > 1
    assert abs(peak["filter"]["morning"]["spike"]) > 5 * abs(after["filter"]["morning"]["spike"])
    for state in peak, after:
        assert state["spot"]["usual"] < 1.15 * before["spot"]["usual"]
