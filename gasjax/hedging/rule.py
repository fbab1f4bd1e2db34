"""The rule for one morning: the whole lots that make bid-ask plus the price of risk least."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use
from jaxtyping import Float, Int

from gasjax.arrays import Data, Scalar, array_module
from gasjax.hedging.dealing import Dealing, Listing

Covariance = Float[np.ndarray, "month month"]
Lots = Int[np.ndarray, " product"]
OWN_RISK = 1e-4
"""Each month is given this share of the mean variance as its own, so that no spread is riskless."""
DOUBT = 2
"""The standard errors that the gain of the tickets must pass. One month's trade must then be four
errors of its delta."""
TIE = 1e-9
"""A ridge of this relative size makes the best lots unique, where products overlap."""
MOST_FOR_THREE = 60
"""With more products than this, the search changes no more than two at a time."""


def price_of_risk(dealing: Dealing, covariance: Covariance) -> Covariance:
    """Q, such that an open position e counts as e'Qe / 2 of money.

    Positions count in hundredths of the capacity, and prices in a day's deviation. So `aversion`
    means the same for any size of lease and any unit of price.
    """
    return weighed(dealing.aversion / (dealing.capacity / 100), covariance, len(covariance))


def weighed(aversion: Scalar, covariance: Float[Data, "month month"], months: Any) -> Data:
    """`price_of_risk` for an aversion by unit of volume. Only so many months have any variance."""
    xp = array_module(covariance)
    variance = xp.maximum(xp.trace(covariance) / months, 1e-30)
    whole = covariance + OWN_RISK * variance * xp.eye(len(covariance), dtype=covariance.dtype)
    return aversion / xp.sqrt(variance) * whole


class Choice(NamedTuple):
    """Lots x count as cost · |x| + slope · x + x' curvature x / 2."""

    cost: Float[np.ndarray, " product"]
    slope: Float[np.ndarray, " product"]
    curvature: Float[np.ndarray, "product product"]

    def in_any_amounts(self) -> Float[np.ndarray, " product"]:
        """The best lots if they need not be whole: least squares in purchases and in sales."""
        scale, count = np.diagonal(self.curvature).mean(), len(self.cost)
        both = np.kron([[1, -1], [-1, 1]], self.curvature / scale) + TIE * np.eye(2 * count)
        root = np.linalg.cholesky(both)
        slopes = np.append(self.cost + self.slope, self.cost - self.slope) / scale
        found, _ = scipy.optimize.nnls(root.T, -np.linalg.solve(root, slopes), maxiter=200 * count)
        return found[:count] - found[count:]

    def in_whole_lots(self) -> Lots:
        """The rounded best, improved until no change of a lot in up to three products helps."""
        if (abs(self.slope) <= self.cost).all():
            return np.zeros(len(self.cost), int)
        lots, (which, signs) = np.rint(self.in_any_amounts()).astype(int), _changes(len(self.cost))
        pairs = self.curvature[which[:, :, None], which[:, None, :]]
        curved = np.einsum("ci,cij,cj->c", signs, pairs, signs) / 2
        while True:
            slope = self.slope + self.curvature @ lots
            dearer = self.cost[which] * (abs(lots[which] + signs) - abs(lots[which]))
            change = curved + (dearer + slope[which] * signs).sum(axis=1)
            if change[best := change.argmin()] >= -1e-10 * curved.max():
                return lots
            np.add.at(lots, which[best], signs[best])


@functools.lru_cache(8)
def _changes(count: int) -> tuple[Int[np.ndarray, "change 3"], Int[np.ndarray, "change 3"]]:
    """The products of each change, and the lots added to each. Unused places add 0."""
    which, signs = [], []
    for size in range(1, min(count, 3 if count <= MOST_FOR_THREE else 2) + 1):
        products = np.array(list(itertools.combinations(range(count), size)))
        ways, unused = (
            np.array(list(itertools.product((1, -1), repeat=size))),
            ((0, 0), (0, 3 - size)),
        )
        which.append(np.pad(products.repeat(len(ways), axis=0), unused))
        signs.append(np.pad(np.tile(ways, (len(products), 1)), unused))
    return np.concatenate(which), np.concatenate(signs)


def best_lots(
    listing: Listing,
    risk: Covariance,
    open_position: Float[np.ndarray, " month"],
    errors: Float[np.ndarray, "row month"],
) -> Lots:
    """The lots of each product to buy. `risk` is the `price_of_risk`, and `errors` the deltas'.

    Nothing is dealt unless the gain is well beyond its own error. Otherwise each new set of random
    numbers would ask for a few more lots.
    """
    pull = listing.lots.T @ risk
    choice = Choice(listing.sizes * listing.half_spread, pull @ open_position, pull @ listing.lots)
    lots = choice.in_whole_lots()
    gain = -choice.cost @ abs(lots) - lots @ (choice.slope + choice.curvature @ lots / 2)
    return lots * (gain > DOUBT * np.linalg.norm(errors @ (lots @ pull)))
