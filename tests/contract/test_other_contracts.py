"""Park and loan, a range for the final inventory, swings and fixed costs, on today's curve."""

import datetime as dt

import numpy as np
import pytest

import gasjax
from tests.cases import ROOT, random_case, small
from tests.oracles.programme import programme_value
from tests.oracles.swing import swing_programme
from tests.oracles.terms import Terms

SAMPLES = ROOT / "tests" / "readers" / "samples" / "terms"


def with_loan(seed, ratchets=None):
    """A random lease, with all its inventories lowered so that some of them are borrowed."""
    random, case = np.random.default_rng(seed), random_case(seed, ratchets)
    storage, down = case.to_dict()["storage"], random.uniform(20, 70)
    final = storage["final_inventory"]
    if final != "free":
        final -= down
    if seed % 3 == 1:
        final = {"min": final - 9, "max": final + 7, "price": random.uniform(3, 7)}
    storage |= {
        key: storage[key] - down for key in ("capacity", "min_inventory", "initial_inventory")
    }
    storage |= {"final_inventory": final, "loss": 0, "loan_cost": random.uniform(0, 0.02)}
    for gate in storage["gates"]:
        gate["min"], gate["max"] = gate["min"] - down - 3, gate["max"] - down + 3
    for table in storage["ratchets"]:
        table["inventory"] = [level - down for level in table["inventory"]]
    return case.replace(storage=storage)


def random_swing(seed):
    random, start = np.random.default_rng(seed), dt.date(2021, 4, 10)
    least, most = random.choice([0, random.uniform(0, 3)]), random.uniform(4, 9)
    floor = random.uniform(0.2, 1.05) * 60 * most
    swing = {"start": start, "end": "2021-06-09", "daily_min": least, "daily_max": most}
    swing |= {"total_min": floor, "total_max": floor + random.uniform(0, 150)}
    swing["strike"] = {f"2021-0{month}": random.uniform(4.5, 5.5) for month in (4, 5, 6)}
    swing |= {"penalty": random.uniform(0, 0.8)} if seed % 2 else {}
    swing |= {"taken": random.uniform(24, 32)} if seed % 3 == 0 else {}
    curve = {str(start + dt.timedelta(n)): random.uniform(4, 6) for n in range(-3, 60, 3)}
    market = {"date": start + dt.timedelta(8 if seed % 3 == 0 else -3), "curve": curve}
    market |= {"rate": 0.05, "bid_ask": 0.02}
    return gasjax.parse_case({"swing": swing, "market": market})


@pytest.mark.parametrize(
    ("name", "exact"), [("park_and_loan", 603_800), ("take_or_pay", 59_502), ("swing_month", 0)]
)
def test_the_samples_have_their_intrinsic_values(name, exact):
    case = gasjax.load_case(SAMPLES / f"{name}.toml")
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(exact, abs=1e-6)
    assert gasjax.parse_case(case.to_dict()).to_dict() == case.to_dict()


@pytest.mark.parametrize(
    ("seed", "ratchets"), [*((seed, None) for seed in range(12)), (1, "linear"), (2, "step")]
)
def test_loans_and_final_ranges_match_a_programme(seed, ratchets):
    case = with_loan(seed, ratchets)
    result, terms = gasjax.intrinsic(case), Terms(case)
    assert result.intrinsic == pytest.approx(programme_value(case), rel=1e-5 if ratchets else 1e-7)
    assert terms.breach(result.schedule["inventory"].to_numpy()[:, None], 1e-6) < 1e-5


@pytest.mark.parametrize("seed", range(30))
def test_a_swing_matches_a_programme_or_is_refused_with_it(seed):
    case = random_swing(seed)
    if (exact := swing_programme(case)) is None:
        with pytest.raises(gasjax.InfeasibleError, match=r"swing\.total_m.* swing\.daily_m"):
            gasjax.intrinsic(case)
    else:
        assert gasjax.intrinsic(case).intrinsic == pytest.approx(exact, rel=1e-8, abs=1e-7)


def test_borrowed_volumes_may_have_units():
    case = small(
        storage={"min_inventory": "-40%", "final_inventory": {"min": "-100 therm", "price": 0}}
    )
    same = small(storage={"min_inventory": -40, "final_inventory": {"min": -10, "price": 0}})
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(gasjax.intrinsic(same).intrinsic)
    assert gasjax.intrinsic(case).schedule["inventory"].iloc[-1] == pytest.approx(-10)


def test_a_fixed_cost_accrues_by_the_day_that_is_left():
    case = small({"storage.fixed_cost": 30, "market.date": "2007-04-21", "market.spot": 7.0})
    result = gasjax.intrinsic(case)
    assert result.fixed_cost == pytest.approx(10 + 30 + 30)
    assert result.per_unit == pytest.approx(
        {"intrinsic": result.intrinsic / 100, "fixed_cost": 0.7}
    )
    discounted = gasjax.intrinsic(case.replace({"market.rate": 0.1})).fixed_cost
    assert discounted == pytest.approx(70 * np.exp(-0.1 * 35 / 365), rel=1e-3)


@pytest.mark.parametrize(
    ("storage", "message"),
    [
        ({"min_inventory": -5, "final_inventory": {"min": -5}}, "still owed .* Give its price"),
        ({"loan_cost": 0.01}, "loan_cost would never apply"),
        ({"initial_inventory": -5}, "initial_inventory is below 0. To borrow gas"),
        ({"min_inventory": -5, "loss": 0.001}, "loss has no meaning for borrowed gas"),
        ({"final_inventory": {"min": 30, "max": 20}}, r"final_inventory.min \(30\) is above .*max"),
        ({"final_inventory": {"prize": 3}}, "final_inventory.prize: .* Did you mean price"),
    ],
)
def test_a_lease_that_makes_no_sense_is_refused(storage, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.intrinsic(small(storage=storage))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"swing.daily_min": 2000}, "swing.daily_min is above swing.daily_max"),
        ({"swing.total_min": 340_000}, "swing.total_min is above swing.total_max"),
        ({"swing.strike": {"2026-04": 3.6}}, "strike has no price for 2026-05"),
        ({"swing.strike": {"April": 3.6}}, "'April' is no month"),
        ({"swing.total_min": "80%"}, "a swing has no capacity"),
        ({"swing.total_min": 0, "swing.penalty": 1}, "penalty would never apply"),
        ({"swing.taken": 5000}, r"swing.taken \(5000\) is above the 0 that"),
        ({"swing.daily_max": 0}, "nothing can be taken"),
        ({"storage": small().to_dict()["storage"]}, "storage and swing are both given"),
        ({"swing": None}, "storage: is missing"),
    ],
)
def test_a_swing_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.intrinsic(gasjax.load_case(SAMPLES / "take_or_pay.toml").replace(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"swing.strike": 360}, "swing.strike (360) is far above the curve"),
        ({"swing.total_min": 0.8}, "looks like a share"),
        (
            {"swing.total_min": 9e5, "swing.total_max": None, "swing.penalty": 1},
            "penalty is certain",
        ),
        ({"market.date": "2026-04-09"}, "Give swing.taken"),
    ],
)
def test_a_swing_that_looks_mistaken_is_warned_of(changes, message):
    case = gasjax.load_case(SAMPLES / "take_or_pay.toml")
    assert gasjax.intrinsic(case).warnings == ()
    assert message in str(gasjax.intrinsic(case.replace(changes)).warnings)
