"""Gas for a weekend is cheaper than gas for a working day, since less of it is burnt.

That is known in advance, so it belongs to the daily forward. Left to the basis, a Friday's low
price would be taken for news of the futures, and not for the bargain that it is.
"""

import numpy as np
from jaxtyping import Bool, Float

from gasjax.arrays import Data, Scalar
from gasjax.market.days import ONE_DAY, Days
from gasjax.market.hub import Hub
from gasjax.market.timeline import Market

USUAL_SHARE = 3 / 7
"""The share of all days that are dealt with a weekend."""


def covers_weekend(hub: Hub, dealt: Days) -> Bool[np.ndarray, " day"]:
    """Whether the cash price of each trade date is for more than one day."""
    first, end = hub.flows(dealt)
    return end - first > ONE_DAY


def factors_in_history(hub: Hub, dealt: Days, weekend: float) -> Float[np.ndarray, " day"]:
    """The factor on the forward of each trade date's gas."""
    return 1 + weekend * (covers_weekend(hub, dealt) - USUAL_SHARE)


def factors_in_lease(market: Market, weekend: Scalar) -> Float[Data, " day"]:
    """The factor on each day's forward. It averages 1 over the days that one quote is for.

    So a weekend that has its own quote keeps it. Today's gas has its price already, and is left
    out of the mean of the later days.
    """
    alike = market.month, market.shape, market.in_lease
    together = sum(table[:, None] != table[None] for table in alike) == 0
    later = market.moves.cumsum() > 0
    together &= later[None] | ~later[:, None]
    dtype = market.curve.dtype
    share = (together & market.weekend[None]).sum(axis=1, dtype=dtype) / together.sum(1, dtype)
    share += market.derived[market.month] * (USUAL_SHARE - share)
    return 1 + weekend * (market.weekend.astype(dtype) - share)
