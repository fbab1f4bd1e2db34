import pytest

import gasjax
from tests.cases import ROOT, random_case, scaled
from tests.oracles.programme import programme_value
from tests.oracles.terms import Terms


def intrinsic(case):
    return gasjax.intrinsic(case).intrinsic


@pytest.mark.parametrize(
    ("unit", "year", "exact"),
    [
        ("fast", 2007, 223.8),
        ("slow", 2007, 195.2556),
        ("fast", 2012, 111.5),
        ("slow", 2012, 94.5676),
    ],
)
def test_the_paper_units_match_their_linear_programmes(unit, year, exact):
    case = gasjax.paper_case(unit, year)
    result = gasjax.intrinsic(case)
    assert result.intrinsic == pytest.approx(exact, abs=1e-6)
    assert programme_value(case) == pytest.approx(exact, abs=1e-6)
    prices = [case.market.curve[str(month)] for month in result.positions.index]
    assert -(result.positions * prices).sum() == pytest.approx(exact)


@pytest.mark.parametrize(
    ("name", "published"), [("cmdty_intrinsic", 10_827.21), ("cmdty_two_factor", 1_705_608.67)]
)
def test_published_values(name, published):
    case = gasjax.load_case(ROOT / "examples" / "reference" / f"{name}.toml")
    assert intrinsic(case) == pytest.approx(published, abs=0.005)


def test_the_three_factor_example_has_a_plan_that_beats_the_published_one():
    case = gasjax.load_case(ROOT / "examples" / "reference" / "cmdty_three_factor.toml")
    result, terms = gasjax.intrinsic(case), Terms(case)
    closing = result.schedule["inventory"].to_numpy()[:, None]
    assert terms.breach(closing, 0) < 1e-5
    assert terms.cash(closing, [day.price for day in terms.days]) == pytest.approx(result.intrinsic)
    assert 40_976 < result.intrinsic < 1.0005 * 40_976


@pytest.mark.parametrize("seed", range(24))
def test_every_linear_term_matches_a_daily_programme(seed):
    case = random_case(seed)
    assert intrinsic(case) == pytest.approx(programme_value(case), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("ratchets", ["linear", "step"])
@pytest.mark.parametrize("seed", range(8))
def test_ratchets_match_a_mixed_integer_programme(seed, ratchets):
    case = random_case(seed, ratchets, days=24)
    assert intrinsic(case) == pytest.approx(programme_value(case), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("ratchets", [None, "linear", "step"])
@pytest.mark.parametrize("seed", range(4))
def test_the_plan_keeps_every_term_and_earns_the_value(seed, ratchets):
    case = random_case(seed, ratchets)
    result, terms = gasjax.intrinsic(case), Terms(case)
    closing = result.schedule["inventory"].to_numpy()[:, None]
    assert terms.breach(closing, 1e-6) < 1e-6
    assert terms.cash(closing, [d.price for d in terms.days]) == pytest.approx(result.intrinsic)


@pytest.mark.parametrize("ratchets", [None, "linear", "step"])
@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_it_scales_with_volume(factor, ratchets):
    case = random_case(1, ratchets)
    assert intrinsic(scaled(case, factor)) == pytest.approx(factor * intrinsic(case), rel=1e-6)


@pytest.mark.parametrize("ratchets", [None, "linear", "step"])
@pytest.mark.parametrize("seed", range(3))
def test_a_tighter_term_never_raises_it(seed, ratchets):
    case = random_case(seed, ratchets)
    storage, base = case.storage, intrinsic(case)
    tighter = [
        {"storage.gates": [*storage.gates, {"from": "2021-05-05", "min": 30, "max": 70}]},
        {"storage.outages": [*storage.outages, {"from": "2021-04-20", "withdrawal": 0.5}]},
        {"storage.min_inventory": 8},
        {"storage.injection_cost": storage.injection_cost + 0.1},
        {"storage.withdrawal_fuel": 0.05},
        {"market.bid_ask": 0.2},
    ]
    values = []
    for change in tighter:
        try:
            values.append(intrinsic(case.replace(change)))
        except gasjax.InfeasibleError:
            assert "storage.gates" in change
    assert max(values) <= base + 1e-6
    assert min(values) < base - 1


def test_a_lease_of_years_that_starts_mid_month_long_after_today():
    case = gasjax.paper_case("slow").replace(storage={"start": "2008-06-17", "end": "2011-02-09"})
    assert intrinsic(case) == pytest.approx(programme_value(case), rel=1e-9)


def test_positions_are_the_gas_that_is_traded_with_its_fuel():
    fuel = {"injection_fuel": 0.02, "withdrawal_fuel": 0.02}
    case = gasjax.paper_case().replace(storage=fuel)
    result = gasjax.intrinsic(case)
    assert (result.positions.max(), result.positions.min()) == pytest.approx((102, -98))
    for each in case, case.replace(storage={"end": "2008-02-01", "final_inventory": "free"}):
        result = gasjax.intrinsic(each)
        prices = [case.market.curve[str(month)] for month in result.positions.index]
        assert -(result.positions * prices).sum() == pytest.approx(programme_value(each))
