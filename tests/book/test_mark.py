"""A book's morning: its figures, and why its value moved."""

import dataclasses
import datetime as dt
import io
import json
import tomllib
import zipfile

import openpyxl
import pandas as pd
import pytest

import gasjax
from gasjax.engine import kept
from gasjax.engine.estimate import Estimate
from gasjax.morning import DailyCases, Morning
from gasjax.runtime.executor import Executor
from gasjax.schema import validated
from gasjax.service.bodies import JOBS
from tests.books import follow, write_book
from tests.cases import ONE_FACTOR, ROOT, scaled, with_model, within
from tests.models.test_desk import desk
from tests.program import run

THURSDAY, FRIDAY = "2007-05-17", "2007-05-18"
NAME = "=1+1 <b>$x^$"
TRADES = [
    *(f"2007-04-{day:02},gas,cavern,,4,4.5" for day in range(2, 12)),
    "2007-04-05,futures,,2007-05,7,4.0",
    "2007-04-05,futures,,2007-07,-30,5.0",
    "2007-05-16,futures,,2007-06,-5,9.0",
    f"{THURSDAY},gas,cavern,,-6,4.25",
]


@pytest.fixture(scope="module")
def path(tmp_path_factory, sample_file):
    leases = {"cavern": desk(), NAME: scaled(desk(), 1e4)}
    return write_book(tmp_path_factory.mktemp("book"), leases, TRADES, spot=str(sample_file))


@pytest.fixture(scope="module")
def book(path):
    return gasjax.load_book(path)


@pytest.fixture(scope="module")
def cavern(book):
    return dataclasses.replace(book, leases={"cavern": book.leases["cavern"]})


@pytest.fixture(scope="module")
def friday(book):
    return gasjax.mark(book, FRIDAY, since=THURSDAY)


def with_prices(book, **changes):
    return dataclasses.replace(book, history=dataclasses.replace(book.history, **changes))


def morning_of(book, date, inventory):
    mornings = DailyCases.of(book.leases["cavern"], book.history)
    return Morning.of(mornings.on(mornings.known(date), inventory), Executor(), vega=True)


def test_orders_close_the_difference_in_months_that_still_trade(friday):
    assert friday.inventory == {"cavern": 34, NAME: 0}
    assert {month: held for month, held in friday.position.items() if held} == {
        "2007-06": -5,
        "2007-07": -30,
    }
    assert min(friday.delta) == "2007-06"
    for month, order in friday.orders.items():
        assert order == pytest.approx(-friday.delta[month] - friday.position[month])
        assert friday.lots[month] == round(order / 10_000)
    assert any(friday.lots.values())
    nomination = friday.nominations["cavern"]
    assert nomination["inject_below"] <= nomination["withdraw_above"]
    side = "inject" if nomination["spot"] < nomination["inject_below"] else "withdraw"
    assert nomination["action"] == side


def test_the_profit_is_the_change_in_value_and_cash(friday, book, sample_history):
    thursday, parts = gasjax.mark(book, THURSDAY), friday.profit["parts"]
    prices = sample_history.futures.loc["2007-05-15":"2007-05-16"].rename(columns=str)
    futures = -30 * prices["2007-07"].diff().iloc[1] - 5 * (prices["2007-06"].iloc[1] - 9)
    assert (parts["futures"], parts["gas"]) == pytest.approx((futures, 6 * 4.25))
    assert friday.profit["total"] == pytest.approx(friday.value - thursday.value + futures + 25.5)
    assert thursday.nominations["cavern"]["spot"] == sample_history.spot["2007-05-16"]
    assert parts["model"] == 0 != parts["curve"]


def test_with_nothing_changed_every_part_is_exactly_0(cavern):
    profit = gasjax.mark(cavern, FRIDAY, since=FRIDAY).profit
    assert (len(profit["parts"]), set(profit["parts"].values()), profit["total"]) == (7, {0}, 0)


@pytest.fixture(scope="module", params=["2007-06", "2007-07"], ids=["prompt", "next"])
def small_move(cavern, request):
    """Wednesday's prices are made Tuesday's, but for one month's."""
    month = request.param
    spot, futures = cavern.history.spot.copy(), cavern.history.futures.copy()
    spot["2007-05-17"], futures.loc["2007-05-16"] = spot["2007-05-16"], futures.loc["2007-05-15"]
    still = with_prices(cavern, spot=spot, futures=futures.copy())
    futures.loc["2007-05-16", pd.Period(month)] += 0.02
    moved = with_prices(cavern, spot=spot, futures=futures)
    result = gasjax.mark(moved, FRIDAY, since=THURSDAY)

    # Each curve has its own policy, so some paths take another turn. That is the error.
    before, after = (morning_of(each, dt.date(2007, 5, 18), 34) for each in (still, moved))
    error = Estimate.of(after.valued.evaluation.payoffs - before.valued.evaluation.payoffs).error
    delta = (before.delta[month] + result.delta[month]) / 2
    assert abs(delta * 0.02) > 4 * error
    assert (result.profit["parts"]["spot"] == 0) == (month == "2007-07")
    return Estimate(result.profit["parts"]["curve"] / 0.02, error / 0.02), delta


def test_a_small_move_of_one_month_earns_delta_times_the_move(small_move):
    earned, delta = small_move
    assert within(earned.mean, delta, earned.error)


def test_exposures_are_changes_in_value(cavern):
    result = gasjax.mark(cavern, "2007-03-20")
    exposure, level = result.exposure["leases"], {"today": 1.02, "usual": 1.02}
    history, lease = cavern.history, cavern.leases["cavern"]
    dearer = with_prices(cavern, spot=history.spot + 0.02, futures=history.futures + 0.02)
    wilder = dataclasses.replace(cavern, leases={"cavern": lease.replace(model={"level": level})})
    gains = [gasjax.mark(each, "2007-03-20").value - result.value for each in (dearer, wilder)]
    assert gains[0] / 0.02 == pytest.approx(exposure["parallel"], abs=1)
    assert gains[1] / 2 == pytest.approx(exposure["volatility"], rel=0.1)
    assert exposure["summer_winter"] == pytest.approx(-exposure["parallel"] / 2)


def test_leases_of_other_sizes_share_their_programs(friday, book):
    leases = {f"size {n}": scaled(book.leases["cavern"], n) for n in (0.37, 81.5)}
    result = gasjax.mark(dataclasses.replace(book, leases=leases), FRIDAY)
    assert result.run.seconds["compile"] == 0
    assert result.values["size 81.5"] / 81.5 == pytest.approx(friday.values[NAME] / 1e4, rel=1e-4)


def test_the_date_defaults_to_the_latest_prices_and_stale_ones_are_named(cavern):
    history = cavern.history
    early = with_prices(cavern, spot=history.spot[:FRIDAY], futures=history.futures[:THURSDAY])
    result = gasjax.mark(early)
    assert list(result.nominations["cavern"]["moves"]) == ["2007-05-19", "2007-05-20", "2007-05-21"]
    assert "stale" not in str(result.warnings)
    late = gasjax.mark(early, "2007-05-22")
    assert "an estimate from that of 2007-05-18" in " ".join(late.summary().split())
    assert "an estimate" not in result.summary()
    stale = str(late.warnings)
    assert "no price of 2007-05-21. That of 2007-05-18" in stale
    assert "no settlement of 2007-05-18 for any month. That of 2007-05-17" in stale
    with pytest.raises(gasjax.InputError, match="no futures on or just before 2007-06-20"):
        gasjax.mark(early, "2007-06-20")


def test_the_command_with_its_page_and_its_workbook(path, friday, tmp_path):
    files = "--xlsx", tmp_path / "book.xlsx", "--report", tmp_path / "book.html"
    content = run("book", path, "--date", FRIDAY, "--since", THURSDAY, "--json", *files).json
    for key in "value", "inventory", "delta", "position", "orders", "profit":
        assert content[key] == getattr(friday, key)
    page = files[3].read_text("utf-8")
    assert ("<b>" in page, "&lt;b&gt;" in page, page.count("<img")) == (False, True, 6)
    sheets = openpyxl.load_workbook(files[1])
    assert sheets.sheetnames[0] == "Nominations"
    assert [cell.value for cell in sheets["Orders"]["D"][1:]] == pytest.approx(
        list(friday.orders.values())
    )
    assert (sheets["Leases"]["A3"].value, sheets["Leases"]["A3"].data_type) == (NAME, "s")
    with zipfile.ZipFile(io.BytesIO(files[1].read_bytes())) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())
    assert "is an input" in run("book", path, "--xlsx", path.parent / "trades.csv").err


def test_the_service_takes_a_book_with_its_files_in_the_body(path, friday, sample_file):
    lease = tomllib.loads((path.parent / "cavern.toml").read_text())
    prying = lease | {"model": {"file": str(path)}}
    body = {
        "leases": {
            "cavern": lease,
            "prying": prying,
            "large": lease | {"numerics": {"paths": 10**5}},
        },
        "trades": {"text": (path.parent / "trades.csv").read_text()},
        "history": {"spot": {"text": sample_file.read_text()}},
        "date": FRIDAY,
    }
    stored = validated(JOBS["book"], body).model_dump_json(exclude_unset=True)
    result = validated(JOBS["book"], json.loads(stored)).run(None, lambda *_: None)
    assert result.values == {"cavern": friday.values["cavern"]}
    assert "files are not read here" in result.errors["prying"]
    assert "at most 50,000 paths" in result.errors["large"]


def test_one_bad_lease_does_not_hide_the_others(friday, tmp_path, sample_file):
    leases = {
        "cavern": desk(),
        "fast": desk(),
        "abroad": desk({"market.hub": "ttf"}),
        "torn": desk(),
    }
    trades = [*TRADES, "2007-04-02,gas,fast,,4.1,4"]
    path = write_book(tmp_path, leases, trades, spot=str(sample_file))
    (tmp_path / "torn.toml").write_text("[storage")
    ran = run("book", path, "--date", FRIDAY)
    assert (ran.status, ran.err.count("is left out")) == (1, 3)
    assert "incomplete: 3 lease(s) left out" in ran.out
    assert f"{friday.values['cavern']:.2f}" in ran.out
    assert "row 16: on 2007-04-02 4.1 is injected" in ran.err


def same_as_the_backtest(folder, case, history, year, **keys):
    tested = gasjax.backtest(case, history, [year], revalue=1, window=10)
    lease = tested.years.loc[year]
    terms = {key: getattr(case.storage, key) for key in ("start", "end")}
    terms = {key: day.replace(day.year + year - 2007) for key, day in terms.items()}
    case = case.replace(model=None).replace(
        {"market.date": terms["start"]}, storage=terms, model=tested.models[year]
    )
    marks, wealth = follow(folder, case, **keys)
    print(f"book {wealth:.5f}, backtest {lease['wealth_hedged']:.5f}")
    assert marks[0].value == pytest.approx(lease["value"])
    assert wealth == pytest.approx(lease["wealth_hedged"], abs=0.01)
    profits = [each.profit["total"] for each in marks[1:]]
    assert sum(profits) == pytest.approx(wealth - marks[0].value, abs=1e-3)
    return marks


@pytest.mark.study
def test_the_example_book_is_sound():
    book = gasjax.load_book(ROOT / "examples" / "book" / "book.toml")
    result = gasjax.mark(book, since="2026-04-15")
    assert (result.complete, str(result.date), len(result.warnings)) == (True, "2026-04-16", 1)


def test_a_book_that_follows_itself_earns_what_the_daily_backtest_does(
    tmp_path, sample_history, sample_file
):
    """Over two weekends and the expiry of May, under the case's own model."""
    case = desk(storage={"start": "2007-04-20", "end": "2007-05-03"}, market={"bid_ask": 0.01})
    recent = sample_history.between("2007-01-01", None)
    spot = tmp_path / "recent.csv"  # the tickets depend on the history, so both have the same
    header, *rows = sample_file.read_text().splitlines()
    spot.write_text("\n".join([header, *(row for row in rows if row >= "2007")]))
    marks = same_as_the_backtest(tmp_path, case, recent, 2007, spot=str(spot))
    assert sum(len(each.tickets) for each in marks) > 3


@pytest.mark.study
def test_it_does_so_through_a_real_year(tmp_path, real_history, market_data, monkeypatch):
    """A book fits anew each morning, so here the backtest keeps no policy either."""
    monkeypatch.setattr(kept, "NEAR", 365)
    case = desk({"storage.end": "2008-04-01", "numerics.paths": 250})
    futures = [str(market_data / f"nymex_nearby_1_{count}.csv") for count in (4, 36)]
    keys = {"spot": str(market_data / "henry_hub_spot.csv"), "futures": futures}
    marks = same_as_the_backtest(tmp_path, case, real_history, 2010, **keys)
    assert len(marks) > 250
    assert any(each.profit["parts"]["model"] for each in marks[1:])


@pytest.mark.study
def test_a_book_at_ttf_does_so_too(tmp_path, ttf_history, market_data):
    terms = {"start": "2007-03-20", "end": "2007-04-10"}
    case = desk(storage=terms, market={"hub": "ttf"}, numerics={"paths": 250})
    files = {"spot": "ttf_day_ahead.csv", "futures": "ttf_nearby_1_36.csv"}
    keys = {key: str(market_data / name) for key, name in files.items()}
    same_as_the_backtest(tmp_path, case, ttf_history, 2015, **keys)


@pytest.mark.study
@pytest.mark.parametrize("model", [{"kind": "spread", "preset": "henry-hub-2007"}, ONE_FACTOR])
def test_other_kinds_in_a_book_with_no_trades(model, tmp_path, sample_file):
    path = write_book(tmp_path, {"unit": with_model(desk(), model)}, spot=str(sample_file))
    path.write_text(path.read_text().replace('trades = "trades.csv"', ""))
    result = gasjax.mark(gasjax.load_book(path), FRIDAY, since=THURSDAY)
    assert result.exposure.loc["volatility", "net"] > 0
    assert result.orders == {month: -delta for month, delta in result.delta.items()}
