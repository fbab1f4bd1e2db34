"""The prices that are known on one morning: those of a history, and of a live screen."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from gasjax.errors import InputError
from gasjax.market.carried import STALE_FUTURES, moved_with_prompt
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY, ONE_MONTH, OneDay
from gasjax.market.history import History, days_of, extent_of
from gasjax.market.quotes import Quote, cash_quotes, curve_from_quotes, quotes_from_curve
from gasjax.market.timing import Timing

STALE_SPOT = 31
"""The most days for which a missing cash price is carried forward."""
LARGE_MOVE = 0.25
"""A live price that is further than this share from its settlement is questioned."""


class Known(NamedTuple):
    """What a case's `[market]` table needs of a morning, and what a book marks its futures at."""

    date: dt.date
    curve: dict[str, float]
    spot: float
    live: dict[str, float] | None = None
    """The live price of each month that trades, or None without a screen."""
    move: float = 1.0
    """The prompt's price now, over its settlement."""
    warnings: tuple[str, ...] = ()
    basis: dict[str, float] | None = None
    """At a location, its basis by month. `spot` is then the cash price there."""


def last_cash(history: History, quoted: OneDay) -> tuple[OneDay, bool]:
    """The day of the last cash price up to `quoted`, and whether a later one is missing."""
    dated = days_of(history.spot.loc[: str(quoted)])[-1]
    return dated, bool(history.hub.cash.count(dated + ONE_DAY, quoted + ONE_DAY))


def known_from(history: History, date: dt.date, timing: Timing) -> Known:
    """The last settlement of each contract that had not expired by then, and the day's cash price.

    Where that is missing, the last one moves with the prompt.
    """
    hub, (quoted, settled) = history.hub, timing.known_on(history.hub, date)
    futures = history.between(str(settled - STALE_FUTURES * ONE_DAY), str(settled)).futures
    spots = history.between(str(quoted - STALE_SPOT * ONE_DAY), str(quoted)).spot
    if not futures.empty:
        futures = futures.loc[:, futures.columns.astype(str) >= str(hub.prompt(settled[None])[0])]
    if futures.empty or spots.empty:
        raise InputError(
            f"The history has no {'futures' if futures.empty else 'spot'} on or just before "
            f"{date}. It has {extent_of(history)}."
        )
    curve = {str(month): float(price) for month, price in futures.ffill().iloc[-1].items()}
    spot = float(spots.iloc[-1])
    dated, is_old = last_cash(history, quoted)
    if is_old:
        spot = moved_with_prompt(spot, history, hub.before(dated, timing.lag(hub)), settled)
    basis = history.location.known_on(date, settled, max(curve)) if history.location else None
    return Known(date, curve, spot, basis=basis)


def with_screen(known: Known, quotes: list[Quote], history: History, timing: Timing) -> Known:
    """The same morning at live prices. A quote for today's gas takes the place of spot."""
    hub, (quoted, _) = history.hub, timing.known_on(history.hub, known.date)
    quotes = [quote for quote in quotes if quote.end > np.datetime64(known.date)]
    cash = cash_quotes(quotes, known.date, hub) if timing.day_ahead else []
    dead = [quote for quote in quotes if _last_settlement(quote, history, quoted)]
    notes = [f"{quote.name} is left out: it has expired, at that very price." for quote in dead]
    months = [quote for quote in quotes if quote.whole_months and quote not in dead]
    if months or not cash:
        live, doubts = _months_now(known.curve, months, history)
    else:
        live, doubts = known.curve, ["there are no futures, so their last settlement is used."]
    prompt, spot = str(hub.prompt(quoted[None])[0]), known.spot
    move = live[prompt] / known.curve[prompt] if prompt in known.curve else 1.0
    _, is_old = last_cash(history, quoted)
    if is_old:
        spot *= move  # it stands in for a price that is missing

    if history.location:  # the screen's cash is the hub's
        quotes, cash = [quote for quote in quotes if quote not in cash], []
    short = [quote for quote in quotes if not quote.whole_months and quote not in cash[:1]]
    working = hub.flows(quoted)[1] - ONE_DAY
    if cash and hub.weekend_apart and all(quote.end <= working for quote in cash):
        short.append(Quote("DA", working, working + ONE_DAY, spot))
    curve, conflicts = live, list[str]()
    if short:
        curve, conflicts = curve_from_quotes([*short, *quotes_from_curve(Curve.of(live))], hub)
    warnings = tuple(f"Live prices: {note}" for note in notes + doubts + conflicts)
    trading = {month: price for month, price in live.items() if month >= prompt} if months else None
    spot = cash[0].price if cash else spot
    return Known(known.date, curve, spot, trading, move, warnings, known.basis)


def _last_settlement(quote: Quote, history: History, today: OneDay) -> bool:
    """Whether the quote is an expired month at its last settlement, as a screen goes on showing."""
    month = quote.first.astype("M8[M]")[None]
    if not quote.whole_months or quote.end != month[0] + ONE_MONTH:
        return False
    expiry = history.hub.last_trade(month)
    return bool(expiry[0] < today and history.settlements(expiry, month)[0] == quote.price)


def _months_now(
    settled: dict[str, float], quotes: list[Quote], history: History
) -> tuple[dict[str, float], list[str]]:
    """A strip keeps the shape of its settlements. Other months move with the nearest quoted one."""
    prices, notes = (
        curve_from_quotes(quotes, history.hub, Curve.of(settled)) if quotes else ({}, [])
    )
    moves = {month: prices[month] / price for month, price in settled.items() if month in prices}
    if not moves:
        raise InputError(
            f"The live prices have none of the contracts {min(settled, default='')} to "
            f"{max(settled, default='')}. Give at least the first, or check the date."
        )
    month, move = max(moves.items(), key=lambda pair: abs(pair[1] - 1))
    if abs(move - 1) > LARGE_MOVE:
        notes.append(
            f"{month} is at {prices[month]:g}, and settled at {settled[month]:g}. Check the unit "
            "and the date."
        )
    if lacking := [month for month in settled if month not in prices]:
        notes.append(
            f"{len(lacking)} month(s) from {lacking[0]} on have no quote, and move in proportion "
            "to the nearest month that has one."
        )
    listed = np.array(list(moves), "M8[M]")
    for month in lacking:
        nearest = listed[np.argmin(abs(listed - np.datetime64(month)))]
        prices[month] = settled[month] * moves[str(nearest)]
    return dict(sorted(prices.items())), notes
