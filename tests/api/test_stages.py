"""The public stages: paths, a policy that is kept, and runs on any prices."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gasjax
from tests.cases import DESK, ONE_FACTOR, mean_is, small, with_model
from tests.models.test_desk import desk


@pytest.fixture(scope="module")
def policy():
    return gasjax.fit_policy(small())


@pytest.fixture(scope="module")
def paths():
    return gasjax.simulate(small())


@pytest.fixture(scope="module")
def run(policy, paths):
    return gasjax.operate(policy, paths)


def test_the_stages_in_turn_give_what_value_gives(run, small_value):
    hedged = gasjax.hedge(run)
    assert run.wealth.to_numpy() == pytest.approx(small_value.wealth["unhedged"], abs=1e-3)
    assert hedged.wealth.to_numpy() == pytest.approx(small_value.wealth["pathwise"], abs=1e-3)
    today = hedged.positions("2007-03-12")[0].rename(str).to_dict()
    assert today == pytest.approx(small_value.hedge, abs=1e-3)


def test_a_runs_tables_add_up(run, paths):
    assert run.cash.shape == paths.spot.shape == (111, 1000)
    assert run.inventory.to_numpy() == pytest.approx(run.moves.cumsum().to_numpy(), abs=1e-3)
    assert run.cash.to_numpy() == pytest.approx(-(run.moves * paths.spot).to_numpy(), abs=1e-3)


def test_futures_are_martingales_and_expire(paths):
    curve = paths.futures("2007-05-10")
    assert curve.index.astype(str).tolist() == ["2007-06", "2007-07", "2007-08", "2007-09"]
    assert mean_is(curve, [small().market.curve[str(month)] for month in curve.index])
    with pytest.raises(gasjax.InputError, match="must be from 2007-03-12 to 2007-06-30"):
        paths.futures("2007-07-01")


def test_a_policy_can_be_fitted_on_given_paths(paths, run):
    given = gasjax.simulate(small(), paths=900, seed=7)
    other = gasjax.fit_policy(small(), given)
    lost = run.wealth - gasjax.operate(other, paths).wealth
    assert 0 < abs(lost.mean()) < 0.01 * run.wealth.mean()
    assert "flatters" in gasjax.operate(other, given).warnings[0]
    with pytest.raises(gasjax.InputError, match="other dates or prices"):
        gasjax.fit_policy(small({"market.curve.2007-05": 9}), given)


def test_tables_of_the_same_prices_give_the_same_run(policy, paths, run):
    some = slice(0, 49)
    futures = pd.concat({day: paths.futures(day).loc[:, some] for day in paths.spot.index})
    again = gasjax.operate(policy, paths.spot.loc[:, some], futures)
    # Signals that are found from prices round otherwise, which tips a close decision now and then.
    assert np.isclose(again.moves, run.moves.loc[:, some], atol=1e-3).mean() > 0.98
    assert again.warnings == ()
    with pytest.raises(gasjax.InputError, match="no prices for 2007-06-30"):
        gasjax.operate(policy, paths.spot[:-1])


@pytest.mark.check
def test_a_factor_model_finds_its_own_factors_in_its_prices():
    model = {"kind": "factor", "mean_reversion": [30.0, 0.5], "volatility": [0.9, 0.3]}
    case = with_model(small(), model | {"correlation": [[1, 0.2], [0.2, 1]]})
    policy, paths = gasjax.fit_policy(case), gasjax.simulate(case, paths=50)
    futures = pd.concat({day: paths.futures(day) for day in paths.spot.index})
    own, read = gasjax.operate(policy, paths), gasjax.operate(policy, paths.spot, futures)
    # In the last month no later one is left to tell the two factors apart.
    assert np.isclose(own.moves, read.moves, atol=1e-3)[:81].mean() > 0.99


@pytest.mark.check
@pytest.mark.parametrize(
    "other",
    [with_model(small(), ONE_FACTOR), small(model={"timing": "traded"})],
    ids=["factor", "spread"],
)
def test_another_models_policy_keeps_the_terms_and_earns_less_than_the_worlds_own(other):
    world = gasjax.simulate(desk())
    own, theirs = (gasjax.operate(gasjax.fit_policy(case), world) for case in (desk(), other))
    lost = own.wealth - theirs.wealth
    assert lost.mean() > 4 * lost.sem()
    assert theirs.spot.to_numpy() == pytest.approx(world.spot.to_numpy())
    assert theirs.moves.stack().between(-6.001, 4.001).all()
    assert theirs.inventory.iloc[-1].to_numpy() == pytest.approx(0, abs=1e-3)
    if other.timing.name == "traded":
        assert mean_is(gasjax.hedge(theirs).gains.sum(), 0)
    else:  # it would deal at a settlement that cash has already foretold
        assert "timing" in theirs.warnings[0]


def test_on_history_a_policy_does_what_the_backtest_does(sample_history):
    recent = sample_history.between("2007-01-01", None)  # too short to calibrate on
    tested = gasjax.backtest(small(), recent, [2007], lead=20)
    curve, spot = recent.futures.loc["2007-03-12"].dropna(), recent.spot["2007-03-12"]
    run = gasjax.operate(gasjax.fit_policy(small(market={"curve": curve, "spot": spot})), recent)
    assert run.moves["history"].to_numpy() == pytest.approx(tested.ledger["move"].to_numpy())
    hedged = gasjax.hedge(run).wealth["history"]
    assert hedged == pytest.approx(tested.years["wealth_hedged"].iloc[0], abs=1e-3)


def test_given_scenarios_are_a_model_like_any_other(paths):
    scenarios = gasjax.Scenarios(paths.spot)
    policy = gasjax.fit_policy(small(), model=scenarios)
    run = gasjax.operate(policy, gasjax.simulate(small(), model=scenarios))
    assert run.spot.to_numpy() == pytest.approx(paths.spot.iloc[:, 500:].to_numpy())
    assert run.wealth.mean() == pytest.approx(gasjax.value(small(), model=scenarios).value, 1e-5)


def test_a_book_is_made_from_cases_and_tables(sample_history):
    history = gasjax.read_history(sample_history.spot, sample_history.futures)
    trades = pd.DataFrame(
        {"date": ["2007-04-02", "2007-04-03"], "kind": ["gas", "futures"]}
        | {
            "lease": ["cavern", ""],
            "month": ["", "2007-06"],
            "volume": [4, -4],
            "price": [4.5, 4.6],
        }
    )
    leases = {"cavern": desk(), "bare": small().replace(model=None)}
    result = gasjax.mark(gasjax.make_book(leases, history, trades), "2007-04-05")
    assert (result.inventory, result.position["2007-06"]) == ({"cavern": 4}, -4)
    assert "model: is missing" in result.errors["bare"]
    with pytest.raises(gasjax.InputError, match="two are named"):
        gasjax.make_book({"a": desk(), "A": desk()}, history)


def test_a_result_keeps_its_case_and_has_a_short_repr(small_value, paths, policy, run):
    assert isinstance(small_value, gasjax.Valuation)
    assert pickle.loads(pickle.dumps(small_value)).case == small_value.case == small()
    assert gasjax.intrinsic(small()).case == small()
    assert max(len(repr(each)) for each in (small_value, paths, policy, run)) < 80
    assert str(small_value) == small_value.summary()
    assert 'class="gasjax"' in small_value._repr_html_()


def test_a_policy_paths_and_a_run_survive_pickling(policy, paths, run):
    kept, same, ran = pickle.loads(pickle.dumps((policy, paths, run)))
    assert gasjax.operate(kept, same).moves.equals(run.moves)
    assert gasjax.hedge(ran).wealth.equals(gasjax.hedge(run).wealth)
    assert gasjax.hedge(ran).case == ran.case == small()


@pytest.mark.parametrize(
    "change",
    [
        lambda spot: spot.tz_localize("Europe/Amsterdam"),
        lambda spot: spot.to_period("D")[::-1],
        lambda spot: spot.rename(lambda day: str(day.date())),
        lambda spot: spot.reindex(pd.date_range("2007-01-01", "2007-12-31")),
        lambda spot: spot[0],
    ],
    ids=["time zone", "periods", "text", "longer", "series"],
)
def test_a_table_keeps_its_own_days(policy, paths, change):
    found = gasjax.operate(policy, change(paths.spot[[0]]))
    assert found.spot.to_numpy() == pytest.approx(paths.spot[[0]].to_numpy())
    with pytest.raises(gasjax.InputError, match="no futures prices to hedge with"):
        gasjax.hedge(found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda spot: [pd.concat([spot, spot[5:6]])], "two rows for 2007-03-17"),
        (lambda spot: [spot.reset_index(drop=True)], "index must be dates"),
        (lambda spot: [spot.rename(lambda day: f"{day:%d/%m/%Y}")], "index must be dates"),
        (lambda spot: [spot.asfreq("B")], "no prices for 2007-03-17.*read_history"),
        (lambda spot: [spot, spot], "each pair of day and month"),
        (lambda spot: [spot, pd.concat({"2009-01": spot}).swaplevel()], "none of the lease's"),
    ],
)
def test_a_table_that_could_mislead_is_refused(policy, paths, change, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.operate(policy, *change(paths.spot[[0]]))


def test_prices_by_trade_date_are_refused_since_they_look_ahead():
    policy, paths = gasjax.fit_policy(desk()), gasjax.simulate(desk())
    spot = paths.spot[[0]]
    futures = pd.concat({day: paths.futures(day)[[0]] for day in spot.index})
    assert gasjax.operate(policy, spot, futures).warnings == ()
    with pytest.raises(gasjax.InputError, match="seem to be trade dates"):
        gasjax.operate(policy, spot.asfreq("B").reindex(spot.index).ffill(), futures)


def test_prices_unlike_the_policys_are_questioned(policy, paths, sample_history):
    def said(prices):
        return " ".join(gasjax.operate(policy, prices).warnings)

    dearer = small(market={"curve": {m: 1.02 * p for m, p in small().market.curve.items()}})
    assert "2% away from the curve" in said(gasjax.simulate(dearer))
    assert "Check its unit" in said(100 * paths.spot[[0]])
    assert "free gas" in said(paths.spot[0] * (paths.spot.index.day != 5))
    assert "paper timing" in said(sample_history)
    with pytest.raises(gasjax.InputError, match="are of ttf"):
        said(gasjax.simulate(small(market={"hub": "ttf"})))
    assert gasjax.fit_policy(desk(), paths).case.model == small().model


@pytest.mark.check
def test_the_papers_hedges_are_worked_out_when_they_are_read():
    case = with_model(small(), DESK)
    late, (at_once,) = gasjax.value(case), gasjax.value_many([case])
    assert late.summary() and late.net_value == pytest.approx(at_once.net_value, rel=1e-3)
    assert "_every_hedge" not in vars(late)
    assert list(late.wealth) == ["unhedged", "volume", "tangent", "pathwise"]
    assert late.std == pytest.approx(at_once.std, rel=1e-3)
    assert late.positions.to_numpy() == pytest.approx(at_once.positions.to_numpy(), abs=0.01)
