"""A day's risk, from the history's own moves of the curve and the basis."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.hedging.rule import Covariance
from gasjax.hedging.unhedged import ByScenario, Unhedged
from gasjax.market.days import ONE_MONTH, Months, OneDay
from gasjax.market.history import History, days_of

LEVEL = 0.95
"""The share of days on which the loss should be no more than the value at risk."""
SCENARIOS, RECENT, FEWEST = 500, 120, 20
"""The days of history that give the value at risk, and the covariance; and the fewest that do."""
REACTION = 0.06
"""The weight of a day's squared move in the running variance, as in RiskMetrics."""
VOLATILITY_MOVE = 0.04
"""The deviation of a day's change in the log of a lease's volatility. docs/record.md chose it."""
SLOW_REACTION, FAST_REACTION = 0.04, 0.25
"""The weights of a day's surprise in cash, in its usual size and in that of the last few days."""
USUAL_MOVE, USUAL_FADING = 0.025, 0.97
"""Without history, a day's return, and the correlation of neighbouring months."""


class Risk(NamedTuple):
    """Losses are positive."""

    var: float
    expected_shortfall: float


class Scenarios(NamedTuple):
    """What might happen by the next morning."""

    futures: Float[np.ndarray, "scenario month"]
    """The change in each month's price."""
    cash: ByScenario
    """The surprise in the cash price, beyond the prompt's move."""
    volatility: ByScenario
    """The change in the log of every volatility."""

    def gains(self, unhedged: Iterable[Unhedged]) -> ByScenario:
        """Those from what futures cannot hedge.

        A model's view of how long cash will stay as it is gets revised each morning, which moves a
        lease about as much as the cash price does. Another day's surprise stands for that.
        """
        revision = np.roll(self.cash, len(self.cash) // 3)
        each = (
            e.from_cash(self.cash) + e.revised * revision + e.vega * self.volatility
            for e in unhedged
        )
        return sum(each, 0 * self.cash)


class PastMoves(NamedTuple):
    """Each past day's moves as returns, the latest last."""

    futures: Float[np.ndarray, "day nearby"]
    """Each contract's return, by its distance from the prompt."""
    basis: Float[np.ndarray, " day"]
    """The cash price less the prompt's, as a share of that."""
    basis_before: Float[np.ndarray, " day"]
    """The day before's, against the same contract."""
    days: np.ndarray
    """The later of the two settlements."""

    @classmethod
    def of(cls, history: History, lag: int) -> "PastMoves":
        """`lag` is the trading days by which a cash price is later than its settlement."""
        hub, days, history = history.hub, days_of(history.futures), history.less_basis()
        days = days[hub.trades(days)]
        nearbys = int(history.futures.count(axis=1).max()) if len(days) else 1
        months = hub.prompt(days[1:])[:, None] + np.arange(max(nearbys, 1)) * ONE_MONTH
        before, after = (
            history.settlements(each[:, None], months) for each in (days[:-1], days[1:])
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            returns = np.where((before > 0) & (after > 0), after / before - 1, np.nan)
            cash = history.spot.reindex(
                pd.DatetimeIndex(hub.after(days) if lag else days)
            ).to_numpy()
            basis = cash[1:] / after[:, 0] - 1, cash[:-1] / before[:, 0] - 1
        # A contract with no price moves as the nearest before it that has one.
        returns = pd.DataFrame(returns).ffill(axis=1).to_numpy()
        kept = np.isfinite(returns[:, 0]) & (hub.count(days[:-1], days[1:]) <= 2)
        return cls(returns[kept], basis[0][kept], basis[1][kept], days[1:][kept])

    def until(self, settled: OneDay) -> "PastMoves":
        """The last `SCENARIOS` that a morning with this settlement knows."""
        end = int(np.searchsorted(self.days, settled, "right"))
        return PastMoves(*(each[max(end - SCENARIOS, 0) : end] for each in self))

    @property
    def enough(self) -> bool:
        return len(self.days) >= FEWEST

    def changes(
        self, months: Months, prices: Float[np.ndarray, " month"], prompt: np.datetime64
    ) -> Float[np.ndarray, "day month"]:
        """What each day's returns would do to these prices."""
        nearby = (months - prompt).astype(int).clip(0, self.futures.shape[1] - 1)
        return self.futures[:, nearby] * abs(prices)

    def covariance(
        self, months: Months, prices: Float[np.ndarray, " month"], prompt: np.datetime64
    ) -> Covariance:
        """That of a day's changes in these prices. A usual one stands in for missing days."""
        changes = self.changes(months, prices, prompt)[-RECENT:]
        apart = abs(months[:, None] - months[None]).astype(int)
        usual = USUAL_FADING**apart * np.outer(prices, prices) * USUAL_MOVE**2
        # One day's worth always counts, since months beyond the history's would all move as one.
        lacking = max(FEWEST - len(changes), 1)
        return (changes.T @ changes + lacking * usual) / (len(changes) + lacking)

    @property
    def surprises(self) -> Float[np.ndarray, " day"]:
        """Those in cash. The value expects the basis to fade, so that is no gain or loss."""
        known = np.isfinite(self.basis + self.basis_before)
        basis, before = (np.where(known, each, 0) for each in (self.basis, self.basis_before))
        memory = np.clip(basis @ before / (before @ before or 1), 0, 1)
        return basis - memory * before

    def scenarios(
        self, months: Months, prices: Float[np.ndarray, " month"], prompt: np.datetime64
    ) -> Scenarios:
        """Each day's moves, at today's prices and today's volatility."""
        surprise = self.surprises
        surprise, scale = surprise * _cash_to_today(surprise), to_today(self.futures[:, 0])
        # Each scenario takes another day's wildness. Its own would offset a loss that is real.
        wildness = _standard(_standard(abs(surprise)) + _standard(abs(self.futures[:, 0] * scale)))
        wildness = np.roll(wildness, len(wildness) // 2)
        futures = self.changes(months, prices, prompt) * scale[:, None]
        return Scenarios(futures, surprise * abs(prices[0]), VOLATILITY_MOVE * wildness)


def _standard(values: Float[np.ndarray, " day"]) -> Float[np.ndarray, " day"]:
    return (values - values.mean()) / (values.std() or 1)


def to_today(moves: Float[np.ndarray, " day"]) -> Float[np.ndarray, " day"]:
    """The volatility now, over what it was before each day."""
    squares = np.append(np.mean(moves**2), moves**2)
    variance = pd.Series(squares).ewm(alpha=REACTION, adjust=False).mean().to_numpy()
    # The floor keeps the first move after a long stillness from counting as a vast one.
    return np.sqrt(variance[-1] / np.maximum(variance[:-1], 0.01 * squares[0] + 1e-30))


def _cash_to_today(surprises: Float[np.ndarray, " day"]) -> Float[np.ndarray, " day"]:
    """`to_today` for cash, whose spikes pass within days. A mean of squares would keep them."""
    sizes = pd.Series(np.append(abs(surprises).mean(), abs(surprises))) + 1e-4
    usual = np.exp(np.log(sizes).ewm(alpha=SLOW_REACTION, adjust=False).mean())
    lately = sizes.ewm(alpha=FAST_REACTION, adjust=False).mean()
    scale = np.sqrt(usual * lately).to_numpy()
    return scale[-1] / scale[:-1]


def risk_of(
    scenarios: Scenarios,
    net: Float[np.ndarray, " month"],
    unhedged: Iterable[Unhedged],
    others: Iterable[ByScenario] = (),
) -> Risk:
    """The risk of `net` in each month's price, of what is `unhedged`, and of any other gains."""
    losses = -scenarios.futures @ net - scenarios.gains(unhedged) - sum(others)
    var = float(np.quantile(losses, LEVEL))
    return Risk(max(var, 0.0), max(float(losses[losses >= var].mean()), 0.0))
