"""How far under water futures may go. The exchange collects that loss before any gas is paid."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.hedging.risk import LEVEL, PastMoves
from gasjax.market.days import ONE_DAY, Months
from gasjax.market.hub import Hub

PATHS = 1000


class Margin(NamedTuple):
    """The worst running loss on the futures."""

    mean: float
    high: float
    """What it passes on one path in twenty."""

    @classmethod
    def of(cls, worst: Float[np.ndarray, " path"]) -> "Margin":
        return cls(float(worst.mean()), float(np.quantile(worst, LEVEL)))

    def to_dict(self) -> dict[str, float]:
        return {"mean": self.mean, f"{LEVEL:.0%}": self.high}


def margin_of_held(
    money: Float[np.ndarray, " month"], months: Months, hub: Hub, past: PastMoves
) -> Margin:
    """That of futures with these face values, if the days to come are drawn from the past ones."""
    months, money = months[money != 0], money[money != 0]
    if not len(months):
        return Margin(0.0, 0.0)
    days = np.arange(past.days[-1], hub.last_trade(months)[-1]) + ONE_DAY
    # Futures have no drift, whatever the past days had.
    returns = past.futures - past.futures.mean(axis=0)
    random = np.random.default_rng(0)
    growth, worst = np.ones((PATHS, len(months))), np.zeros(PATHS)
    for prompt in hub.prompt(days[hub.trades(days)]):
        nearby = (months - prompt).astype(int)
        own = returns[:, nearby.clip(0, returns.shape[1] - 1)] * (nearby >= 0)
        growth *= 1 + own[random.integers(len(own), size=PATHS)]
        worst = np.maximum(worst, (1 - growth) @ money)
    return Margin.of(worst)
