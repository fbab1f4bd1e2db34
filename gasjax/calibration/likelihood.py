"""Maximum likelihood with optax's L-BFGS, and errors from the autodiff Hessian."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.arrays import Scalar
from gasjax.errors import InputError, NumericalError
from gasjax.runtime.executor import Executor

MOST_STEPS = 500
FLAT, CONVERGED = 1e-8, 1e-5
"""Gradients of the mean log-likelihood: where the search stops, and the most that it may end on."""
ROW_STEP = 2688
"""Data is padded to a multiple of this, so that all windows of up to ten years share a program."""

Vector = Float[Array, " parameter"]
Matrix = Float[np.ndarray, "parameter parameter"]


class Likelihood(eqx.Module):
    """Data, and the law of its rows."""

    @abc.abstractmethod
    def natural(self, free: Vector) -> Vector:
        """Admissible parameters from any real numbers, which should be of order 1."""

    @abc.abstractmethod
    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        """The log-likelihood of each row; 0 for padding."""

    def against_priors(self, parameters: Vector) -> Float[Array, " prior"]:
        """How many deviations the parameters are from each prior. `maximise` takes none."""
        return jnp.zeros(0, parameters.dtype)

    def total(self, parameters: Vector) -> Array:
        """The log-likelihood of all rows, with that of the priors."""
        return self.rows(parameters).sum() - (self.against_priors(parameters) ** 2).sum() / 2

    def noise(self, parameters: Vector) -> Float[Array, " row"]:
        """Each row's noise, on a scale on which it should be standard normal. For model risk."""
        raise InputError(f"{type(self).__name__} has no noise to test. Give it a noise method.")


@dataclass(frozen=True)
class Fit:
    """Estimates with their covariance, and a sandwich one that allows for fat tails."""

    names: tuple[str, ...]
    estimates: Float[np.ndarray, " parameter"]
    covariance: Matrix
    robust: Matrix
    rows: int
    log_likelihood: float | None = None
    steps: int = 0
    warnings: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> float:
        return float(self.estimates[self.names.index(name)])


def fit_of_one(name: str, estimate: float, error: float, rows: int) -> Fit:
    """One estimate that comes from no likelihood, with its standard error."""
    variance = np.array([[float(error) ** 2]])
    return Fit((name,), np.array([float(estimate)]), variance, variance, rows)


def padded(array: np.ndarray, fill: float = 0) -> np.ndarray:
    extra = np.full((-len(array) % ROW_STEP, *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, extra])


def share(free: Array) -> Array:
    """Map a number onto [0, 1]. Unlike a sigmoid it reaches the ends, where a fit may rest."""
    return jnp.sin(free) ** 2


def free_share(value: Any) -> Any:
    return np.arcsin(np.sqrt(value))


def climb(
    likelihood: Likelihood, start: Vector, rows: Scalar
) -> tuple[Vector, Array, Array, Array]:
    """The parameters, their log-likelihood, the gradient's size and the steps taken.

    `rows` leaves the padding out, so that a short window converges as tightly as a long one.
    """

    import optax  # here, since a valuation imports this module and never climbs

    def loss(free: Vector) -> Array:
        mean = -likelihood.rows(likelihood.natural(free)).sum() / rows
        return jnp.where(jnp.isfinite(mean), mean, 1e10)

    solver, evaluate = optax.lbfgs(), optax.value_and_grad_from_state(loss)

    def step(carry: Any) -> Any:
        free, state, _, count, _ = carry
        value, gradient = evaluate(free, state=state)
        update, state = solver.update(
            gradient, state, free, value=value, grad=gradient, value_fn=loss
        )
        size = jnp.abs(optax.tree.get(state, "grad")).max()
        return free + update, state, size, count + 1, value - optax.tree.get(state, "value")

    def going(carry: Any) -> Array:
        _, _, size, count, gain = carry
        return (count < MOST_STEPS) & (size > FLAT) & ((gain > 1e-14) | (size > CONVERGED / 10))

    first = start, solver.init(start), jnp.array(jnp.inf), jnp.array(0), jnp.array(jnp.inf)
    free, _, size, count, _ = jax.lax.while_loop(going, step, first)
    parameters = likelihood.natural(free)
    return parameters, likelihood.rows(parameters).sum(), size, count


def curvature(likelihood: Likelihood, parameters: Vector) -> tuple[Array, Array]:
    """Minus the Hessian, and the sum of the outer products of the rows' scores."""
    scores = jax.jacfwd(likelihood.rows)
    hessian = jax.jacfwd(lambda at: scores(at).sum(axis=0))(parameters)
    return -hessian, scores(parameters).T @ scores(parameters)


def maximise(
    executor: Executor,
    likelihood: Likelihood,
    starts: Sequence[Any],
    names: Sequence[str],
    rows: int,
    what: str,
) -> Fit:
    """The best of the converged climbs from these starts."""
    likelihood = executor.put(likelihood)
    climbs = [
        jax.device_get(executor(climb, likelihood, np.array(start, float), float(rows)))
        for start in starts
    ]
    converged = [found for found in climbs if found[2] < CONVERGED and np.isfinite(found[1])]
    if not converged:
        raise unconverged(what)
    estimates, top, _, steps = max(converged, key=lambda found: found[1])
    information, outer = jax.device_get(executor(curvature, likelihood, estimates))
    return fit_of(names, estimates, (information, outer), rows, (float(top), int(steps)), what)


def unconverged(what: str) -> NumericalError:
    return NumericalError(
        f"The fit of {what} did not converge in {MOST_STEPS} steps. Look for wrong prices with "
        "gasjax inspect, or use a longer window."
    )


def fit_of(
    names: Sequence[str],
    estimates: Float[np.ndarray, " parameter"],
    curvatures: tuple[Matrix, Matrix],
    rows: int,
    search: tuple[float, int],
    what: str,
) -> Fit:
    """A fit, from what `curvature` gives, and the maximum and steps that the search ended on."""
    information, outer = curvatures
    covariance, regular = _inverse(information, outer)
    doubt = (
        f"The likelihood of {what} is flat or ends at a bound, so its standard errors are rough."
    )
    robust = covariance @ outer @ covariance
    warnings = () if regular else (doubt,)
    return Fit(tuple(names), estimates, covariance, robust, rows, *search, warnings)


def _inverse(information: Matrix, outer: Matrix) -> tuple[Matrix, bool]:
    """The covariance from the Hessian or, where that is not definite, from the scores."""
    for regular, matrix in (True, information), (False, outer):
        scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
        sizes, vectors = np.linalg.eigh(np.nan_to_num(matrix * scale[:, None] * scale))
        if sizes[0] > 1e-10 or not regular:
            break
    root = vectors * scale.clip(max=1e6)[:, None] / np.sqrt(sizes.clip(1e-10))
    return root @ root.T, regular
