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
    """The rates at `low`."""
    injection_slope: float = 0.0
    withdrawal_slope: float = 0.0

    def reach(self, inventory: float, loss: float) -> tuple[float, float]:
        """The lowest and highest closing inventory, were there no bounds."""
        kept, above = inventory * (1 - loss), inventory - self.low
        return (
            kept - self.withdrawal - self.withdrawal_slope * above,
            kept + self.injection + self.injection_slope * above,
        )


@dataclass(frozen=True, eq=False)
class Rates:
    """Bands in ascending order. Those of a step ratchet end a hair below the next."""

    bands: tuple[Band, ...]
    terms: tuple[str, str]
    """The keys that set the withdrawal and the injection rate, for messages."""

    @classmethod
    def from_rows(
        cls, rows: Float[np.ndarray, "row 3"], step: bool, capacity: float, terms: tuple[str, str]
    ) -> "Rates":
        """From rows of inventory, injection rate and withdrawal rate; flat beyond the ends."""
        inventory, injection, withdrawal = rows.T
        edges = [0.0, *(float(q) for q in inventory if 0 < q < capacity), capacity]
        hair = 100 * ROUNDING * capacity
        bands: list[Band] = []
        if step:
            changes = np.flatnonzero(np.diff(rows[:, 1:], axis=0, prepend=-1).any(axis=1))
            changes = changes[inventory[changes] <= capacity]
            ends = [*(inventory[changes[1:]] - hair), capacity]
            for row, end in zip(changes, ends, strict=True):
                low = inventory[row] if bands else 0.0
                bands.append(Band(*map(float, (low, max(low, end), *rows[row, 1:]))))
            return cls(tuple(bands), terms)
        for low, high in itertools.pairwise(edges):
            fill = np.interp([low, high], inventory, injection).tolist()
            draw = np.interp([low, high], inventory, withdrawal).tolist()
            slopes = (fill[1] - fill[0]) / (high - low), (draw[1] - draw[0]) / (high - low)
            bands.append(Band(low, high, fill[0], draw[0], *slopes))
        return cls(tuple(bands), terms)

    @functools.cached_property
    def constant(self) -> bool:
        """Whether the rates are the same at every inventory."""
        return all(band[2:] == (*self.bands[0][2:4], 0, 0) for band in self.bands)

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
