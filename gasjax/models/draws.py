"""The numbers of `jax.random.uniform` and `normal` in float32, in about half the time.

On a CPU, JAX takes the rounds of its hash as a loop that goes through memory. Here they are written
out, so they stay in registers. The hash is Threefry-2x32 (Salmon and others, 2011).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

from gasjax.arrays import Rows, stored

ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
PARITY = np.uint32(0x1BD11BDA)
ABOVE_MINUS_ONE = np.nextafter(np.float32(-1), np.float32(0))


def uniforms(key: PRNGKeyArray, rows: int, paths: int) -> Rows:
    """Uniform random numbers from 0 up to 1."""
    counter = jnp.arange(rows * paths, dtype="uint32").reshape(rows, paths)
    bits = stored(_hash(jax.random.key_data(key), counter))
    return (bits >> 9).astype("int32").astype("float32") * 2.0**-23


def normals(key: PRNGKeyArray, rows: int, paths: int) -> Rows:
    """Standard normal random numbers."""
    return stored(math.sqrt(2) * jax.lax.erf_inv(2 * uniforms(key, rows, paths) + ABOVE_MINUS_ONE))


def _hash(key: UInt32[Array, " 2"], counter: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    first, second = (jnp.broadcast_to(word, counter.shape) for word in key)
    words = first, second, first ^ second ^ PARITY
    left = first
    right = counter + second
    for turn in range(1, 6):
        for places in ROTATIONS[(turn - 1) % 2]:
            left += right
            right = left ^ (right << places | right >> (32 - places))
        left += words[turn % 3]
        right += words[(turn + 1) % 3] + turn
    return left ^ right
