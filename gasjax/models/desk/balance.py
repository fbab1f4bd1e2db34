"""How the balance of a month that has expired bears on each of its days.

The last settlement is only a first guess at that balance. The further it lies from the next
month's price, the more of each shock to cash revises it, so after a squeeze cash overrules it at
once. The revision is a martingale, which leaves the month's mean cash price at its futures price.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.arrays import Numbers, array_module
from gasjax.market.carried import carried_on
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days
from gasjax.market.history import History
from gasjax.market.timeline import Market

Dealt = Days | np.datetime64
"""Trade dates, or one of them."""
MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
"""The day of the year on which each month begins. A leap day hardly matters to a weight."""


def own_weight(day_of_year: Numbers, month_of_year: Numbers) -> Numbers:
    """About the weight of a month's own price in its smooth daily forward. Its mean is 1."""
    starts = array_module(day_of_year).asarray(MONTH_STARTS)[month_of_year - 1]
    elapsed = (day_of_year - starts + 0.5) / 30.5
    return 0.85 + 1.45 * elapsed - 1.725 * elapsed**2


def _weights(dealt: Dealt) -> Float[np.ndarray, " day"]:
    flows = dealt + ONE_DAY
    day_of_year = (flows - flows.astype("M8[Y]")).astype(int)
    return own_weight(day_of_year, flows.astype("M8[M]").astype(int) % 12 + 1)


def apart_in_history(history: History, dealt: Days, settled: Days) -> Float[np.ndarray, " day"]:
    """`CashDay.apart` for each trade date, in money, on the curve of the settlement beside it."""
    own = (dealt + ONE_DAY).astype("M8[M]")
    months = np.arange(own[0], own[-1] + 2 * ONE_MONTH)
    curves = carried_on(history, settled, months)
    row, column = np.arange(len(own)), np.searchsorted(months, own)
    return np.nan_to_num(_weights(dealt) * (curves[row, column] - curves[row, column + 1]))


class BalanceStep(NamedTuple):
    """What becomes of the revision between two cash prices."""

    growth: Numbers = 1.0
    """The factor on its part in cash, as the month's weight in the daily forward changes."""
    ends: Numbers = False
    """Whether a new month has begun. The old one's revision then fades as the slow part does."""

    @classmethod
    def between(cls, earlier: Dealt, later: Dealt) -> "BalanceStep":
        """The step between the cash prices of two trade dates."""
        months = (np.stack([earlier, later]) + ONE_DAY).astype("M8[M]")
        return cls(_weights(later) / _weights(earlier), months[1] != months[0])


class BalanceDay(NamedTuple):
    """A lease's tables for the balance, for one day or with a leading axis of days."""

    step: BalanceStep
    apart: Float[Array, "*day month"]
    """`CashDay.apart`, for a unit of each contract."""
    in_strips: Float[Array, "*day strip"]
    """The change in each strip, for a unit that the revised balance adds to cash."""

    @classmethod
    def of(cls, market: Market, strips: Float[Array, "day strip month"]) -> "BalanceDay":
        day = jnp.arange(market.days)
        # The days of a nomination share the state of its first.
        latest = jax.lax.cummax(day * market.moves)
        before = latest[(day - 1).clip(0)]
        calendar_month = jnp.asarray(market.month_of_year)
        weight = own_weight(jnp.asarray(market.day_of_year), calendar_month).astype(strips.dtype)
        step = BalanceStep(weight / weight[before], calendar_month != calendar_month[before])

        months = len(market.curve)
        own = jax.nn.one_hot(market.month, months, dtype=strips.dtype)
        following = jax.nn.one_hot((market.month + 1).clip(max=months - 1), months, dtype=own.dtype)
        per_unit = (market.in_lease / weight)[:, None] * own
        return cls(
            step=step,
            apart=(market.in_lease * weight)[:, None] * (own - following),
            in_strips=(strips * per_unit[latest, None]).sum(axis=2),
        )
