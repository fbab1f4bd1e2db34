"""Files as exchanges, vendors and operators lay them out. All numbers are invented."""

import tomllib

import pandas as pd
import pytest

import gasjax
from gasjax.api.reading import inspect_file
from tests.cases import ROOT

FILES = ROOT / "tests" / "readers" / "exchanges"


def case_of(name, **market):
    data = tomllib.loads((FILES / f"{name}.toml").read_text())
    data["market"] |= market
    return gasjax.parse_case(data)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("exchange_report", 1_363_350),
        ("lseg_codes", 11_133_550),
        ("eex_codes", 3_857_610),
        ("code_range", 885_000),
        ("columnar", 1_363_350),
        ("one_sided_ratchet", 1_308_928.07),
        ("dated_costs", 1_310_350),
        ("soft_gate", -1_350_000),
    ],
)
def test_the_value_of_a_daily_programme(name, value):
    result = gasjax.intrinsic(gasjax.load_case(FILES / f"{name}.toml"))
    assert result.intrinsic == pytest.approx(value, abs=0.01)


def test_a_penalty_that_is_dearer_than_filling_is_not_paid():
    case = gasjax.load_case(FILES / "soft_gate.toml").replace({"storage.gates.0.penalty": 2.5})
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(-1_800_000)


def test_step_ratchets_with_limits_give_the_best_plan_and_their_doubt():
    result = gasjax.intrinsic(gasjax.load_case(FILES / "step_ratchets_and_limits.toml"))
    assert result.intrinsic == pytest.approx(1_161_203, abs=1)
    moves = result.schedule["move"].resample("MS")
    assert moves.apply(lambda month: month.clip(0).sum()).max() < 180_000.01
    assert moves.apply(lambda month: month.clip(upper=0).sum()).min() > -300_000.01
    assert "may be worth up to 3,437 more" in result.warnings[-1]


@pytest.mark.parametrize(
    ("name", "place", "curve", "value"),
    [
        ("basis_as_price", "Algonquin", "plain_curve.csv", 4_434_950),
        ("futures_plus_basis", "Chicago", "futures_plus_basis.csv", 2_367_710),
    ],
)
def test_a_basis_is_no_price_and_the_remedy_works(name, place, curve, value):
    with pytest.raises(gasjax.InputError, match=r"market\.basis"):
        gasjax.load_case(FILES / f"{name}.toml")
    files = {"curve": FILES / curve, "basis": FILES / f"{name}.csv"}
    case = case_of(name, hub="henry", location=place, **files)
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(
    ("name", "volume", "prices", "commission"),
    [("ice_lots", 310_000, [3.31, 4.7], 0), ("broker_history", 40_000, [3.315, 4.705], 25.2)],
)
def test_fills(name, volume, prices, commission):
    futures = gasjax.load_book(FILES / f"{name}.toml").trades.futures
    sums = futures.groupby("month").agg({"volume": "sum", "price": "mean"})
    assert sums["volume"].to_dict() == {"2026-07": volume, "2027-01": -volume}
    assert sums["price"].tolist() == pytest.approx(prices)
    assert futures.get("commission", pd.Series()).sum() == pytest.approx(commission)


@pytest.mark.parametrize(
    ("name", "price"), [("flow_dated", 6.5), ("trade_and_flow", 6.5), ("negative_cash", -1.2)]
)
def test_cash_is_dated_by_its_trade(name, price):
    assert gasjax.load_book(FILES / f"{name}.toml").history.spot["2026-04-13"] == price


def test_calendar_years_are_no_months():
    curve = gasjax.read_curve(FILES / "strip_as_month.csv", hub="ttf", date="2026-03-13")
    means = curve.groupby(curve.index.year).mean().to_dict()
    assert means == pytest.approx({2027: 30.4, 2028: 27.45, 2029: 25.1})


def test_each_series_may_have_its_own_dates():
    found = inspect_file(FILES / "paired_dates.csv").to_dict()["series"]
    assert [(s["rows"], round(s["mean"], 3)) for s in found] == [(10, 2.955), (9, 2.95)]


@pytest.mark.check
def test_a_book_injects_at_a_negative_cash_price():
    marked = gasjax.mark(gasjax.load_book(FILES / "negative_cash.toml"), "2026-04-14", paths=500)
    today = marked.nominations["cavern"]
    assert (today["action"], today["volume"], today["spot"]) == ("inject", 40_000, -1.2)


def test_ices_real_report_gives_each_hub_its_own_product(market_data):
    report = market_data / "as-downloaded" / "icecleared_gas_2022_12_16.xlsx"
    for hub, price in {"the": 116.601, "ttf": 115.451, "nbp": 288.42, "cegh": 115.11}.items():
        assert gasjax.build_curve(report, hub=hub).monthly.iloc[0] == price
    with pytest.raises(gasjax.InputError, match=r"USD/MMBtu.*is not in EUR"):
        gasjax.read_curve(report, hub="the", symbol="THE")


def test_a_file_of_another_place_or_of_whole_prices_is_no_basis():
    files = {"hub": "henry", "curve": FILES / "plain_curve.csv", "location": "Waha"}
    with pytest.raises(gasjax.InputError, match=r"no row has 'Waha'.*Algonquin"):
        case_of("basis_as_price", **files, basis=FILES / "basis_as_price.csv")
    whole = case_of("basis_as_price", **files, basis=FILES / "plain_curve.csv")
    assert "looks like whole prices" in whole.origin.notes[-1]
