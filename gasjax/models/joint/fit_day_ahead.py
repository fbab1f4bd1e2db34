"""The two terms of the day-ahead market that lie outside the spot equation."""

import numpy as np

from gasjax.calibration.likelihood import Fit
from gasjax.calibration.pairs import Pairs
from gasjax.market.days import ONE_DAY
from gasjax.market.history import History, days_of
from gasjax.market.hub import Hub
from gasjax.models.joint.fit_spot import SpotFit


def _fit(name: str, estimate: float, influence: np.ndarray, variance: float) -> Fit:
    plain, robust = (np.array([[each / len(influence)]]) for each in (variance, influence.var()))
    return Fit((f"cash.{name}",), np.array([estimate]), plain, robust, len(influence))


def fit_weekend(hub: Hub, pairs: Pairs, spiked: np.ndarray) -> tuple[Fit, Pairs]:
    """How far a weekend's log S/P lies from the mean of its neighbours', and spot without that."""
    weekend = ~hub.trades(pairs.days + ONE_DAY)
    logs = np.where(spiked, np.nan, np.log1p(pairs.premium))
    dips = (logs[1:-1] - (logs[:-2] + logs[2:]) / 2)[weekend[1:-1] & ~weekend[:-2] & ~weekend[2:]]
    dips = dips[np.isfinite(dips)] if np.isfinite(dips).sum() > 1 else np.zeros(1)
    fit = _fit("weekend", dips.mean(), dips, dips.var())
    return fit, pairs._replace(spot=pairs.spot * np.exp(-dips.mean() * weekend))


def fit_correlation(history: History, spot: SpotFit) -> Fit:
    """The correlation of spot's standardised noise with the prompt's next return."""
    settled = days_of(history.futures)
    before = settled[(np.searchsorted(settled, spot.days) - 1).clip(0)]
    prompt = history.hub.prompt(spot.days)
    returns = np.log(history.settlements(spot.days, prompt) / history.settlements(before, prompt))
    both = np.stack([spot.residuals / np.sqrt(spot.variances), returns])[:, np.isfinite(returns)]
    a, b = (both - both.mean(axis=1, keepdims=True)) / both.std(axis=1, keepdims=True)
    found = np.mean(a * b)
    return _fit("correlation", found, a * b - found * (a**2 + b**2) / 2, (1 - found**2) ** 2)
