"""Names for the array types in annotations, and a few helpers for working with arrays."""

from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, Shaped

if TYPE_CHECKING:
    # mypy cannot follow shapes, nor arithmetic on either of two array types. The tests check both.
    Data: TypeAlias = Any
    Numbers: TypeAlias = Any
else:
    # Fields are built from NumPy on the host, which starts no backend, and traced on the device.
    Data = jax.Array | np.ndarray
    # One number or an array of them, on the host or on the device.
    Numbers = Data | float

Scalar: TypeAlias = float | Float[Data, ""]
"""One number: a Python float on the host, and an array without axes on the device."""
Tree: TypeAlias = PyTree[Shaped[Data, "..."]]
"""Any pytree of arrays."""
State: TypeAlias = PyTree[Shaped[Array, "... path"]]
"""A model's state on one day: a pytree of its own, with paths on the last axis of each leaf."""
Day: TypeAlias = PyTree[Shaped[Data, "..."]]
"""What `PriceModel.prepare` gives, for one day or with a leading day axis."""
PerPath = Float[Array, " path"]
Rows = Float[Array, "_row path"]
"""Any number of quantities on each path. The underscore lets two in one call differ in it."""


def array_module(*values: Any) -> Any:
    """`jax.numpy` if any value holds a JAX array, and else NumPy, which starts no device."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)) else np


def stored(tree: Tree) -> Tree:
    """The same arrays, each computed once and written to memory. It changes only the speed.

    XLA would copy their arithmetic into each of their users. On a CPU it would also not vectorise
    that arithmetic inside a concatenation or a gather.
    """
    return jax.tree.map(jax.lax.optimization_barrier, tree)


@jax.custom_jvp
def stored_derivative(tree: Tree) -> Tree:
    """The same arrays, whose derivatives alone are `stored`. It changes only the speed.

    The derivative of a slice is a padding, and that of a split is a concatenation. So this belongs
    after either, where much arithmetic follows.
    """
    return tree


@stored_derivative.defjvp
def _stored_tangents(primals: tuple[Tree], tangents: tuple[Tree]) -> tuple[Tree, Tree]:
    return primals[0], stored(tangents[0])
