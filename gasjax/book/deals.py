"""Gas that was dealt ahead: a position from its trade date until it flows."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.book.book import Book
from gasjax.book.floating import gas_on
from gasjax.errors import InputError
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days
from gasjax.market.history import History
from gasjax.market.known import Known, known_from
from gasjax.market.timeline import MissingPrices, lay_out
from gasjax.market.timing import Timing
from gasjax.readers.trades import NO_LEASE


class Deals(NamedTuple):
    """A book's deals on one morning. Amounts are not discounted."""

    value: float
    """What the gas that has yet to flow gains, at today's prices over those that were agreed."""
    settled: float
    """What the deals of no lease have gained on the days that are past, against each day's cash."""
    delta: pd.Series
    """The gain for a unit of each contract's price."""
    basis: float
    """The gain for a surprise of 1 in the next cash price."""
    rows: pd.DataFrame
    """Those that have yet to flow, with the `forward` price of each."""
    volumes: pd.Series
    """The gas at a fixed price in each month. At a location it is the delta in the basis."""

    @classmethod
    def of(cls, book: Book, known: Known, timing: Timing) -> "Deals":
        history = book.history
        gas = gas_on(book.trades, history, known.date, timing, book.delivers)
        quoted, _ = timing.known_on(history.hub, known.date)
        today = np.datetime64(known.date)
        gas = gas[gas["dealt"] < gas["date"]]
        gas = gas[(gas["dealt"] < today) | (gas["dealt"] <= quoted)]
        settled = _settled(gas[(gas["date"] < today) & (gas["lease"] == NO_LEASE)], history, timing)
        gas = gas[gas["date"] >= today]
        if gas.empty:
            nothing = pd.Series([], pd.PeriodIndex([], freq="M"), float)
            return cls(0.0, settled, nothing, 0.0, gas.assign(forward=0.0), nothing)

        days = gas["date"].to_numpy("M8[D]")
        try:
            prices, nomination = _prices(days, history, known, timing)
        except MissingPrices as error:
            raise InputError(
                f"{book.trades.place}, row {gas['date'].idxmax()}: is dealt ahead, but the futures "
                f"have no price for {error.months}. Add it to them."
            ) from None
        # A price that floats will be the market's, so only its premium gains or loses.
        fixed = gas["volume"].to_numpy() * ~gas["floats"].to_numpy()
        value = float(fixed @ prices - gas["volume"] @ gas["price"])
        # Today's gas has its price already.
        delta = _in_contracts(days, fixed * (nomination > 0), prices, history, known, timing)
        basis = float(fixed[nomination == 1].sum())
        months = pd.PeriodIndex(days.astype("M8[M]").astype(str), freq="M")
        volumes = pd.Series(fixed * (nomination > 0), months).groupby(level=0).sum()
        return cls(value, settled, delta, basis, gas.assign(forward=prices), volumes)

    @classmethod
    def together(cls, places: Sequence["Deals"]) -> "Deals":
        """Those of all places. `basis` and `volumes` do not add up, and are the first place's."""
        if len(places) == 1:
            return places[0]
        return places[0]._replace(
            value=sum(each.value for each in places),
            settled=sum(each.settled for each in places),
            delta=pd.concat(each.delta for each in places).groupby(level=0).sum(),
            rows=pd.concat(each.rows for each in places),
        )

    @property
    def gain(self) -> float:
        """All that the deals have gained. Gas that has flowed through a lease is in its cash."""
        return self.value + self.settled


def _settled(gas: pd.DataFrame, history: History, timing: Timing) -> float:
    days: list[dt.date] = gas["date"].to_numpy("M8[D]").tolist()
    cash = {day: known_from(history, day, timing).spot for day in set(days)}
    gains = gas["volume"] * (np.array([cash[day] for day in days]) - gas["price"])
    return float(gains.sum() - gas.get("commission", pd.Series()).sum())


def _prices(
    days: Days, history: History, known: Known, timing: Timing
) -> tuple[Float[np.ndarray, " row"], np.ndarray]:
    """Each day's price as a lease would have it, and the number of its nomination from today's."""
    span = known.date, (days.max() + ONE_DAY).item()
    curve = Curve.of(known.curve)
    timeline = lay_out(
        known.date, span, curve, known.spot, 0, history.hub, timing, basis=known.basis
    )
    market = timeline.market
    numbers = (days - np.datetime64(known.date)).astype(int)
    return timeline.local(np.asarray(market.quoted()))[numbers], market.moves.cumsum()[numbers]


def _in_contracts(
    days: Days,
    volumes: Float[np.ndarray, " row"],
    prices: Float[np.ndarray, " row"],
    history: History,
    known: Known,
    timing: Timing,
) -> pd.Series:
    """Volumes by contract. As in a lease's delta, an expired month has the prompt's returns."""
    hub = history.hub
    quoted, _ = timing.known_on(hub, known.date)
    prompt = hub.prompt(hub.after(quoted)[None])
    months = days.astype("M8[M]")
    prices = prices - np.array([(known.basis or {}).get(str(month), 0) for month in months])
    in_prompt = prices / Curve.of(known.curve).on((prompt + ONE_MONTH).astype("M8[D]") - ONE_DAY)
    amounts = np.where(months < prompt, volumes * np.nan_to_num(in_prompt), volumes)
    contracts = pd.PeriodIndex(np.maximum(months, prompt).astype(str), freq="M")
    return pd.Series(amounts, contracts).groupby(level=0).sum()
