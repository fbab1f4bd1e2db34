"""The futures that a book holds, and what they have gained."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gasjax.book.book import Book
from gasjax.contract.futures import futures_profit
from gasjax.errors import InputError
from gasjax.market.carried import STALE_FUTURES
from gasjax.market.days import ONE_DAY
from gasjax.market.history import History, days_of
from gasjax.market.hub import Hub
from gasjax.market.known import Known
from gasjax.market.timing import Timing


class FuturesAccount(NamedTuple):
    position: pd.Series
    """The futures held in each month that still trades. Expired ones are settled in cash."""
    gain: float
    """The gain on all trades so far, at live prices or the last settlement, less commission."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, book: Book, known: Known, timing: Timing) -> "FuturesAccount":
        trades, history, date, live = book.trades, book.history, known.date, known.live
        (quoted, settled), dealt = timing.known_on(history.hub, date), trades.futures["date"]
        made = trades.futures[(dealt < np.datetime64(date)) | (dealt <= quoted)]
        # A trade has gained nothing until a settlement has seen it.
        on_screen = list(live or {})
        seen = made[(made["date"] <= settled) | made["month"].isin(on_screen)]
        unmarked = seen[~seen["month"].isin(on_screen)]
        marks, warnings = _marks(unmarked, trades.place, history, settled)
        marks |= live or {}
        change = seen["month"].map(marks).astype(float) - seen["price"]
        gain = futures_profit(seen["volume"].to_numpy()[None], change.to_numpy()[None]).sum()
        gain -= made.get("commission", np.zeros(0)).sum()
        position = made.groupby("month")["volume"].sum()
        position.index = pd.PeriodIndex(position.index, freq="M")
        prompt = pd.Period(str(history.hub.prompt(np.array([quoted]))[0]))
        if not book.delivers:
            warnings += _left_open(position, prompt - 1, history.hub, quoted)
        return cls(position[position.index >= prompt], float(gain), warnings)


def _left_open(
    position: pd.Series, month: pd.Period, hub: Hub, today: np.datetime64
) -> tuple[str, ...]:
    """A warning, for a week, of lots that were still held when their contract expired."""
    held, delivery = position.get(month, 0.0), np.datetime64(str(month))
    if (
        abs(held) < hub.lot_size(delivery) / 2
        or today - hub.last_trade(np.array([delivery]))[0] > 7 * ONE_DAY
    ):
        return ()
    return (
        f"{month} expired with {held:,.10g} {hub.unit} still held, which is taken as settled in "
        "cash. If a fill is missing, add it. If it went to delivery, set delivers = true.",
    )


def _marks(
    trades: pd.DataFrame, place: str, history: History, settled: np.datetime64
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Each month's last settlement, with a warning where that is older than it should be."""
    hub, marks, stale = history.hub, {}, []
    for row, month in trades["month"].drop_duplicates().items():
        due = min(settled, hub.last_trade(np.array([month], "M8[M]"))[0])
        prices = history.futures.get(pd.Period(month), pd.Series(index=history.futures.index))
        prices = prices.loc[str(due - STALE_FUTURES * ONE_DAY) : str(due)].dropna()
        if prices.empty:
            raise InputError(
                f"{place}, row {row}: the futures have no price for {month} on or just before "
                f"{due}. Add it to them."
            )
        marks[month], dated = float(prices.iloc[-1]), days_of(prices)[-1]
        if hub.count(dated + ONE_DAY, due + ONE_DAY) and due < settled:
            stale.append(f"{month} has no last settlement, of {due}. That of {dated} stands in.")
    return marks, tuple(stale)
