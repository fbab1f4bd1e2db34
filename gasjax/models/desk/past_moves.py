"""The moves of a history's curve, as the desk model's fit and its filter of spreads take them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from gasjax.arrays import Data
from gasjax.calibration.curve import Returns, Table
from gasjax.market.days import ONE_MONTH, Days
from gasjax.market.history import History, days_of
from gasjax.models.desk.level import Levels, latest

LONG_MOVE = 20
"""The trading days of a long move. In a day's move, much is noise that the next days undo."""


class PastCurveMoves(NamedTuple):
    """A row for each of the `Returns`. Every move is divided by the prompt's level at its start."""

    daily: Returns
    prices: Table
    """The contracts' prices at the start."""
    month: Int[Data, "row contract"]
    """Their calendar months, with 0 for January."""
    long: Table
    """Their returns over `LONG_MOVE` trading days."""
    long_known: Bool[Data, "row contract"]

    @property
    def real(self) -> Bool[Data, " row"]:
        return self.daily.known.any(axis=1)


def moves_of(history: History, returns: Returns, dates: Days, levels: Levels) -> PastCurveMoves:
    days = days_of(history.futures)
    ends = returns.date.astype("M8[D]")
    real = returns.known.any(axis=1)
    count = returns.known.shape[1]
    ends = np.where(real, ends, ends[0])
    start = np.searchsorted(days, ends) - 1
    months = history.hub.prompt(ends)[:, None] + np.arange(count) * ONE_MONTH
    prices = history.settlements(days[start, None], months)
    later = days[np.minimum(start + LONG_MOVE, len(days) - 1)]
    long = np.log(history.settlements(later[:, None], months) / prices)
    whole = (start + LONG_MOVE < len(days)) & ((later - days[start]).astype(int) <= 2 * LONG_MOVE)
    known = np.isfinite(long) & returns.known & whole[:, None]
    level: Float[np.ndarray, "row 1"] = latest(dates, levels.before, ends)[:, None]
    return PastCurveMoves(
        returns._replace(returns=returns.returns / level),
        pd.DataFrame(prices).ffill(axis=1).bfill(axis=1).to_numpy(),
        months.astype(int) % 12,
        np.where(known, long, 0) / level,
        known,
    )
