"""Reading rows of a table by an index, which is most of the work of choosing a move."""

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Int, Shaped

Table = Shaped[Array, "_rows ..."]
Index = Int[Array, "..."]


@jax.jit  # so that the rules below are traced once for each shape
def take(table: Table, index: Index) -> Array:
    """Rows of a table, by an index that is known to be in range. It skips JAX's checks."""
    return _take(table, index)


def _gather(table: Table, index: Index) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


_stackable = custom_vmap(_gather)


@_stackable.def_vmap
def _from_one_table(
    size: int, mapped: list[bool], table: Table, index: Index
) -> tuple[Array, bool]:
    """Under `vmap` the tables are laid end to end, and each index is moved on to its own.

    JAX would pair each index with its table's number. A GPU launches a kernel to write those pairs,
    and cannot join the work before it to the work after.
    """
    if all(mapped):
        rows = table.shape[1]
        firsts = rows * jnp.arange(size, dtype=index.dtype)
        # XLA holds an index within its table, and no member may read its neighbour's.
        index = index.clip(0, rows - 1) + firsts.reshape(size, *[1] * (index.ndim - 1))
        return _stackable(table.reshape(size * rows, *table.shape[2:]), index), True
    if mapped[0]:
        return jax.vmap(_gather, (0, None))(table, index), True
    return _stackable(table, index), True


# JAX cannot transpose a function with a rule for `vmap`, so derivatives take the plain way.
_take = jax.custom_jvp(_stackable)
_take.defjvps(lambda tangent, _, table, index: _gather(tangent, index), None)
