"""The scaled search, on a likelihood whose maximum and curvature are known."""

import jax.numpy as jnp
import numpy as np
import pytest

import gasjax
from gasjax.calibration.fit import float64_executor
from gasjax.calibration.likelihood import Likelihood
from gasjax.calibration.scaled import maximise_scaled

PRIOR = 0.05
NAMES = "a", "b", "c"


class Ridge(Likelihood):
    """A regression with noise of deviation 1, and a normal prior about 0 on its first slope."""

    inputs: np.ndarray
    outputs: np.ndarray
    curved: float = 1.0

    def natural(self, free):
        return jnp.sinh(free)

    def rows(self, parameters):
        return -self.curved * (self.outputs - self.inputs @ parameters) ** 2 / 2

    def against_priors(self, parameters):
        return parameters[:1] / PRIOR


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(400, 3)) @ np.array([[1, 0.9, 0], [0, 0.3, 0], [0, 0, 50]])
    return inputs, inputs @ [0.2, -1, 0.01] + random.normal(size=400)


def test_it_finds_the_ridge_estimate_and_its_covariance(data):
    inputs, outputs = data
    fit = maximise_scaled(float64_executor(None), Ridge(*data), [1, 1, 1], NAMES, 400, "it")
    covariance = np.linalg.inv(inputs.T @ inputs + np.diag([PRIOR**-2, 0, 0]))
    errors = np.sqrt(covariance.diagonal())
    assert abs((fit.estimates - covariance @ inputs.T @ outputs) / errors).max() < 0.01
    assert fit.covariance == pytest.approx(covariance, rel=1e-3, abs=1e-9)
    assert np.sqrt(fit.robust.diagonal()) == pytest.approx(errors, rel=0.15)
    assert fit.warnings == ()


def test_a_likelihood_without_a_maximum_is_an_error(data):
    with pytest.raises(gasjax.NumericalError, match="The fit of it did not converge"):
        maximise_scaled(float64_executor(None), Ridge(*data, -1.0), [1, 1, 1], NAMES, 400, "it")
