"""One day's injection and withdrawal rates, as functions of inventory."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

ROUNDING = 1e-10
"""Volumes closer than this share of the capacity are equal."""

Volumes = Float[np.ndarray, " n"]


class Band(NamedTuple):
    """A closed range of inventory on which both rates are linear."""

    low: float
    high: float
    injection: float
    withdrawal: float
    """The rates at `low`. An injection rate below 0 is a withdrawal that must be made."""
    injection_slope: float = 0.0
    withdrawal_slope: float = 0.0

    def reach(self, inventory: float, loss: float) -> tuple[float, float]:
        """The lowest and highest closing inventory, were there no bounds."""
        kept = inventory * (1 - loss)
        above = inventory - self.low
        return (
            kept - self.withdrawal - self.withdrawal_slope * above,
            kept + self.injection + self.injection_slope * above,
        )


@dataclass(frozen=True, eq=False)
class Rates:
    """Bands in ascending order. One that ends in a step does so a hair below the next."""

    bands: tuple[Band, ...]
    terms: tuple[str, str]
    """The keys that set the withdrawal and the injection rate, for messages."""

    @classmethod
    def from_rows(
        cls,
        rows: Float[np.ndarray, "row 3"],
        step: bool,
        limits: tuple[float, float],
        terms: tuple[str, str],
    ) -> "Rates":
        """The rates of rows of inventory, injection and withdrawal. They are flat beyond the ends.

        At an inventory that is there twice, the rates jump to those of the second row.
        """
        lowest, capacity = limits
        hair = 100 * ROUNDING * capacity
        if step:
            # Each row holds up to the next, which is a linear table with every level twice.
            rows = rows[np.append(np.diff(rows[:, 0]) > 0, True)]
            rows = rows[np.diff(rows[:, 1:], axis=0, prepend=-1).any(axis=1)]
            rows = np.column_stack([rows[:, 0].repeat(2)[1:], rows[:, 1:].repeat(2, axis=0)[:-1]])
        table = [[-np.inf, *rows[0, 1:]], *rows.tolist(), [np.inf, *rows[-1, 1:]]]
        bands: list[Band] = []
        for number, (below, above) in enumerate(itertools.pairwise(table)):
            low = max(below[0], lowest)
            high = min(above[0], capacity)
            jumps_in = (
                number > 0 and table[number - 1][0] == below[0] and table[number - 1] != below
            )
            if low < high or (low == high == capacity and jumps_in):
                flat = np.isinf(above[0] - below[0])
                slopes = [
                    0.0 if flat else (above[i] - below[i]) / (above[0] - below[0]) for i in (1, 2)
                ]
                at_low = [
                    below[i] + (0 if flat else slopes[i - 1] * (low - below[0])) for i in (1, 2)
                ]
                if bands and jumps_in:
                    bands[-1] = bands[-1]._replace(high=max(bands[-1].low, low - hair))
                bands.append(Band(*map(float, (low, high, *at_low, *slopes))))
        return cls(tuple(bands), terms)

    @functools.cached_property
    def constant(self) -> bool:
        """Whether the rates are the same at every inventory."""
        return all(band[2:] == (*self.bands[0][2:4], 0, 0) for band in self.bands)

    @functools.cached_property
    def fastest(self) -> tuple[float, float]:
        """The highest injection and withdrawal rates at any inventory."""
        low, high, *rest = np.array(self.bands).T
        rates = np.array(rest[:2])
        slopes = np.array(rest[2:])
        injection, withdrawal = (rates + slopes.clip(0) * (high - low)).max(axis=1)
        return float(injection), float(withdrawal)

    @functools.cached_property
    def steps(self) -> list[float]:
        """The inventories at which the rates jump."""
        return [b.low for a, b in itertools.pairwise(self.bands) if a.high < b.low]

    def at(self, inventory: Volumes) -> tuple[Volumes, Volumes]:
        """Injection and withdrawal rates."""
        table = np.array(self.bands)
        slack = 10 * ROUNDING * table[-1, 1]
        band = table[np.maximum(np.searchsorted(table[:, 0], inventory + slack, "right") - 1, 0)]
        above = inventory - band[..., 0]
        return band[..., 2] + band[..., 4] * above, band[..., 3] + band[..., 5] * above

    def with_slope(self, inventory: float, withdrawal: bool) -> tuple[float, float]:
        """One of the two rates at an inventory, and its slope there."""
        slack = 10 * ROUNDING * self.bands[-1].high
        band = next((b for b in self.bands[::-1] if b.low <= inventory + slack), self.bands[0])
        rate = band[2 + withdrawal]
        slope = band[4 + withdrawal]
        return rate + slope * (inventory - band.low), slope
