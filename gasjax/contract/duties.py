"""Gates that have a charge in place of a ban, such as a duty to fill."""

from dataclasses import replace

import equinox as eqx
import numpy as np
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.errors import InputError

Daily = Float[Data, "*day"]
MOST_AT_ONCE = 8


class Duty(eqx.Module):
    """A price by day for each unit by which the inventory is on the wrong side of a level."""

    level: Daily
    price: Daily
    sign: int = eqx.field(static=True)
    """1 for a least inventory, and -1 for a most."""
    closes: bool = eqx.field(static=True)
    """Whether it is on the day's closing inventory, as a gate on the lease's `end` is."""

    def charge(self, opening: Data, closing: Data) -> Data:
        short = self.sign * (self.level - (closing if self.closes else opening))
        return self.price * short * (short > 0)

    def per(self, unit: float) -> "Duty":
        """The same duty, for volumes in this unit."""
        return replace(self, level=self.level / unit)

    def bend(self, day: int) -> tuple[float, float, float]:
        """What a unit more of inventory costs below the level and above it, and the level."""
        price, level = float(self.price[day]), float(self.level[day])
        return (-price, 0.0, level) if self.sign > 0 else (0.0, price, level)


def add_duty(
    duties: list[Duty], edges: np.ndarray, level: float, price: float, sign: int, name: str
) -> None:
    """Add a charge on the opening inventory of the chosen days, and perhaps the closing one.

    Gates that share no day share a duty, so that compiled programs stay short.
    """
    days = len(edges) - 1
    for closes, where in (False, edges[:-1]), (True, edges[-1] & (np.arange(days) == days - 1)):
        if not (price and where.any()):
            continue
        alike = [duty for duty in duties if (duty.sign, duty.closes) == (sign, closes)]
        free = next((duty for duty in alike if not duty.price[where].any()), None)
        if free is None and len(alike) == MOST_AT_ONCE:
            raise InputError(
                f"{name}: shares a day with {MOST_AT_ONCE} other gates that have a penalty, which "
                "is the most. Remove one."
            )
        if free is None:
            duties.append(free := Duty(np.zeros(days), np.zeros(days), sign, closes))
        free.level[where], free.price[where] = level, price


def levels_by_edge(duties: tuple[Duty, ...], days: int) -> list[tuple[float, ...]]:
    """The inventories at which cash bends, as each day opens and as the last one closes."""
    found: list[tuple[float, ...]] = [()] * (days + 1)
    for duty in duties:
        for day in np.flatnonzero(duty.price):
            found[day + duty.closes] += (float(duty.level[day]),)
    return found
