"""The range of profit that a real lease may earn. It is wider than a model's own paths say."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

BAND = 0.05, 0.95


class Doubt(NamedTuple):
    """How much to widen a model's own range of profit."""

    uncertainty: float = 0.0
    """The deviation of the log of the factor by which the level of volatility moves the gain."""
    widening: float = 1.0
    """The factor on each path's distance from the mean, for what a real hedge misses."""

    def factors(self, paths: int) -> Float[np.ndarray, " path"]:
        """The quantiles of a lognormal factor with a mean of 1.

        Paths are in random order, so these can be dealt to them in turn.
        """
        normal = np.vectorize(NormalDist().inv_cdf)((np.arange(paths) + 0.5) / paths)
        return np.exp(self.uncertainty * normal - self.uncertainty**2 / 2)


class Outlook(NamedTuple):
    """Equally likely amounts of hedged wealth."""

    wealth: Float[np.ndarray, " path"]

    @classmethod
    def of(cls, wealth: Float[np.ndarray, " path"], intrinsic: float, doubt: Doubt) -> "Outlook":
        """Each path's gain over intrinsic, widened, times its factor."""
        wealth = wealth + (doubt.widening - 1) * (wealth - wealth.mean())
        return cls(wealth + (doubt.factors(len(wealth)) - 1) * (wealth - intrinsic))

    @property
    def band(self) -> tuple[float, float]:
        """The 90% range of the wealth."""
        low, high = np.quantile(self.wealth, BAND)
        return float(low), float(high)

    def crps(self, realised: float) -> float:
        """The continuous ranked probability score of an outcome y. Lower is better.

        It is E|X - y| - E|X - X'| / 2, in the form of Gneiting and Raftery (2007).
        """
        ordered = np.sort(self.wealth)
        count = len(self.wealth)
        half_distance = (2 * np.arange(count) + 1 - count) @ ordered / count**2
        return float(abs(ordered - realised).mean() - half_distance)
