import jax
import numpy as np
import pytest

from gasjax.models.draws import normals, uniforms


@pytest.mark.parametrize("seed", [0, 1, 2**31 - 1])
@pytest.mark.parametrize("shape", [(1, 250), (5, 250), (3, 7)])
def test_draws_are_those_of_jax(seed, shape):
    key = jax.random.fold_in(jax.random.key(seed), 7)
    np.testing.assert_array_equal(uniforms(key, *shape), jax.random.uniform(key, shape, "float32"))
    expected = jax.random.normal(key, shape, "float32")
    np.testing.assert_allclose(normals(key, *shape), expected, rtol=1e-6)
