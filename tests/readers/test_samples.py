"""Small invented files in real layouts. Each has a right result, from a linear programme."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import gasjax
from gasjax.book.futures import FuturesAccount
from gasjax.market.known import known_from
from gasjax.market.timing import TRADED
from tests.program import run

SAMPLES = Path(__file__).parent / "samples"
SPREAD = {"2026-07": 400_000, "2027-01": -400_000}
WINTER = dict.fromkeys(["2026-11", "2026-12", "2027-01", "2027-02", "2027-03"], -80_000)


@pytest.fixture
def book_with(tmp_path, sample_file):
    """The samples' book on other trades. Its prices are of other years, and need no device."""

    def write(trades):
        shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
        path = tmp_path / "book" / "own.json"
        path.write_text(
            json.dumps({"leases": ["cavern.toml"], "trades": trades, "spot": str(sample_file)})
        )
        return path

    return write


@pytest.mark.parametrize(
    ("file", "inventory", "futures", "left_out"),
    [
        *(
            (name, 70_000, SPREAD, [])
            for name in ("plain", "action", "inject_withdraw", "multiplier")
        ),
        ("other_rows", 70_000, SPREAD, [4, 5]),
        ("lots", 0, SPREAD, []),
        ("broker_fills", 0, SPREAD, []),
        ("term_deal", 70_000, {}, []),
        ("strip", 0, WINTER, []),
        ("../brokers/interactive_brokers", 0, SPREAD, [7, 9, 10]),
        ("../brokers/ninjatrader", 0, SPREAD, [4]),
        ("../brokers/rithmic", 0, SPREAD, [9]),
        ("../brokers/thinkorswim", 0, SPREAD, [7]),
        ("../brokers/tradovate", 0, SPREAD, [4]),
    ],
)
def test_a_file_of_trades(book_with, file, inventory, futures, left_out):
    trades = gasjax.load_book(book_with(f"{file}.csv")).trades
    assert trades.gas["volume"].sum() == inventory
    assert trades.futures.groupby("month")["volume"].sum().to_dict() == futures
    assert [each.row for each in trades.left_out] == left_out
    assert all(any(f" {row}" in note for note in trades.notes) for row in left_out)
    assert {str(day.date()) for day in trades.futures["date"]} <= {"2026-04-01"}


def test_commission_is_in_the_profit_and_gas_may_have_its_own_file(tmp_path):
    shutil.copytree(SAMPLES / "book", tmp_path, dirs_exist_ok=True)
    plain = gasjax.load_book(tmp_path / "book.toml")
    text = (tmp_path / "book.toml").read_text()
    (tmp_path / "book.toml").write_text(
        text.replace('"plain.csv"', '["broker_fills.csv", { file = "term_deal.csv" }]')
    )
    apart = gasjax.load_book(tmp_path / "book.toml")
    day = plain.leases["cavern"].storage.start.replace(day=20)
    known = known_from(plain.history, day, TRADED)
    ours, theirs = (FuturesAccount.of(book, known, TRADED) for book in (apart, plain))
    assert ours.gain == pytest.approx(theirs.gain - 184)
    assert apart.trades.gas.to_numpy().tolist() == plain.trades.gas.to_numpy().tolist()
    assert "3 of" in apart.trades.gas.index[-1]


def test_inspect_shows_how_a_book_and_a_case_are_read(book_with):
    found = json.loads(run("inspect", book_with("other_rows.csv"), "--json").out)
    assert found["read"]["Trades"] == (
        "4 in gas, 90,000 injected and 20,000 withdrawn; 2 in futures, 400,000 bought and 400,000 "
        "sold, in MMBtu; 2 row(s) left out"
    )
    taken = {each["column"]: each["taken_as"] for each in found["columns"]}
    assert (taken["Status"], taken["Commodity"]) == ("the status", "the product")
    assert [each["row"] for each in found["left_out"]] == [4, 5]
    assert "futures in lots" in run("inspect", book_with("broker_fills.csv")).out
    shown = run("inspect", SAMPLES / "cases" / "heat_metric.toml").out
    assert "900,000 MWh" in shown
    assert "delivery months" in shown


def on_curve(name, **market):
    case = tomllib.loads((SAMPLES / "curves" / "lease.toml").read_text())
    hub = "ttf" if name.startswith("ttf") else "henry"
    case["market"] |= {"curve": str(SAMPLES / "curves" / f"{name}.csv"), "hub": hub} | market
    return gasjax.parse_case(case)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, 1_335_100) for name in ("base", "turnover_before_close", "time_of_day")),
        *((name, 855_000) for name in ("henry_seasons", "henry_range")),
        *((name, 5_547_954.55) for name in ("ttf_week", "ttf_week_spelt")),
        ("ttf_cents", 13_351_000),
        ("ttf_relative", 6_750_000),
    ],
)
def test_a_curve(name, value):
    assert gasjax.intrinsic(on_curve(name)).intrinsic == pytest.approx(value, abs=0.01)


def test_a_column_of_product_types(tmp_path):
    expected = pytest.approx([31, 30.262, 30.262, *[29.5] * 3, *[36] * 6], abs=1e-3)
    assert list(on_curve("ttf_product_column").market.curve.values()) == expected
    rows = "Month,Apr-26,31\nQuarter,Jul-26,29.5\nSeason,Apr-26,30\nSeason,Oct-26,36"
    (tmp_path / "firsts.csv").write_text(f"Product,Delivery,Settlement\n{rows}\n")
    by_first_months = on_curve("ttf", curve=str(tmp_path / "firsts.csv"))
    assert list(by_first_months.market.curve.values()) == expected


def test_a_week_that_could_be_a_winter_is_refused_only_while_it_could_trade():
    assert on_curve("ttf", curve={"Sum26": 30, "W26-27": 36}).market.curve["2027-01"] == 36
    with pytest.raises(gasjax.InputError, match="could be a winter, or the week from 2027-06-28"):
        on_curve("ttf", curve={"Sum27": 30, "W26-27": 36}, date="2027-03-10")


@pytest.mark.parametrize(("hub", "price"), [("henry", 310), ("ttf", 0.031), ("nbp", 0.8)])
def test_a_curve_far_from_any_that_the_hub_has_had_is_questioned(hub, price):
    result = gasjax.intrinsic(on_curve("base", hub=hub, curve={"Sum26": price, "Win26": price}))
    assert any("Check its unit" in warning for warning in result.warnings)


def test_the_cases():
    with pytest.raises(gasjax.InputError, match='"900000 MWh" or "900 MWh"'):
        gasjax.load_case(SAMPLES / "cases" / "thousands_point.toml")
    fuel = gasjax.load_case(SAMPLES / "cases" / "fuel_percent.toml")
    assert 'write "0.6%"' in gasjax.intrinsic(fuel).warnings[0]
    meant = gasjax.intrinsic(fuel.replace({"storage.injection_fuel": "0.6%"}))
    assert (meant.intrinsic, meant.warnings) == (pytest.approx(1_312_301.80, abs=0.01), ())
    metric = gasjax.load_case(SAMPLES / "cases" / "heat_metric.toml")
    for heat in "11.25 kWh/m3", "40.5 MJ/Nm³":
        result = gasjax.intrinsic(metric.replace({"storage.heat_content": heat}))
        assert result.intrinsic == pytest.approx(1_335_100)


def test_a_point_that_is_probably_a_decimal_one_is_taken_with_a_warning():
    case = on_curve("base").replace({"storage.capacity": "263.764 GWh"})
    assert '"263764 GWh" or "263.7640 GWh"' in gasjax.intrinsic(case).warnings[0]
    vast = {"capacity": "1.250 Bcf", "heat_content": 1.0}
    assert gasjax.intrinsic(case.replace(storage=vast)).warnings == ()
