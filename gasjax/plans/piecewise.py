"""Piecewise-linear functions of inventory, with jumps and holes, in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Column = Float[np.ndarray, " piece"]
Spans = Float[np.ndarray, "span 1"]


class Pieces(NamedTuple):
    """Lines `intercept + slope * x` on ascending intervals that do not overlap."""

    left: Column
    right: Column
    intercept: Column
    slope: Column

    def plus(self, intercept: float, slope: float) -> "Pieces":
        return self._replace(intercept=self.intercept + intercept, slope=self.slope + slope)

    def bent(self, below: float, above: float, at: float = 0.0) -> "Pieces":
        """The function plus a line that is 0 `at` a place, with one slope on either side of it."""
        if self.left[0] >= at or (not below and self.left[0] > at - 1e-6 * self.right[-1]):
            return self.plus(-above * at, above)
        sides = (
            self._replace(right=self.right.clip(max=at)).plus(-below * at, below),
            self._replace(left=self.left.clip(min=at)).plus(-above * at, above),
        )
        table = np.hstack([np.array(side) for side in sides])
        return Pieces(*table[:, table[0] < table[1]])

    def after(self, offset: Spans, gain: Spans, low: Spans, high: Spans) -> "Pieces":
        """q -> self(offset + gain * q), on each of some spans from `low` to `high`."""
        ends = (self.left - offset) / gain, (self.right - offset) / gain
        left, right = np.maximum(np.minimum(*ends), low), np.minimum(np.maximum(*ends), high)
        span, piece = np.nonzero(left < right)
        if (gain < 0).any():
            order = np.argsort(left[span, piece])
            span, piece = span[order], piece[order]
        slope = self.slope[piece]
        intercept = self.intercept[piece] + slope * offset[span, 0]
        return Pieces(left[span, piece], right[span, piece], intercept, slope * gain[span, 0])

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


def highest_steps(
    first: Float[np.ndarray, "span step"], last: Float[np.ndarray, "span step"], heights: Column
) -> Pieces:
    """The highest of some constants, each of which holds from its `first` to its `last`."""
    span, step = np.nonzero(first < last)
    first, last, heights = first[span, step], last[span, step], heights[step]
    edges = np.unique(np.concatenate([first, last]))
    best, order = np.full(max(len(edges) - 1, 0), -np.inf), np.argsort(heights)
    cells = (np.searchsorted(edges, end[order]).tolist() for end in (first, last))
    for start, stop, height in zip(*cells, heights[order].tolist(), strict=True):
        best[start:stop] = height
    known = np.isfinite(best)
    return Pieces(edges[:-1][known], edges[1:][known], best[known], 0 * best[known])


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
