"""Spot beside the settlements that it has seen."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.market.days import ONE_DAY, Days, Months
from gasjax.market.history import History, days_of

Column = Float[np.ndarray, " day"]


class Pairs(NamedTuple):
    """Spot beside the prompt and the second contract, on the days that have all that is needed."""

    days: Days
    spot: Column
    prompt: Column
    back: Column
    contract: Months
    """The prompt's."""

    @property
    def premium(self) -> Column:
        return self.spot / self.prompt - 1


def pair_up(history: History, lag: int, nearby: int) -> Pairs:
    """Spot meets the settlement of `lag` trading days before, if that has `nearby` contracts."""
    days, spot = days_of(history.spot), history.spot.to_numpy()
    futures = history.nearby(2).dropna(subset=[1, 2][:nearby])
    settled = days_of(futures)
    row = np.searchsorted(settled, days - lag * ONE_DAY, "right") - 1
    known = row >= 0
    known[known] &= (days[known] - settled[row[known]]).astype(int) <= 5 * lag
    prompt, back = futures.to_numpy()[row[known]].T
    contract = history.hub.prompt(settled[row[known]])
    return Pairs(days[known], spot[known], prompt, back, contract)
