"""Least squares that holds in float32, with collinear features and with no variation at all."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import PerPath, Rows

RIDGE = 1e-4
"""Far above float32's rounding of a correlation matrix, so its inverse always exists."""
FLAT = 1e-5
"""A signal that varies by less than this share of its size is constant but for rounding."""
FAINT = 0.03
"""Regressors are of order 1. None is scaled up by more than 1 over this, so noise stays noise."""
LANES = 16
"""Matrix products run several times faster on CPUs when the design's rows come in sixteens."""

Square = Float[Array, "row row"]


class Scaler(NamedTuple):
    """Takes rows to mean 0 and variance 1, inside their fitted range; constant rows to 0."""

    mean: Float[Array, "*day row"]
    gain: Float[Array, "*day row"]
    lowest: Float[Array, "*day row"]
    highest: Float[Array, "*day row"]

    @classmethod
    def fit(cls, rows: Rows) -> "Scaler":
        # About the first path, so that identical paths give exactly no variance.
        shifted = rows - rows[:, :1]
        offset = shifted.mean(axis=1)
        variance = (shifted**2).mean(axis=1) - offset**2
        mean = rows[:, 0] + offset
        varies = variance > (FLAT * mean) ** 2 + 1e-14
        gain = jnp.where(varies, jax.lax.rsqrt(jnp.where(varies, variance, 1)), 0)
        return cls(mean, gain, rows.min(axis=1), rows.max(axis=1))

    def __call__(self, rows: Rows) -> Rows:
        inside = jnp.clip(rows, self.lowest[:, None], self.highest[:, None])
        return (inside - self.mean[:, None]) * self.gain[:, None]


def design_matrix(rows: Sequence[PerPath]) -> Rows:
    """A constant, then these rows, then zeros up to a multiple of `LANES`."""
    one = jnp.ones_like(rows[0])
    return jnp.stack([one, *rows, *[0 * one] * (-(len(rows) + 1) % LANES)])


def least_squares(
    design: Rows, targets: Float[Array, "target path"]
) -> tuple[Float[Array, "target row"], Float[Array, " row"]]:
    """Coefficients of every target on a `design_matrix`, from one product, and its rows' means.

    Iterated ridge: a direction of the design with variance v is fitted but for a share
    (RIDGE / (v + RIDGE))³. Plain ridge would shrink every day's fit, and the days compound.
    It starts from a line in the first row after the constant, which should be the price that the
    targets mostly follow. Only what that line leaves is ever shrunk.
    """
    gram = jnp.einsum("kn,jn->kj", design, design)
    moments = jnp.einsum("tn,kn->tk", targets, design)
    gain = jax.lax.rsqrt(jnp.diagonal(gram) + FAINT**2 * design.shape[1])
    ridged = gram * gain[:, None] * gain[None] + RIDGE * jnp.eye(len(gram), dtype=gram.dtype)
    inverse = jax.lax.platform_dependent(ridged, cpu=_sweep, default=jnp.linalg.inv)
    right = moments * gain[None]
    lean = ridged[0, 1] / ridged[0, 0]
    slope = (right[:, 1] - lean * right[:, 0]) / (ridged[1, 1] - lean * ridged[0, 1])
    line = jnp.stack([right[:, 0] / ridged[0, 0] - lean * slope, slope], axis=1)
    solution = jnp.pad(line, ((0, 0), (0, len(gram) - 2)))
    for _ in range(3):
        solution += (right + RIDGE * solution - solution @ ridged) @ inverse
    return solution * gain[None], gram[0] / design.shape[1]


def _sweep(matrix: Square) -> Square:
    """The inverse of a positive definite matrix, by Gauss-Jordan steps.

    On a CPU, LAPACK would wake a pool of threads that then competes with XLA's own.
    """
    index = jnp.arange(len(matrix))

    def pivot(k: Array, a: Square) -> Square:
        row, here = a[k], index == k
        scaled = jnp.where(here, -1, row) / row[k]
        rest = jnp.where(here[:, None] | here[None], 0, a)
        return rest - jnp.where(here, -1, row)[:, None] * scaled[None]

    return -jax.lax.fori_loop(0, len(matrix), pivot, matrix, unroll=2)
