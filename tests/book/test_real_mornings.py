"""Real mornings, chosen by a rule that knows nothing of what gasjax says on them."""

import dataclasses
import datetime as dt
import functools

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.market.days import ONE_DAY
from gasjax.market.timing import TRADED
from gasjax.readers.options import ReadOptions
from gasjax.readers.trades import trades_of
from tests.cases import within

YEARS = {"henry": (2008, 2019), "ttf": (2014, 2022)}
PRESETS = {"henry": "henry-hub-2024-v2", "ttf": "ttf-2021-v2"}
COUNTS = {"basis": 10, "prompt": 10, "expiry": 6, "holiday": 8, "clocks": 2, "lease": 4}
QUICK = {("henry", "basis", 0)}
CENT = 0.01
DEAR = 40
"""Above this price float32 does not resolve a cent of a trigger, as docs/market.md says."""


@functools.cache
def flow_days(history):
    """By rule, the flow days that it picks."""
    hub, (first, last) = history.hub, YEARS[history.hub.name]
    dealt = history.spot.loc[str(first) : str(last)].index.to_numpy("M8[D]")
    dealt = dealt[hub.cash.trades(dealt)]
    flows, ends = hub.flows(dealt)
    _, settled = TRADED.price_dates(hub, flows)
    prompt = hub.prompt(settled)
    price = history.settlements(settled, prompt)
    basis = np.log(history.spot.loc[dealt].to_numpy() / price)
    moves = {
        "basis": np.diff(basis, prepend=np.nan),
        "prompt": np.log(price / history.settlements(hub.before(settled), prompt)),
    }
    days = {rule: flows[np.argsort(-np.nan_to_num(abs(move)))] for rule, move in moves.items()}
    # The mornings around the last two expiries of a March contract, and the last long closures.
    expiries = hub.last_trade(np.array([f"{last}-03", f"{last - 1}-03"], "M8[M]"))
    days["expiry"] = flows[(np.searchsorted(dealt, expiries)[:, None] + np.arange(3)).ravel()]
    days["holiday"] = flows[ends - flows > np.timedelta64(3, "D")][::-1]
    year = np.arange(f"{last}-01-01", f"{last + 1}-01-01", dtype="M8[D]")
    days["clocks"] = year[hub.hours(year) != 24]
    days["lease"] = np.array(
        [f"{last}-{day}" for day in ("03-30", "03-31", "04-01", "04-02")], "M8[D]"
    )
    return {rule: found.tolist() for rule, found in days.items()}


@functools.cache
def fitted(history):
    """To the years before any of the mornings."""
    first = YEARS[history.hub.name][0]
    return gasjax.calibrate(
        history, "desk", start=f"{first - 6}-01-01", end=f"{first - 1}-12-20"
    ).model


def mornings():
    """Every second one has a calibrated model, whose state follows cash."""
    for hub in YEARS:
        for rule, count in COUNTS.items():
            for number in range(count):
                marks = [] if (hub, rule, number) in QUICK else [pytest.mark.study]
                yield pytest.param((hub, rule, number), marks=marks, id=f"{hub}-{rule}-{number}")


@dataclasses.dataclass
class RealMorning:
    date: dt.date
    case: gasjax.Case
    """As a trader would write it from the same files."""
    book: gasjax.Book
    mark: object

    def with_cash(self, price):
        history, (dealt, _) = self.book.history, TRADED.known_on(self.book.history.hub, self.date)
        spot = pd.concat(
            [history.spot[: str(dealt - ONE_DAY)], pd.Series({pd.Timestamp(dealt): price})]
        )
        book = dataclasses.replace(self.book, history=dataclasses.replace(history, spot=spot))
        return gasjax.mark(book, self.date)


@pytest.fixture(scope="module", params=list(mornings()))
def morning(request):
    hub, rule, number = request.param
    history = request.getfixturevalue("real_history" if hub == "henry" else "ttf_history")
    date = flow_days(history)[rule][number]
    dealt, settled = TRADED.known_on(history.hub, date)
    year = date.year - (date.month < 4)
    end = dt.date(year + 1, 4, 1)
    storage = {"start": dt.date(year, 4, 1), "end": end, "capacity": 100}
    storage |= {"injection_rate": 4, "withdrawal_rate": 6, "injection_cost": 0.01}
    storage["initial_inventory"] = min(50, 2 * (end - date).days)
    curve = history.futures.loc[: str(settled)].iloc[-1].dropna()
    case = gasjax.parse_case(
        {
            "storage": storage,
            "market": {"hub": hub, "date": date, "curve": curve}
            | {"spot": history.spot[: str(dealt)].iloc[-1]},
            "model": fitted(history) if number % 2 else {"kind": "desk", "preset": PRESETS[hub]},
            "numerics": {
                "paths": 1000,
                "precision": "float64" if curve.max() > DEAR else "float32",
            },
        }
    )
    trades = trades_of(None, ReadOptions(), history.hub, ["cavern"])
    book = gasjax.Book("Real", {"cavern": case}, {}, trades, history)
    return RealMorning(date, case, book, gasjax.mark(book, date))


def bought(case):
    """Today's move, without the work of finding its triggers."""
    closing = gasjax.value(case, hedges=False).inventory["50%"].iloc[0]
    return round(closing - case.storage.initial_inventory, 3)


def test_value_and_the_book_agree(morning):
    booked, nomination = morning.mark.cases["cavern"], morning.mark.nominations["cavern"]
    case = morning.case
    if case.model.filter:  # a case has no history, so it is given the state that the book found
        case = case.replace(model=booked.model.model_dump(exclude_none=True))
    if "Spot is stale" in str(morning.mark.warnings):
        case = case.replace({"market.spot": booked.market.spot})
    alone = gasjax.value(case, hedges=False)
    error = np.hypot(alone.standard_error, morning.mark.standard_error)
    assert within(alone.value, morning.mark.value, error + 1e-6 * abs(alone.value))
    # Two fits differ a little, so their decisions may differ where spot is at a trigger.
    nearest = min(
        abs(nomination[k] / nomination["spot"] - 1) for k in ("inject_below", "withdraw_above")
    )
    assert alone.today["action"] == nomination["action"] or nearest < 0.005


def test_a_cent_to_either_side_of_a_trigger_changes_the_nomination(morning):
    case = morning.mark.cases["cavern"]
    ways = [
        (
            morning.mark.nominations["cavern"],
            lambda s: morning.with_cash(s).nominations["cavern"]["move"],
        ),
        (
            gasjax.value(case, hedges=False).today,
            lambda s: bought(case.replace({"market.spot": s})),
        ),
    ]
    for today, move_at in ways:
        for trigger, sign in (today["inject_below"], 1), (today["withdraw_above"], -1):
            if np.isfinite(trigger):
                assert (
                    sign * move_at(trigger - sign * CENT)
                    > 0
                    >= sign * move_at(trigger + sign * CENT)
                )
            else:
                always = sign * trigger > 0
                assert {sign * move_at(f * today["spot"]) > 0 for f in (0.5, 2)} == {always}


def test_a_higher_cash_price_never_buys_more_gas(morning):
    case, nomination = morning.mark.cases["cavern"], morning.mark.nominations["cavern"]
    centre = nomination["withdraw_above"]
    centre = centre if np.isfinite(centre) else nomination["spot"]
    spots = [centre * factor for factor in (0.5, 0.9, 0.97, 0.99, 1.01, 1.03, 1.1, 2, 7)]
    moves = [
        bought(case.replace({"market.spot": spot})) for spot in sorted([*spots, case.market.spot])
    ]
    assert moves == sorted(moves, reverse=True)


def test_a_common_factor_on_live_prices_scales_the_value(morning):
    """A cost in money would not scale, so this lease has none."""
    case = morning.mark.cases["cavern"]
    lease = morning.case.replace(storage={"injection_cost": 0})
    book = dataclasses.replace(morning.book, leases={"cavern": lease})
    screen = case.market.curve | {"DA": case.market.spot}
    same, dearer = (
        gasjax.mark(book, morning.date, live={name: f * price for name, price in screen.items()})
        for f in (1, 1.05)
    )
    assert within(
        dearer.value / 1.05, same.value, 0.1 * same.standard_error + 1e-6 * abs(same.value)
    )
    for key in "inject_below", "withdraw_above":
        ours, theirs = (each.nominations["cavern"][key] for each in (dearer, same))
        assert ours == pytest.approx(1.05 * theirs, abs=CENT)
