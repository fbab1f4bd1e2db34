"""Least squares that holds in float32, with collinear features and with no variation at all."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import PerPath, Rows

RIDGE = 1e-4
"""The ridge. It is far above float32's rounding, so a correlation matrix can be inverted."""
FLAT = 1e-5
"""A signal that varies by less than this share of its size is constant but for rounding."""
FAINT = 0.03
"""Regressors are of order 1. None is scaled up by more than 1 over this, so noise stays noise."""
RARE = 0.02
"""A row whose squares sum to less than this is mostly left out of a regression. A jump's row is
like that if few paths have one."""
LANES = 16
"""Matrix products run several times faster on CPUs when the design's rows come in sixteens."""
RUN = 250
"""A Gram matrix is summed over this many paths at a time."""

Square = Float[Array, "row row"]


class Scaler(NamedTuple):
    """Takes rows to mean 0 and variance 1, inside their fitted range; constant rows to 0."""

    mean: Float[Array, "*day row"]
    gain: Float[Array, "*day row"]
    lowest: Float[Array, "*day row"]
    highest: Float[Array, "*day row"]

    @classmethod
    def fit(cls, rows: Rows) -> "Scaler":
        """The scaler of these rows, with paths on the last axis."""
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


class Solver(NamedTuple):
    """Turns the moments of any targets on a design into their coefficients, by two products.

    Their product is about the inverse of the design's Gram matrix. Kept apart, they round far
    less: in float32 the inverse itself would lose the little that tells two levels apart.
    """

    whiten: Float[Array, "*day row row"]
    restore: Float[Array, "*day row row"]

    @classmethod
    def of(cls, gram: Square, paths: int | Array) -> "Solver":
        """The solver for a Gram matrix, by iterated Tikhonov regularisation, or iterated ridge.

        A direction with variance v is fitted but for a share (RIDGE / (v + RIDGE))³. Plain ridge
        would shrink every day's fit, and the days compound. The constant and the row after it,
        which should be the price that the targets mostly follow, are hardly shrunk at all.
        """
        gain = jax.lax.rsqrt(jnp.diagonal(gram) + FAINT**2 * paths)
        ridge = (RIDGE + RARE * gain**2).at[:2].set(RIDGE / 10)
        root = _inverse_root(gram * gain[:, None] * gain[None] + jnp.diag(ridge))
        shrunk = (root * ridge[None]) @ root.T
        restore = root * gain[None]
        return cls(restore.T + restore.T @ (shrunk + shrunk @ shrunk), restore)

    def __call__(self, moments: Float[Array, "*target row"]) -> Float[Array, "*target row"]:
        return (moments @ self.whiten) @ self.restore


def moments(targets: Float[Array, "target path"], design: Rows) -> Float[Array, "target row"]:
    """The sum over paths of each target times each row of the design."""
    return jnp.einsum("tn,kn->tk", targets, design)


def gram_matrix(design: Rows) -> Square:
    """The design's moments on itself, with a rounding error that stays far below the ridge.

    Where all paths are alike, as on the first day, each term of a sum is rounded the same way. Some
    matrix kernels add thousands of terms in a row, and the result would then have no inverse.
    """
    whole = jnp.pad(design, ((0, 0), (0, -design.shape[1] % RUN)))
    runs = whole.reshape(len(design), -1, RUN)
    return jnp.einsum("trn,krn->rtk", runs, runs).sum(axis=0)


def _inverse_root(matrix: Square) -> Square:
    """The inverse of a Cholesky factor, by elimination in place.

    Under `vmap` each step is one operation on all days. A library's solver would be called for
    each day on a CPU, and on a GPU cannot be compiled without one.
    """
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, table: Square) -> Square:
        # Below the diagonal, the columns that are done hold the inverse and the others the rest.
        row = table[k]
        here = index == k
        factor = jnp.where(index > k, table[:, k] / row[k], 0)
        cleared = jnp.where((index > k)[:, None] & here[None], 0, table)
        return cleared - factor[:, None] * jnp.where(here, 1, row)[None]

    # Two steps write back where the first one read, so the table is never copied.
    table = jax.lax.fori_loop(0, len(matrix), eliminate, matrix, unroll=2)
    unit = jnp.tril(table, -1) + jnp.eye(len(matrix), dtype=matrix.dtype)
    return unit * jax.lax.rsqrt(jnp.diagonal(table))[:, None]
