"""Names for the array types in annotations, and a hint to the compiler."""

from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float

if TYPE_CHECKING:
    Data: TypeAlias = Any
else:
    # Fields are built from NumPy on the host, which starts no backend, and traced on the device.
    Data = jax.Array | np.ndarray

Scalar: TypeAlias = Any
"""A Python float on the host, a 0-d array on the device."""

Tree: TypeAlias = Any
"""Any pytree of arrays."""

State: TypeAlias = Any
"""A model's state on one day: a pytree of its own, with paths on the last axis of each leaf."""

Day: TypeAlias = Any
"""What `PriceModel.prepare` gives, for one day or with a leading day axis."""

PerPath = Float[Array, " path"]
Rows = Float[Array, "row path"]


def stored(tree: Tree) -> Tree:
    """The same arrays, each computed once and written to memory. It changes only the speed.

    XLA would copy their arithmetic into each of their users. On a CPU it would also not vectorise
    that arithmetic inside a concatenation or a gather.
    """
    return jax.tree.map(jax.lax.optimization_barrier, tree)
