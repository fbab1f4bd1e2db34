"""The gas trades as one morning knows them, with the indices that are set by then."""

import datetime as dt

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.market.days import ONE_DAY, ONE_MONTH, Months
from gasjax.market.history import History
from gasjax.market.known import known_from
from gasjax.market.timing import Timing
from gasjax.readers.trades import NO_LEASE, Trades


def gas_on(
    trades: Trades, history: History, date: dt.date, timing: Timing, delivers: bool = False
) -> pd.DataFrame:
    """The rows of gas, each with a `dealt` date or none, and with whether its price `floats`.

    A price that floats is the premium over its index. If the book `delivers`, futures that were
    held at expiry are among the rows.
    """
    quoted, _ = timing.known_on(history.hub, date)
    prompt = history.hub.prompt(quoted[None])[0]
    gas = trades.gas.reindex(columns=trades.gas.columns.union(["dealt", "index"], sort=False))
    gas = gas.assign(dealt=pd.to_datetime(gas["dealt"]))
    if delivers and (rows := _delivered(trades.futures, history, prompt)):
        gas = pd.concat([gas, *rows] if len(gas) else rows)
    days, index = gas["date"].to_numpy("M8[D]"), np.zeros(len(gas))
    monthly, daily = (gas["index"].to_numpy() == kind for kind in ("monthly", "daily"))
    floats = (monthly & (days >= prompt)) | (daily & (days >= np.datetime64(date)))
    if (monthly := monthly & ~floats).any():
        months = days[monthly].astype("M8[M]")
        index[monthly] = _last_settlements(months, history, trades.place)
        index[monthly] += history.location.of_months(months) if history.location else 0
    for day in np.unique(days[daily & ~floats]):
        index[daily & (days == day)] = known_from(history, day.item(), timing).spot
    return gas.assign(price=gas["price"] + index, floats=floats)


def _delivered(
    futures: pd.DataFrame, history: History, prompt: np.datetime64
) -> list[pd.DataFrame]:
    """The futures' own account has their gain to expiry, so the gas is at the monthly index."""
    hub, found = history.hub, []
    for name, own in futures[futures["month"] < str(prompt)].groupby("month"):
        month, held = np.datetime64(str(name)), own["volume"].sum()
        if abs(held) < 1e-9 * own["volume"].abs().max():
            continue
        days = np.arange(month.astype("M8[D]"), month + ONE_MONTH)
        volumes = held * hub.delivery(days) / hub.delivery(days).sum()
        terms = {"price": 0.0, "index": "monthly", "lease": NO_LEASE}
        dealt = hub.last_trade(np.array([month]))[0]
        rows = {"date": days, "volume": volumes, "dealt": dealt, **terms}
        found.append(pd.DataFrame(rows, own.index[-1:].repeat(len(days))))
    return found


def _last_settlements(months: Months, history: History, place: str) -> np.ndarray:
    expiries = history.hub.last_trade(months)
    prices = history.settlements(expiries, months)
    # The morning after an expiry may have no settlement later than the eve's.
    for back in range(1, 5):
        earlier = history.settlements(expiries - back * ONE_DAY, months)
        prices = np.where(np.isnan(prices), earlier, prices)
    for row in np.flatnonzero(np.isnan(prices))[:1]:
        raise InputError(
            f"{place}: has gas at the index of {months[row]}, but the futures have no price for "
            f"that month on {expiries[row]}, its last day. Add it to them."
        )
    return prices
