"""A book at live prices, and under a model whose state follows them."""

import dataclasses
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.schema import validated
from gasjax.service.bodies import JOBS
from tests.books import write_book
from tests.cases import ONE_FACTOR, ROOT, with_model
from tests.models.test_desk import desk
from tests.program import run

FITTED = ROOT / "tests" / "released" / "2" / "book.toml"
WEDNESDAY, THURSDAY, FRIDAY = "2007-05-16", "2007-05-17", "2007-05-18"


@pytest.fixture(scope="module")
def book():
    return gasjax.load_book(FITTED)


@pytest.fixture(scope="module")
def screen(book):
    """Thursday morning's, with nothing changed since Wednesday's settlement."""
    return book.history.futures.loc[WEDNESDAY].dropna().rename(str).to_dict()


def with_history(book, history):
    return dataclasses.replace(book, history=history)


def with_cash(book, price):
    spot = book.history.spot.copy()
    spot[THURSDAY] = price
    return with_history(book, dataclasses.replace(book.history, spot=spot))


@pytest.mark.check
def test_a_common_factor_on_cash_and_live_futures_scales_all(book, screen):
    """In float64, since in float32 rounding may turn a near tie on one of the paths."""
    exact = {
        name: case.replace({"numerics.precision": "float64"}) for name, case in book.leases.items()
    }
    book = dataclasses.replace(book, leases=exact)
    cash = book.history.spot[THURSDAY]
    same = gasjax.mark(book, FRIDAY, since=THURSDAY, live=screen)
    dearer = {month: 1.05 * price for month, price in screen.items()}
    moved = gasjax.mark(with_cash(book, 1.05 * cash), FRIDAY, since=THURSDAY, live=dearer)
    assert moved.value == pytest.approx(1.05 * same.value, rel=1e-8)
    for key in "inject_below", "withdraw_above":
        assert moved.nominations["cavern"][key] == pytest.approx(
            1.05 * same.nominations["cavern"][key], abs=0.003
        )
    assert same.nominations["cavern"]["action"] == moved.nominations["cavern"]["action"] == "inject"
    unaware = gasjax.mark(with_cash(book, 1.05 * cash), FRIDAY)
    assert unaware.nominations["cavern"]["action"] == "withdraw"
    gained = moved.profit["parts"]["futures"] - same.profit["parts"]["futures"]
    assert gained == pytest.approx(0.05 * (-5 * screen["2007-06"] - 30 * screen["2007-07"]))
    assert moved.profit["parts"]["spot"] == pytest.approx(same.profit["parts"]["spot"], abs=1)


@pytest.mark.check
def test_a_screen_may_have_cash_strips_and_only_some_months(book, screen):
    third = np.average([screen[f"2007-0{month}"] for month in (7, 8, 9)], weights=[31, 31, 30])
    live = {"HH Next Day": 4.4, "Jun-07": 1.1 * screen["2007-06"], "Q3-07": 1.02 * third}
    early = with_history(book, book.history.between(None, WEDNESDAY))
    result = gasjax.mark(early, live=live)
    market = result.cases["cavern"].market
    assert (str(result.date), market.spot, market.live, result.live) == (FRIDAY, 4.4, True, True)
    moves = [market.curve[month] / price for month, price in screen.items()]
    assert moves == pytest.approx([1.1, *[1.02] * 5])
    assert "2 month(s) from 2007-10 on have no quote" in str(result.warnings)
    assert "stale" not in str(result.warnings)
    assert result._dates.cash == result._dates.futures["2007-08"] == "live"
    assert result._dates.futures["2007-10"] == f"{WEDNESDAY}, moved with live"
    page = result.to_html()
    order = [page.index(part) for part in (">Nominate<", ">Deal these", ">Risk<", "<img")]
    assert order == sorted(order)
    assert "The cash price is 4.4, from the screen" in page


def test_a_screen_that_looks_wrong_is_questioned_or_refused(book, screen):
    cents = {month: 100 * price for month, price in screen.items()}
    assert "Check the unit" in str(gasjax.mark(book, FRIDAY, live=cents).warnings)
    settled = with_history(book, book.history.between(None, THURSDAY))
    assert "though that day has settled" in str(gasjax.mark(settled, live=screen).warnings)
    with pytest.raises(gasjax.InputError, match="none of the contracts 2007-06 to 2007-11"):
        gasjax.mark(book, FRIDAY, live={"2009-01": 4.0})


def test_the_command_and_the_service_take_a_screen(book, screen, tmp_path):
    text = "month,price\n" + "".join(f"{month},{1.03 * p}\n" for month, p in screen.items())
    (tmp_path / "screen.csv").write_text(text)
    found = run("book", FITTED, "--date", FRIDAY, "--live", tmp_path / "screen.csv", "--json").json
    assert found["live"]
    assert found["value"] != gasjax.mark(book, FRIDAY).value
    lease = tomllib.loads((FITTED.parent / "cavern.toml").read_text())
    lease["model"] = book.leases["cavern"].to_dict()["model"]
    lease["model"]["filter"] |= dict.fromkeys(("cash_to", "futures_to"), "2007-03-30")
    body = {
        "leases": {"cavern": lease},
        "trades": {"text": (FITTED.parent / "trades.csv").read_text()},
        "history": {"spot": {"text": (FITTED.parent / "prices.csv").read_text()}},
        "live": {"text": text},
        "date": FRIDAY,
    }
    stored = json.loads(validated(JOBS["book"], body).model_dump_json(exclude_unset=True))
    assert validated(JOBS["book"], stored).run(None, lambda *_: None).value == found["value"]


def test_under_a_calibrated_model_the_nomination_changes_at_the_triggers(book):
    today = gasjax.mark(book, FRIDAY).nominations["cavern"]

    def move(price):
        return gasjax.mark(with_cash(book, price), FRIDAY).nominations["cavern"]["move"]

    assert move(today["inject_below"] - 0.003) > 0 >= move(today["inject_below"] + 0.003)
    assert move(today["withdraw_above"] + 0.003) < 0 <= move(today["withdraw_above"] - 0.003)


@pytest.mark.study
@pytest.mark.parametrize(
    "model",
    [
        ONE_FACTOR,
        {"kind": "three-factor", "mean_reversion": 12, "spot_volatility": 0.9}
        | {"long_term_volatility": 0.2, "seasonal_volatility": 0.2},
        {"kind": "spread", "preset": "henry-hub-2007"},
        {"kind": "spread", "preset": "henry-hub-2007", "timing": "traded"},
        {"kind": "return", "preset": "henry-hub-2007", "timing": "traded", "match_curve": True},
    ],
    ids=["factor", "three-factor", "spread", "traded spread", "traded return"],
)
def test_it_does_so_under_every_other_kind(book, model):
    lease = with_model(book.leases["cavern"], model)
    book = dataclasses.replace(book, leases={"cavern": lease})
    marked = gasjax.mark(book, THURSDAY if lease.timing.name == "paper" else FRIDAY)
    case = marked.cases["cavern"]

    def in_book(price):
        return gasjax.mark(with_cash(book, price), marked.date).nominations["cavern"]["action"]

    def in_case(price):
        return gasjax.value(case.replace({"market.spot": price})).today["action"]

    for today, action in (
        (marked.nominations["cavern"], in_book),
        (gasjax.value(case).today, in_case),
    ):
        assert (
            action(today["inject_below"] - 0.01) == "inject" != action(today["inject_below"] + 0.01)
        )
        assert action(today["withdraw_above"] + 0.01) == "withdraw"
        assert action(today["withdraw_above"] - 0.01) != "withdraw"


@pytest.fixture(scope="module")
def states(book):
    def on(history, date=FRIDAY):
        trades = book.trades._replace(futures=book.trades.futures[:0])
        result = gasjax.mark(dataclasses.replace(book, history=history, trades=trades), date)
        model = result.cases["cavern"].model
        return (model.level.usual, model.spot.usual, model.spot.today), str(result.warnings)

    return on


def test_a_short_file_goes_on_from_the_fits_own_state(book, states, sample_history):
    long, _ = states(sample_history)
    short, warnings = states(sample_history.between("2007-03-29", None))
    assert short == pytest.approx(long, rel=0.01)
    assert short[1] == pytest.approx(book.leases["cavern"].model.spot.usual, rel=0.2)
    assert "levels of volatility" not in warnings


def test_history_that_is_missing_is_counted(states, sample_history):
    assert "miss the 20 trading days" in states(sample_history.between("2007-05-01", None))[1]
    inside, warnings = states(sample_history.between("2007-03-01", None), "2007-03-20")
    assert "and 490 are missing" in warnings
    assert inside[1] == pytest.approx(states(sample_history, "2007-03-20")[0][1], rel=0.1)


@pytest.mark.study
def test_on_the_morning_after_a_fit_a_case_has_the_books_state(
    sample_history, tmp_path, sample_file
):
    model = gasjax.calibrate(sample_history, "desk", start="2005-05-01", end=WEDNESDAY).model
    lease = with_model(desk(), model)
    marked = gasjax.mark(
        gasjax.load_book(write_book(tmp_path, {"unit": lease}, spot=str(sample_file))), FRIDAY
    )
    curve = sample_history.futures.loc[WEDNESDAY].dropna()
    case = lease.replace(
        market={"date": FRIDAY, "curve": curve, "spot": sample_history.spot[THURSDAY]}
    )
    ours, theirs = (vars(gasjax.model_of(c).spot) for c in (case, marked.cases["unit"]))
    assert pd.Series(ours).to_numpy() == pytest.approx(pd.Series(theirs).to_numpy(), abs=1e-6)
    assert ours["surprise_today"] != 0
    spikes = [gasjax.model_of(c).spikes.today for c in (case, marked.cases["unit"])]
    assert spikes[0] == pytest.approx(spikes[1], abs=1e-6)


def test_seasons_in_the_exposure_are_the_hubs(book):
    result = gasjax.mark(book, FRIDAY)
    held = pd.Series([10.0], pd.PeriodIndex(["2007-10"], freq="M"))
    october = dataclasses.replace(result, _held=held)
    assert october.exposure.loc["summer_winter", "futures"] == -5


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["cavern", "Cavern"], "leases: two are named 'cavern'"),
        (range(201), "leases: has too many entries. Give at most 200.$"),
    ],
)
def test_the_service_refuses_leases_that_it_cannot_take(names, message):
    history = {"sample": {"start": "2007-01-01", "end": "2007-06-01"}}
    with pytest.raises(gasjax.InputError, match=message):
        validated(JOBS["book"], {"leases": {str(name): {} for name in names}, "history": history})


def test_a_screen_of_unchanged_prices_changes_no_advice_on_the_morning_after_an_expiry(book):
    """May last traded on 26 April. Its settlement still prices the next gas."""
    date, prices = "2007-04-28", book.history.futures.loc["2007-04-26"].dropna().rename(str)
    book = dataclasses.replace(book, leases={"cavern": desk()})
    settled = gasjax.mark(book, date)
    for screen in prices, prices[1:]:
        assert gasjax.mark(book, date, live=screen).value == pytest.approx(settled.value)


def test_an_expired_month_that_is_still_on_the_screen_is_left_out(book, screen):
    may = book.history.futures["2007-05"].dropna().iloc[-1]
    stale, clean = (
        gasjax.mark(book, FRIDAY, live=each) for each in (screen | {"May-07": may}, screen)
    )
    assert stale.value == clean.value
    assert "2007-05 is left out: it has expired" in str(stale.warnings)
    far = gasjax.mark(book, FRIDAY, live=screen | {"May-07": 3.0})
    assert "2007-05 has expired, and its price of 3 is" in str(far.warnings)


def test_with_a_quoted_balance_the_triggers_do_not_depend_on_the_cash_that_was_tried(book, screen):
    low, high = (
        gasjax.mark(book, FRIDAY, live=screen | {"BOM": 4.4, "DA": cash}).nominations["cavern"]
        for cash in (4.0, 9.0)
    )
    assert low["withdraw_above"] == pytest.approx(high["withdraw_above"], abs=0.005)


def test_a_screen_may_have_cash_alone(book):
    result = gasjax.mark(book, FRIDAY, live={"DA": 4.6})
    assert (result.value, result.live) == (gasjax.mark(with_cash(book, 4.6), FRIDAY).value, False)


def test_a_spike_in_cash_is_not_hedged_as_if_it_were_futures(book):
    book = dataclasses.replace(book, leases={"cavern": desk()})
    spiked = gasjax.mark(with_cash(book, 30.0), FRIDAY)
    left = spiked.inventory["cavern"] + spiked.nominations["cavern"]["move"]
    assert sum(spiked.delta.values()) == pytest.approx(left, abs=5)
    assert abs(sum(gasjax.value(spiked.cases["cavern"]).hedge.values())) < left


def test_a_lease_that_starts_within_todays_nomination_has_a_move_and_triggers(book):
    """Friday's price covers Saturday to Monday, and the lease starts on Sunday."""
    lease = desk(storage={"start": "2007-05-20"})
    result = gasjax.mark(gasjax.make_book({"new": lease}, book.history), "2007-05-19")
    today = result.nominations["new"]
    assert (today["date"], today["action"], today["move"]) == ("2007-05-20", "inject", 4)
    assert today["spot"] < today["inject_below"] < 5
