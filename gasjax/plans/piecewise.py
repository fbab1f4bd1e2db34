"""Piecewise-linear functions of inventory, with jumps and holes, in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Column = Float[np.ndarray, " piece"]


class Pieces(NamedTuple):
    """Lines `intercept + slope * x` on ascending intervals that do not overlap."""

    left: Column
    right: Column
    intercept: Column
    slope: Column

    def plus(self, intercept: float, slope: float) -> "Pieces":
        return self._replace(intercept=self.intercept + intercept, slope=self.slope + slope)

    def within(self, low: float, high: float) -> "Pieces":
        left, right = np.maximum(self.left, low), np.minimum(self.right, high)
        kept = left < right
        return Pieces(left[kept], right[kept], self.intercept[kept], self.slope[kept])

    def after(self, offset: float, gain: float, low: float, high: float) -> "Pieces":
        """q -> self(offset + gain * q), from `low` to `high`."""
        intercept, slope = self.intercept + self.slope * offset, self.slope * gain
        if abs(gain) < 1e-12:
            here = np.flatnonzero((self.left <= offset) & (offset <= self.right))
            here = here[np.argsort(-intercept[here])[:1]]
            return Pieces(
                np.full(len(here), low), np.full(len(here), high), intercept[here], 0 * here
            )
        left, right = (self.left - offset) / gain, (self.right - offset) / gain
        if gain < 0:
            return Pieces(right[::-1], left[::-1], intercept[::-1], slope[::-1]).within(low, high)
        return Pieces(left, right, intercept, slope).within(low, high)

    def peaks(self, rounding: float) -> tuple[Column, Column]:
        """The local maxima, and the values there. A flat top gives its left end."""
        first, last = (self.intercept + self.slope * x for x in (self.left, self.right))
        touch = self.left[1:] - self.right[:-1] <= rounding
        step = first[1:] - last[:-1]
        rising = self.slope > 0
        into, out_of = np.append(False, touch), np.append(touch, False)
        tie = 1e-13 * np.abs(first).max()
        below = into & np.append(False, (step < -tie) | ((step <= tie) & ~rising[:-1]))
        at_left = ~rising & ~below
        at_right = rising & ~(out_of & np.append(step >= -tie, False))
        places = np.concatenate([self.left[at_left], self.right[at_right]])
        return places, np.concatenate([first[at_left], last[at_right]])


def upper_envelope(layers: list[Pieces], rounding: float, tolerance: float) -> Pieces:
    """The pointwise maximum. Widths under `rounding` and gains under `tolerance` are ignored."""
    layers = [layer for layer in layers if len(layer.left)]
    edges = np.unique(np.concatenate([side for layer in layers for side in layer[:2]]))
    edges = edges[np.diff(edges, prepend=-np.inf) > rounding]
    left, right = edges[:-1], edges[1:]
    middle = (left + right) / 2
    intercept, slope = np.empty((2, len(layers), len(middle)))
    for row, layer in enumerate(layers):
        index = np.maximum(np.searchsorted(layer.left, middle) - 1, 0)
        inside = (layer.left[index] <= middle) & (middle <= layer.right[index])
        intercept[row] = np.where(inside, layer.intercept[index], -np.inf)
        slope[row] = layer.slope[index]

    # Split a cell where the best lines at its two ends cross, until one line wins each cell.
    done = []
    cell = np.flatnonzero(np.isfinite(intercept).any(axis=0))
    left, right = left[cell], right[cell]
    for remaining in reversed(range(len(layers))):
        a, b = intercept[:, cell], slope[:, cell]
        each = np.arange(len(cell))
        at_left, at_right = a + b * left, a + b * right
        i, j = at_left.argmax(axis=0), at_right.argmax(axis=0)
        lead, lag = at_left[i, each] - at_left[j, each], at_right[j, each] - at_right[i, each]
        won = (np.minimum(lead, lag) <= tolerance) | (remaining == 0)
        best = np.where(lead >= lag, i, j)
        done.append(np.stack([left, right, a[best, each], b[best, each]])[:, won])
        if won.all():
            break
        left, right, lead, lag, cell = (x[~won] for x in (left, right, lead, lag, cell))
        crossing = left + (right - left) * lead / (lead + lag)
        left, right, cell = np.append(left, crossing), np.append(crossing, right), np.tile(cell, 2)
    table = np.concatenate(done, axis=1)
    return _joined(Pieces(*table[:, np.argsort(table[0], kind="stable")]), rounding, tolerance)


def _joined(pieces: Pieces, rounding: float, tolerance: float) -> Pieces:
    """Neighbours that lie on one line become one piece."""
    left, right, intercept, slope = pieces
    apart = np.abs(np.diff(intercept) + np.diff(slope) * np.stack([left[:-1], right[1:]]))
    new = np.append(True, (left[1:] - right[:-1] > rounding) | (apart.max(axis=0) > tolerance))
    return Pieces(left[new], right[np.append(new[1:], True)], intercept[new], slope[new])
