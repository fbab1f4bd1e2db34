"""Leases at a location, which is priced as a hub plus a basis."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import gasjax
from bench.data import location_history, real_history
from tests.cases import ONE_FACTOR, random_case, small, with_model, within
from tests.oracles.lattice import lattice_value
from tests.oracles.programme import programme_value

DESK = {"kind": "desk", "preset": "henry-hub-2024-v2"}
BASIS = {"2007-04": -0.5, "2007-05": -0.9, "2007-06": 0.3}
AT_WAHA = {"location": "Waha", "basis": BASIS}


def under_desk(**market):
    return small(market=market).replace(model=None).replace(model=DESK)


@pytest.mark.parametrize("ratchets", [None, "step"])
@pytest.mark.parametrize("seed", range(6))
def test_intrinsic_value_matches_a_programme_where_prices_cross_zero(seed, ratchets):
    amounts = np.random.default_rng(seed).uniform(-7, -4, 2)
    basis = dict(zip(("2021-04", "2021-05"), amounts, strict=True))
    case = random_case(seed, ratchets, days=30).replace(market=AT_WAHA | {"basis": basis})
    case = case.replace(storage={"injection_fuel": 0.06})
    result = gasjax.intrinsic(case)
    assert result.schedule["price"].min() < 0
    assert result.intrinsic == pytest.approx(programme_value(case), rel=1e-5, abs=1e-4)


class InMoney(gasjax.PriceModel):
    """Spot is the curve plus one factor, in money."""

    needs_positive_prices: ClassVar[bool] = False
    speed: float = 30.0
    volatility: float = 6.0

    def prepare(self, market):
        return market.daily(), jnp.tile(market.curve, (market.days, 1))

    def first(self, day, paths):
        return jnp.zeros(len(paths), day[0].dtype)

    def step(self, state, noise, day):
        kept = jnp.exp(-self.speed / 365)
        return kept * state + self.volatility * jnp.sqrt((1 - kept**2) / 2 / self.speed) * noise[0]

    def observe(self, state, day):
        forwards = day[1][:, None] + 0 * state[None]
        return gasjax.Prices(day[0] + state, forwards, 7 + 0 * state, state[None])


@pytest.mark.check
def test_a_model_in_money_matches_a_lattice_where_prices_cross_zero():
    basis = {"2007-04": -7.2, "2007-05": -7.6, "2007-06": -7.0}
    terms = {"injection_fuel": 0.02, "withdrawal_cost": 0.02}
    case = small(storage=terms, market=AT_WAHA | {"basis": basis}, numerics={"paths": 3000})
    result = gasjax.value(case, model=InMoney(), hedges=False)
    exact = lattice_value(case, 30, 6, in_money=True)
    assert result.spot["25%"].min() < 0
    assert 0.995 * exact - 4 * result.standard_error < result.value
    assert result.value < exact + 4 * result.standard_error


@pytest.fixture(scope="module")
def located():
    return gasjax.value(under_desk(**AT_WAHA, date="2007-04-03", spot=-1.0), upper_bound=True)


@pytest.mark.check
def test_the_bound_is_near_and_negative_cash_is_bought(located):
    assert 0 < located.gap < 0.02
    assert (located.today["action"], located.today["spot"]) == ("inject", -1)
    assert any("Calibrate to its cash prices" in warning for warning in located.warnings)
    assert "Waha, priced from Henry Hub" in located.to_html()


@pytest.mark.check
def test_the_nomination_changes_at_the_locations_triggers(located):
    trigger = located.today["inject_below"]
    for change, injects in (-0.03, True), (0.03, False):
        moved = gasjax.value(located.case.replace({"market.spot": trigger + change}), hedges=False)
        assert (moved.today["action"] == "inject") == injects


@pytest.mark.check
def test_the_basis_delta_is_the_change_in_value(located):
    def value_at(change):
        case = located.case.replace({"market.basis": BASIS | {"2007-05": -0.9 + change}})
        return gasjax.value(case, hedges=False).value

    assert located.basis_delta["2007-05"] == pytest.approx(
        (value_at(0.02) - value_at(-0.02)) / 0.04, rel=0.05
    )
    scenario = {"name": "May", "basis": {"2007-05": 0.02}}
    change = gasjax.stress(located.case, [scenario]).table["change"].iloc[0]
    assert change == pytest.approx(value_at(0.02) - located.value, rel=0.05)


@pytest.mark.check
def test_a_basis_of_zero_gives_the_hubs_value():
    ours, theirs = (
        gasjax.value(case) for case in (under_desk(location="Here", basis=0), under_desk())
    )
    assert ours.value == pytest.approx(theirs.value, rel=1e-5)
    assert ours.hedge == pytest.approx(theirs.hedge, abs=0.01)
    assert theirs.basis_delta is None


@pytest.mark.check
def test_a_policy_earns_the_same_on_its_paths_and_on_their_table():
    case = small(market=AT_WAHA)
    paths = gasjax.simulate(case, paths=250)
    run = gasjax.operate(gasjax.fit_policy(case), paths)
    assert run.spot.to_numpy() == pytest.approx(paths.spot.to_numpy(), abs=1e-5)
    assert run.wealth.to_numpy() == pytest.approx(-(run.moves * run.spot).sum(), abs=0.01)
    may = (
        paths.spot.loc["2007-05"].mean()
        - gasjax.simulate(small(), paths=250).spot.loc["2007-05"].mean()
    )
    assert within(may, -0.9, 1e-5)


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ({"location": "Waha"}, "location has no basis"),
        ({"basis": 0.1}, "basis is of no place"),
        ({"location": "Waha", "basis": {"2007-04": 0.1}}, "has none for 2007-05"),
    ],
)
def test_a_bad_location_is_named(market, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.intrinsic(small(market=market))


def test_a_hub_of_ones_own_gets_no_invented_facts():
    waha, german = (small(market={"hub": {"name": name}}).market.venue for name in ("Waha", "THE"))
    assert waha.doubts_of([0.3, 0.4, 0.5]) == []
    assert (german.currency, german.unit, german.lag) == ("EUR", "MWh", 0)


@pytest.fixture(scope="module")
def book():
    hub = gasjax.sample_history("2006-09-01", "2007-04-30")
    quotes = pd.DataFrame(
        [
            (day, month, basis + 0.1 * (day > "2007-04-10" and month == "2007-06"))
            for day in ("2007-03-28", "2007-04-11")
            for month, basis in (BASIS | {"2007-07": 0.0}).items()
        ],
        columns=["date", "month", "basis"],
    )
    waha = gasjax.read_history(hub.spot - 0.5, hub.futures, location="Waha", basis=quotes)
    size = {"capacity": 1e6, "injection_rate": 4e4, "withdrawal_rate": 6e4}
    lease = with_model(small(storage=size), ONE_FACTOR | {"timing": "traded"})
    leases = {"hub": lease, "west": lease.replace(market=AT_WAHA)}
    deal = {"trade date": "2007-04-02", "start": "2007-06-01", "end": "2007-06-30"}
    deal |= {"volume per day": -1000, "price": 7.0, "lease": "west"}
    swaps = {"date": ["2007-04-02"], "month": ["2007-06"], "lots": [-40], "price": [0.25]}
    return gasjax.make_book(
        leases, hub, pd.DataFrame([deal]), locations=[waha], swaps={"Waha": pd.DataFrame(swaps)}
    )


@pytest.mark.check
def test_a_book_nets_the_hubs_risk_and_keeps_each_basis_apart(book, tmp_path):
    marked = gasjax.mark(book, "2007-04-13", since="2007-04-10", paths=500)
    assert marked.complete
    cash = {name: each["spot"] for name, each in marked.nominations.items()}
    assert cash["west"] == pytest.approx(cash["hub"] - 0.5, abs=1e-4)
    assert marked.basis_position["Waha"]["2007-06"] == -100_000
    assert marked.profit["parts"]["swaps"] == pytest.approx(-100_000 * 0.1)
    june = book.history.futures.loc["2007-04-11", "2007-06"]
    assert marked.deals["value"] == pytest.approx(-30_000 * (june + 0.4 - 7))
    net = marked.basis_delta["Waha"]["2007-06"] - 100_000
    (ticket,) = (each for each in marked.basis_tickets["Waha"] if each["product"] == "2007-06")
    assert (ticket["side"], ticket["lots"], ticket["price"]) == ("sell", round(net / 2500), 0.4)
    assert set(marked.deltas) >= {"hub", "west"}
    assert "Deal these basis swaps" in marked.to_html()
    marked.to_excel(tmp_path / "book.xlsx")

    scenario = {"name": "June", "basis": {"2007-06": 0.2}}
    stressed = gasjax.stress(book, [scenario], date="2007-04-13", paths=500)
    assert stressed.by_position.iloc[0].to_dict() == pytest.approx(
        {"futures": 0, "deals": -6_000, "swaps": -20_000}
    )
    assert stressed.by_lease["hub"].iloc[0] == 0


@pytest.mark.check
@pytest.mark.parametrize(
    ("place", "start", "action"),
    [("Waha", "2019-04-01", "inject"), ("Chicago", "2021-02-01", "withdraw")],
)
def test_on_real_prices_a_book_trades_the_extremes(place, start, action, market_data):
    history = location_history(place)
    month = history.spot.loc[start[:7]]
    dealt = month.idxmin() if action == "inject" else month.idxmax()
    end = str((pd.Timestamp(start) + pd.DateOffset(months=2)).date())
    terms = {"start": start, "end": end, "initial_inventory": 50, "final_inventory": 50}
    lease = under_desk(location=place, basis=0).replace(storage=terms)
    book = gasjax.make_book({"lease": lease}, real_history(), locations=[history])
    marked = gasjax.mark(book, dealt + pd.Timedelta(days=1), paths=500)
    today = marked.nominations["lease"]
    # The hedge is of the gas that is left to buy or sell, and not of the storm's worth.
    assert sum(marked.delta.values()) == pytest.approx(sum(today["moves"].values()), abs=1)
    assert (today["action"], today["spot"]) == (action, pytest.approx(month[dealt], abs=1e-3))
