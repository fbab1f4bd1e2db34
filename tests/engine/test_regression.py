"""Least squares in float32, under the compiler's own options, as a user's `jit` has them."""

import jax
import numpy as np
import pytest

from gasjax.stages.regression import Solver, gram_matrix, moments


@jax.jit
def coefficients(design, targets):
    return Solver.of(gram_matrix(design), design.shape[1])(moments(targets, design))


@pytest.mark.parametrize("paths", [2_000, 5_003, 50_000])
def test_paths_that_start_at_one_point_are_fitted_by_their_mean(paths):
    random, known, means = np.random.default_rng(0), 40, np.linspace(1, 2, 8)
    for _ in range(10):
        point = np.r_[1, random.normal(size=known - 1) / 2]
        shocks = random.normal(size=(4, paths))
        design = np.vstack([point[:, None] * np.ones(paths), shocks]).astype("float32")
        targets = (means[:, None] + shocks[0] / 10).astype("float32")
        fitted = np.asarray(coefficients(design, targets), float)
        assert fitted[:, :known] @ point == pytest.approx(means, rel=1e-3)
        assert fitted[:, known] == pytest.approx(0.1, rel=1e-3)
