"""A book's trades at a glance, and those that look wrong beside its prices and its leases."""

import datetime as dt

import numpy as np
import pandas as pd

from gasjax.market.history import History
from gasjax.market.hub import Hub
from gasjax.readers.taken import listed
from gasjax.readers.trades import Trades

FAR = 2.5
"""A price that is so many times the market's, or so small a part of it, is questioned."""


def summed_up(trades: Trades, hub: Hub, date: dt.date | None = None) -> str:
    """One line, in which a wrong sign or size shows. It has the trades before any `date`."""
    later, parts = 0, []
    for name, table, words in (
        ("gas", trades.gas, ("injected", "withdrawn")),
        ("futures", trades.futures, ("bought", "sold")),
    ):
        before = table[table["date"] < pd.Timestamp(date)] if date else table
        later += table.index.nunique() - before.index.nunique()
        up, down = (
            sign * before["volume"][sign * before["volume"] > 0].sum() + 0.0 for sign in (1, -1)
        )
        sizes = f"{up:,.10g} {words[0]} and {down:,.10g} {words[1]}"
        parts.append(
            f"{before.index.nunique():,} in {name}, {sizes}" if len(before) else f"no {name}"
        )
    paid = sum(table.get("commission", np.zeros(0)).sum() for table in (trades.gas, trades.futures))
    parts[-1] += f", in {hub.unit}" if len(trades.gas) + len(trades.futures) else ""
    parts += [f"commission of {paid:,.2f}"] * bool(paid)
    parts += [f"{later:,} dated later"] * bool(later)
    parts += [f"{len(trades.left_out):,} row(s) left out"] * bool(trades.left_out)
    return "; ".join(parts)


def doubts_of(trades: Trades, history: History, capacity: float) -> list[str]:
    """Warnings of futures that look like lots, and of prices far from those of their day."""
    futures, gas, hub, found = trades.futures, trades.gas, history.hub, []
    months = futures["month"].to_numpy(str).astype("M8[M]")
    if (
        len(futures)
        and 0 < futures["volume"].abs().max() < (lot := hub.lot_size(months[0])) / 4 < capacity / 40
    ):
        found.append(
            f"{trades.place}: the futures are taken as {hub.unit}, and each is far less than a lot "
            f"of {lot:,g}. If they are lots, head their column Lots."
        )
    settled = history.settlements(futures["date"].to_numpy("M8[D]"), months)
    gas = gas[~gas["index"].isin(["monthly", "daily"])] if "index" in gas else gas
    # Cash may spike or fall below 0 for a day, so gas is questioned only if most of it is far.
    priced = gas.reindex(columns=["date", "dealt"]).astype("M8[s]").min(axis=1).astype("M8[s]")
    spot = history.spot.reindex(priced, method="ffill").to_numpy()
    for table, market, share in (futures, settled, 0), (gas, spot, 0.5):
        prices = table["price"].to_numpy()
        far = (market > 0) & ((prices > FAR * market) | (prices < market / FAR))
        # A premium to an index is far below any price.
        far = far if far.sum() > share * len(table) else (prices >= 0) & (prices < market / 10)
        if far.any():
            found.append(
                f"{trades.place}, row {listed(table.index[far].unique().tolist())}: the price of "
                f"{prices[far][0]:g} is far from the market's {market[far][0]:g} "
                f"{hub.currency}/{hub.unit}. Check its unit and its product."
            )
    return found
