import jax
import numpy as np
import pytest

from gasjax.contract.rows import take

RANDOM = np.random.default_rng(0)
TABLES = RANDOM.normal(size=(4, 3, 7, 2)).astype("float32")
INDICES = RANDOM.integers(7, size=(4, 3, 5), dtype="int32")


@pytest.mark.parametrize("outer", [(0, 0), (0, None), (None, 0)])
@pytest.mark.parametrize("inner", [(0, 0), (0, None), (None, 0)])
def test_each_member_of_a_stack_reads_its_own_table(outer, inner):
    def member(axes, number, *arrays):
        return [a if axis is None else a[number] for axis, a in zip(axes, arrays, strict=True)]

    def unmapped(array, place):
        return array[tuple(0 if axes[place] is None else slice(None) for axes in (outer, inner))]

    both = unmapped(TABLES, 0), unmapped(INDICES, 1)
    found = jax.vmap(jax.vmap(take, inner), outer)(*both)
    for first, second in np.ndindex(4, 3):
        table, index = member(inner, second, *member(outer, first, *both))
        assert np.array_equal(found[first, second], table[index])


def test_an_index_past_its_table_does_not_read_the_next():
    found = jax.vmap(take)(TABLES[0], np.full((3, 1), 7, "int32"))
    assert np.array_equal(found[:, 0], TABLES[0, :, -1])


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_a_stacks_derivative_counts_how_often_each_row_is_read(derivative):
    tables, indices = TABLES[0, :, :, 0], INDICES[0]
    counts = [np.bincount(index, minlength=7) for index in indices]
    outside = derivative(lambda tables: jax.vmap(take)(tables, indices).sum())(tables)
    inside = jax.vmap(derivative(lambda table, index: take(table, index).sum()))(tables, indices)
    assert np.array_equal(outside, counts)
    assert np.array_equal(inside, counts)


def test_rows_may_be_empty_as_for_paths_with_no_innovations():
    assert jax.vmap(take)(TABLES[0, :, :, :0], INDICES[0]).shape == (3, 5, 0)
