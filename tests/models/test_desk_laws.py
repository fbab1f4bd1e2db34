"""The desk model's spreads and spikes, against plain NumPy and against quadrature."""

import datetime as dt
import tomllib

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import gasjax
from gasjax.case.build import job_of
from gasjax.models.desk.cash import CashDay, CashLaw, CashState
from gasjax.models.desk.state_keys import after_cash
from gasjax.models.kinds import model_table
from gasjax.stages.simulate import all_prices
from tests.cases import ROOT, mean_is, with_model, within

NEW = {"kind": "desk", "preset": "henry-hub-2024"}
CURVE = {"2008-01": 8.0, "2008-02": 8.05, "2008-03": 7.9, "2008-04": 7.0, "2008-05": 7.06}
CURVE |= {"2008-06": 7.12, "2008-07": 7.18}


def winter(changes=None, **tables):
    """February to April, from a day in January."""
    case = with_model(gasjax.paper_case(), NEW).replace(
        storage={"start": "2008-02-01", "end": "2008-05-01"},
        market={"date": "2008-01-15", "curve": CURVE, "spot": None},
        numerics={"paths": 1000},
    )
    return case.replace(changes, **tables)


def simulate(case):
    job = job_of(case)
    timeline = job.lease.timeline
    prices = job.executor(all_prices, job.model, timeline.market, job.fresh(20_000))
    return job, timeline, jax.device_get(prices)


@pytest.fixture(scope="module")
def simulated():
    return simulate(winter())


def first_returns(simulated):
    """The log returns of the live contracts on the first move, which nothing has foretold."""
    _, timeline, prices = simulated
    day = np.argmax(timeline.market.moves)
    returns = np.log(prices.forwards[day] / prices.forwards[0]).astype(float)
    return day, returns[timeline.market.driver[day] :]


def plain_loadings(simulated, day):
    """The manual's equations, contract by contract."""
    job, timeline, _ = simulated
    futures, spreads, market = job.model.futures, job.model.spreads, timeline.market
    live = range(market.driver[day], len(market.curve))
    years = (np.minimum(market.expiry, market.opens + 2) - day) / 365
    angle = 2 * np.pi * market.day_of_year[day] / 365
    season = np.exp(futures.winter * np.cos(angle) + futures.spring * np.sin(angle))
    distance, turn, rows = years[live[0]], np.zeros(2), []
    for month in live:
        if month > live[0]:
            earlier, later = market.curve[month - 1 : month + 1]
            gap = np.hypot(spreads.width, 2 * (later - earlier) / (later + earlier) - spreads.carry)
            number = timeline.months[month - 1].astype(int) % 12
            step = (years[month] - years[month - 1]) * spreads.months[number] * gap / 0.03
            distance += step
            turn += (
                spreads.own
                * step
                * np.array([np.cos(number * np.pi / 2), np.sin(number * np.pi / 2)])
            )
        short = futures.short * season * np.exp(-futures.short_decay * distance)
        medium = futures.medium * season * np.exp(-futures.medium_decay * distance)
        factors = np.array([short, medium, futures.long])
        rows.append(np.append(factors, np.linalg.norm(factors) * turn) / np.sqrt(1 + turn @ turn))
    return np.array(rows) / np.sqrt(252)


def test_contracts_and_spreads_move_as_the_equations_say(simulated):
    day, returns = first_returns(simulated)
    loadings = plain_loadings(simulated, day)
    for moves, rows in (returns, loadings), (np.diff(returns, axis=0), np.diff(loadings, axis=0)):
        centred = moves - moves.mean(axis=1, keepdims=True)
        assert mean_is(centred**2, (rows**2).sum(axis=1))


def test_a_spread_far_from_carry_is_livelier_and_no_month_is_livelier_than_the_last(simulated):
    _, returns = first_returns(simulated)
    assert (np.diff(returns.std(axis=1)) < 0).all()
    february, march, april, *_ = np.diff(returns, axis=0).std(axis=1)
    assert march > 2 * max(february, april)


@pytest.mark.parametrize("spot", [None, 24.0])
def test_contracts_are_martingales_and_mean_spot_is_each_months_price(simulated, spot):
    _, timeline, prices = simulate(winter({"market.spot": spot})) if spot else simulated
    assert mean_is(prices.forwards[-1], timeline.market.curve)
    for month in np.arange("2008-02", "2008-05", dtype="M8[M]"):
        days = timeline.days.astype("M8[M]") == month
        assert mean_is(prices.spot[days].mean(axis=0), CURVE[str(month)])


def test_spikes_come_in_winter_and_are_gone_within_days(simulated):
    job, timeline, prices = simulated
    rows = np.flatnonzero(timeline.market.moves)
    spike, days = prices.signals[rows, 6], timeline.days[rows].astype("M8[M]")
    february, april = (
        (spike[days == np.datetime64(m)] > 0.5).mean() for m in ("2008-02", "2008-04")
    )
    assert february > 10 * april
    day, path = np.nonzero(spike[:-5] > 0.5)
    left = spike[day + 1, path] / spike[day, path]
    assert np.median(spike[day + 5, path] / spike[day, path]) < 0.1
    # The mean share that is left is lowered a little by the mean of new jumps, which is taken out.
    assert within(left.mean(), job.model.spikes.memory, left.std() / len(left) ** 0.5 + 0.005)


def test_a_spike_today_is_not_taken_for_a_lasting_basis():
    job, timeline, prices = simulate(winter({"market.spot": 24.0}))
    assert prices.spot[0] == pytest.approx(24)
    calm = simulate(winter({"market.spot": 9.6}))[2]
    ten_days = np.flatnonzero(timeline.market.moves)[9]
    extra = (prices.spot - calm.spot)[ten_days].mean()
    assert 0 < extra < 2 * 14.4 * job.model.spikes.memory**10


def test_a_spike_that_the_months_quote_rules_out_makes_no_later_gas_cheap():
    curve = {month: price for month, price in CURVE.items() if month > "2008-01"}
    job, timeline, prices = simulate(
        winter(market={"date": "2008-02-05", "curve": curve, "spot": 50.0})
    )
    later = prices.spot[1:][timeline.days[1:] < np.datetime64("2008-03-01")]
    assert prices.spot[0] == pytest.approx(50)
    assert np.quantile(later, 0.05, axis=1).min() > 2
    assert "taken for a spike" in str(job.warnings)


def test_a_replay_finds_the_signals_of_a_simulation_through_its_spikes(simulated):
    job, timeline, prices = simulated
    wildest = np.argsort(prices.spot.max(axis=0))[-200::4]
    spot, forwards, _, signals = (each[..., wildest] for each in prices)
    assert signals[:, 6].max(axis=0).min() > 0.5
    seen = job.executor(type(job.model).replay, job.model, timeline.market, spot, forwards)
    assert np.asarray(seen.signals) == pytest.approx(signals, abs=5e-3)


@pytest.mark.parametrize(("threshold", "kept"), [(2.5, 0.0), (2.5, 1.5), (4.5, -0.01)])
def test_a_spikes_shock_has_a_mean_of_0(threshold, kept):
    surprise = np.linspace(-9, 9, 18_001)
    shock = np.asarray(gasjax.model_of(winter()).spikes.shock(surprise, threshold, kept))
    assert shock @ stats.norm.pdf(surprise) * 1e-3 == pytest.approx(0, abs=1e-6)
    assert shock[-1] > 5


@pytest.mark.parametrize("cash", [0.9, 1.03, 1.5, 4.0])
def test_a_mornings_cash_price_is_explained_as_a_plain_search_would(cash):
    table, model = model_table(NEW).filled(), gasjax.model_of(winter())
    morning = {"forward": 1.0, "cash": 1.02, "std": 0.04, "slow": 0.0, "spike": 0.1}
    morning["date"] = dt.date(2008, 1, 20)
    own = {"volatility": 0.5, "winter": 0, "spring": 0, "basis_reaction": 0, "morning": morning}
    found = after_cash(table | {"filter": own}, cash, 1.0)

    def sudden(surprise):
        return model.spikes.shock(surprise, model.spikes.threshold_on(20 / 365), 0.1)

    surprise = optimize.brentq(
        lambda z: 1.02 + 0.04 * model.spot.shock(z) + sudden(z) - cash, -9, 9
    )
    spike = found["spikes"]["today"] + max(cash - 1.2, 0)
    assert spike == pytest.approx(0.1 + sudden(surprise), abs=1e-8)
    assert np.log(found["spot"]["today"]) == pytest.approx(model.spot.next_cluster(0.0, surprise))
    assert found["spot"]["today"] < 1.7


@pytest.mark.parametrize("spike", [None, 0.0, 2.0])
def test_the_density_of_cash_is_that_of_its_simulated_shocks(spike):
    """The chance of a basis below each level is that of the surprise which draws it."""
    model = gasjax.model_of(winter())
    law = CashLaw(model.spot, None if spike is None else model.spikes)
    state = CashState(basis=0.3 + (spike or 0), slow=0.1, spike=spike, cluster=0.2, surprise=0.0)
    forecast = law.forecast(state, CashDay(forward=5.0, move=0.1, volatility=0.03, threshold=2.0))
    surprises = np.linspace(-4, 4, 401)
    drawn = law.draw(forecast, surprises).basis
    found = [law.correct(forecast, basis) for basis in drawn]
    assert [state.surprise for state, _ in found] == pytest.approx(surprises, abs=1e-8)
    density = np.exp([log_density for _, log_density in found])
    chances = integrate.cumulative_trapezoid(density, drawn, initial=0) + stats.norm.cdf(-4)
    assert chances == pytest.approx(stats.norm.cdf(surprises), abs=5e-4)


def test_options_reprice_to_a_fiftieth_though_volatility_moves_with_the_spreads():
    volatilities = {"2008-03": 0.6, "2008-04": 0.45, "2008-05": 0.42}
    _, timeline, prices = simulate(winter({"market.volatilities": volatilities}))
    market = timeline.market
    for month in np.flatnonzero(market.option_years):
        forward, deviation = market.curve[month], market.volatility[month]
        black = forward * (
            2 * stats.norm.cdf(deviation * market.option_years[month] ** 0.5 / 2) - 1
        )
        paid = abs(prices.forwards[market.option_day[month], month] - forward) / 2
        assert mean_is(paid, black, rounding=0.02 / 4 * black)


def test_an_older_fit_takes_no_new_law_from_any_preset():
    stored = tomllib.loads((ROOT / "tests/released/2/model.toml").read_text())["model"]
    for preset in {}, {"preset": "henry-hub-2024"}:
        assert model_table(stored | preset).filled() == stored | {"match_curve": False}


def test_either_law_can_be_turned_off_or_added():
    off = gasjax.model_of(winter(model={"spreads": False, "spikes": False}))
    assert (off.spreads, off.spikes) == (None, None)
    added = gasjax.model_of(winter(model={"preset": "henry-hub-2020", "spikes": {"size": 1.0}}))
    assert (added.spreads, added.spikes.size, added.futures.spreads) == (None, 1.0, 0.25)


def test_the_preset_of_the_crisis_warns():
    case = winter({"model.preset": "ttf-2023", "market.hub": "ttf"})
    assert "Do not bid on it" in job_of(case).warnings[0]
    assert "Do not bid" not in str(job_of(case.replace({"model.preset": None})).warnings)


@pytest.mark.check
@pytest.mark.parametrize("preset", ["henry-hub-2024-v2", "ttf-2021-v2"])
def test_the_hedge_is_minus_the_delta_and_that_is_the_change_in_value(preset):
    case = winter({"model.preset": preset, "numerics.paths": 5000})
    result = gasjax.value(case, greeks=True)
    errors, delta = result.greeks["standard_error"], result.delta
    # January bends February's days. It has expired, so the prompt hedges it.
    delta["2008-02"] += delta["2008-01"] * CURVE["2008-01"] / CURVE["2008-02"]
    for month, position in result.hedge.items():
        # The hedge has about the delta's own noise, on other paths.
        assert within(-position, delta[month], 2**0.5 * errors[month] + 0.1), month
    change, error = (
        gasjax.sweep(case, "market.curve.2008-03", [7.88, 7.92])
        .table[["change", "change_error"]]
        .iloc[1]
    )
    assert within(result.delta["2008-03"], change / 0.04, np.hypot(error / 0.04, errors["2008-03"]))
