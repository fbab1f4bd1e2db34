"""The method of moments for one parameter: where does a model predict what history paid?"""

import numpy as np
from jaxtyping import Float

from gasjax.calibration.likelihood import Fit, fit_of_one
from gasjax.market.days import Days

QUARTER = 91
"""Trades overlap, so errors come from the sums over so many days."""


def matched(
    name: str,
    tried: Float[np.ndarray, " tried"],
    predicted: Float[np.ndarray, "tried trade"],
    paid: Float[np.ndarray, " trade"],
    dates: Days,
) -> Fit:
    """The value at which the trades' predicted gains add up to what they paid, with its error.

    `tried` rises and has 1 in its range. If none of it matches, the estimate is the nearest. Where
    the prediction does not rise with the value, the trades cannot tell, and the estimate is 1.
    """
    totals = predicted.sum(axis=1)
    # Below its least, a prediction may rise again for another reason.
    rising = slice(int(np.argmin(totals)), None)
    days = len(np.unique(dates))
    if totals[rising].size < 2 or not totals[-1] > totals[rising][0]:
        return fit_of_one(name, 1.0, np.ptp(tried) / 2, days)

    def estimate(total: float) -> float:
        return float(np.interp(total, np.maximum.accumulate(totals[rising]), tried[rising]))

    found = estimate(paid.sum())
    nearest = np.argmin(abs(tried - found))
    misses = paid - predicted[nearest] * paid.sum() / (totals[nearest] or 1)
    noise = np.linalg.norm(np.bincount((dates - dates.min()).astype(int) // QUARTER, misses))
    # The error is taken around the match, and to both sides, so that it is not 0 at an end.
    centre = np.interp(found, tried, totals)
    error = max(abs(estimate(centre + side * noise) - found) for side in (-1, 1))
    return fit_of_one(name, found, error, days)
