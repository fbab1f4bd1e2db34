"""What a position gains from the moves that futures cannot hedge."""

from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use
from jaxtyping import Float

KNOTS = 25
"""The paths are put in so many groups, by their next cash price."""

ByKnot = Float[np.ndarray, " knot"]
ByScenario = Float[np.ndarray, " scenario"]


class Unhedged(NamedTuple):
    """A position's value on the next morning, as a function of the surprise in the cash price."""

    surprises: ByKnot = np.zeros(1)
    slopes: ByKnot = np.zeros(1)
    """The gain for one more unit of the price, at each of those surprises."""
    decay: float = 0.0
    """What is lost if there is no surprise. It pays for the gains from all others."""
    vega: float = 0.0
    """The gain for a rise of 1 in the log of every volatility."""

    @classmethod
    def fixed(cls, volume: float) -> "Unhedged":
        """That of a volume which is sold at the next cash price, whatever that is."""
        return cls(slopes=np.array([volume]))

    @classmethod
    def of_policy(
        cls, surprises: Float[np.ndarray, " path"], sales: Float[np.ndarray, " path"], vega: float
    ) -> "Unhedged":
        """That of a policy, from what it sells on paths with these surprises.

        The value's slope in a price is what the best policy sells at that price. So the sum of
        those sales, up to a scenario's price, revalues the lease with all of its changes of mind.
        """
        groups = np.array_split(np.argsort(surprises), min(KNOTS, len(surprises)))
        knots = np.array([surprises[group].mean() for group in groups])
        slopes = np.array([sales[group].mean() for group in groups])
        # A higher price never sells less, so any fall is noise.
        found = cls(knots, scipy.optimize.isotonic_regression(slopes).x, vega=vega)
        return found._replace(decay=float(found.from_cash(surprises).mean()))

    @property
    def revised(self) -> float:
        """The volume whose worth a model must judge anew each morning. A fixed one has none."""
        return float(self.slopes.mean()) if len(self.slopes) > 1 else 0.0

    def from_cash(self, surprises: ByScenario) -> ByScenario:
        """The gain for each of these surprises. Beyond the knots the slope stays as it is."""
        points, places = np.unique(np.r_[0, surprises, self.surprises], return_inverse=True)
        slopes = np.interp(points, self.surprises, self.slopes)
        sums = np.append(0, np.cumsum(np.diff(points) * (slopes[1:] + slopes[:-1]) / 2))
        return sums[places[1 : len(surprises) + 1]] - sums[places[0]] - self.decay
