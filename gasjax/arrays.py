"""Names for the array types in annotations."""

from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np

if TYPE_CHECKING:
    Data: TypeAlias = Any
else:
    # Fields are built from NumPy on the host, which starts no backend, and traced on the device.
    Data = jax.Array | np.ndarray

Scalar: TypeAlias = Any
"""A Python float on the host, a 0-d array on the device."""

Tree: TypeAlias = Any
"""Any pytree of arrays."""
