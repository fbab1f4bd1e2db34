"""The basis swaps that offset a position at a location."""

from typing import Any

import numpy as np
import pandas as pd

from gasjax.market.hub import Hub

LEAST_OPEN = 0.02
"""A month's delta is noise, and gets no ticket, below this share of the capacity."""


def basis_tickets(
    open_position: pd.Series, prices: dict[str, float], swaps: Hub, prompt: str, capacity: float
) -> list[dict[str, Any]]:
    """A ticket for each month that still trades. `open_position` is the gain for a higher basis."""
    found = []
    for month, volume in open_position.rename(index=str).items():
        size = swaps.lot_size(np.datetime64(str(month)))
        lots = round(-volume / size)
        if lots and str(month) >= prompt and abs(volume) >= LEAST_OPEN * capacity:
            side = {"product": month, "side": "buy" if lots > 0 else "sell", "lots": abs(lots)}
            found.append(side | {"volume": abs(lots) * size, "price": prices.get(str(month))})
    return found
