"""How the least and the most feasible inventory of each day move with a lease's terms."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.contract.daily import DailyTerms
from gasjax.contract.feasibility import Region

SAME = 1e-7
"""Volumes that are closer than this share of the capacity are the same."""


class Edges(NamedTuple):
    """The rise of each closing inventory's limits, for a unit rise in the log of each of 3 terms.

    They are the final inventory, the injection rate and the withdrawal rate.
    """

    bottom: Float[Data, "day term"]
    top: Float[Data, "day term"]
    final: Float[Data, " day"]
    """The final inventory on the last day that allows a move, and 0 on all others."""


def edges_of(terms: DailyTerms, regions: list[Region]) -> Edges:
    """The edges in the lease's unit of volume."""
    lows = [region[0][0] for region in regions]
    highs = [region[-1][1] for region in regions]
    bottom = _rises(terms, lows, upper=False)
    top = _rises(terms, highs, upper=True)
    moves = [any(any(band[2:]) for band in rates.bands) for rates in terms.rates]
    final = np.zeros(len(moves))
    final[len(moves) - 1 - np.argmax(moves[::-1])] = top[-1, 0]
    return Edges(bottom, top, final)


def _rises(terms: DailyTerms, edge: list[float], upper: bool) -> Float[np.ndarray, "day term"]:
    """How fast one edge of the feasible inventories rises with the log of each term.

    An edge is a bound of the contract, or else it is one day at full rate from the next day's edge.
    Where it is both, it takes the mean of the two. An edge that only marks how far the opening
    inventory can reach limits no move, so its figure is never used.
    """
    bound = (terms.high if upper else terms.low).volume
    same = SAME * terms.capacity
    rises = np.zeros((len(edge), 3))
    if terms.low.term[-1] == "final_inventory":
        rises[-1, 0] = edge[-1]
    for day in range(len(edge) - 2, 0, -1):
        here = edge[day]
        kept = 1 - terms.loss[day]
        rate, slope = terms.rates[day].with_slope(here, withdrawal=upper)
        move, slope = (-rate, -slope) if upper else (rate, slope)
        found = []
        if abs(here * kept + move - edge[day + 1]) <= same and kept + slope > 0:
            faster = np.array([0, move * (not upper), move * upper])
            found.append((rises[day + 1] - faster) / (kept + slope))
        if abs(here - bound[day]) <= same or not found:
            found.append(np.zeros(3))
        rises[day] = sum(found) / len(found)
    return rises[1:]
