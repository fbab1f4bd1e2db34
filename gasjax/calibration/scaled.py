"""Maximum likelihood with many parameters: optax's L-BFGS, on axes that the curvature scales.

One compiled gradient serves the search, the Hessian and the scores. Compiling a line search and an
autodiff Hessian around such a likelihood would take several times as long as the whole fit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.calibration.likelihood import (
    MOST_STEPS,
    Fit,
    Likelihood,
    Matrix,
    Vector,
    fit_of,
    unconverged,
)
from gasjax.runtime.executor import Executor

Point = Float[np.ndarray, " parameter"]
CLOSE = 0.003
"""The search ends about this many standard errors from the maximum, or fewer."""
STEPS_ON_AXES = 30
"""After so many steps, the axes are scaled afresh where the search has got to."""
LONGEST, MOST_HALVINGS = 20.0, 20
"""The longest step that is tried, in standard errors, and how often a step may be halved."""
NUDGE, LEAST_NUDGED = 1e-5, 1e-3
"""A difference is taken over this share of a parameter, or of that size if it is smaller."""
PRESSING = 0.02
"""An estimate presses on a bound if it would go this many standard errors beyond it."""


def _rows_and_gradient(likelihood: Likelihood, parameters: Vector) -> tuple[Array, Array, Array]:
    """The rows, the distances from the priors, and the gradient of the total."""
    (rows, priors), pull = jax.vjp(
        lambda at: (likelihood.rows(at), likelihood.against_priors(at)), parameters
    )
    return rows, priors, pull((jnp.ones_like(rows), -priors))[0]


def _natural(likelihood: Likelihood, free: Vector) -> tuple[Array, Array]:
    return likelihood.natural(free), jax.jacfwd(likelihood.natural)(free)


def _direction(gradient: Vector, state: Any, place: Vector) -> tuple[Vector, Any]:
    import optax  # here, since a valuation imports this module and never climbs

    rule = optax.scale_by_lbfgs(scale_init_precond=False)
    return rule.update(gradient, rule.init(place) if state is None else state, place)


class _Surface(NamedTuple):
    executor: Executor
    likelihood: Likelihood

    def natural(self, free: Point) -> tuple[Point, Matrix]:
        """The parameters, and their derivatives in the free ones."""
        return jax.device_get(self.executor(_natural, self.likelihood, free))

    def at(self, parameters: Point) -> tuple[np.ndarray, np.ndarray, Point]:
        return jax.device_get(self.executor(_rows_and_gradient, self.likelihood, parameters))

    def height(self, free: Point) -> tuple[float, Point]:
        """The log-likelihood with its priors, and its gradient in the free parameters."""
        parameters, slopes = self.natural(free)
        rows, priors, gradient = self.at(parameters)
        total = rows.sum() - priors @ priors / 2
        sound = np.isfinite(total) and np.isfinite(gradient).all()
        return float(total) if sound else -np.inf, np.nan_to_num(gradient) @ slopes

    def axes(self, free: Point) -> Matrix:
        """Directions that are each about a standard error long, and never longer than 1."""
        here, steps = self.height(free)[1], NUDGE * np.eye(len(free))
        moved = self.executor.map(self.height, list(free + steps))
        hessian = np.array([gradient - here for _, gradient in moved]) / NUDGE
        sizes, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return vectors / np.sqrt(abs(sizes) + 1)

    def curvatures(self, parameters: Point) -> tuple[Matrix, Matrix]:
        """Minus the Hessian, and the scores' outer products. Priors count as more data."""
        steps, here = NUDGE * np.maximum(abs(parameters), LEAST_NUDGED), self.at(parameters)
        moved = self.executor.map(self.at, list(parameters + np.diag(steps)))
        rows, priors, hessian = (
            (np.array(there) - own) / steps[:, None]
            for own, there in zip(here, zip(*moved, strict=True), strict=True)
        )
        information, scores = -(hessian + hessian.T) / 2, np.hstack([rows, priors])
        # An estimate that presses on its bound cannot give way to the others, so it stands apart.
        free = here[2] ** 2 < PRESSING**2 * abs(information.diagonal())
        together = np.outer(free, free) | np.eye(len(free), dtype=bool)
        information[~free, ~free] = abs(information[~free, ~free])
        return together * information, together * (scores @ scores.T)


def _climb(surface: _Surface, start: Point) -> tuple[Point, float, int, bool]:
    """Some steps on one set of axes: the end, its height, the steps, and whether it is the top."""
    axes, place, state = surface.axes(start), np.zeros(len(start)), None
    height, gradient = surface.height(start)
    for count in range(STEPS_ON_AXES):
        slope = gradient @ axes
        if np.isfinite(height) and abs(slope).max() < CLOSE:
            return start + axes @ place, height, count, True
        downhill, state = surface.executor(_direction, -slope, state, place)
        step = -np.asarray(downhill)
        if not step @ slope > 0:  # where the likelihood is not concave, the memory misleads
            step, state = slope, None
        step = step / max(np.linalg.norm(step) / LONGEST, 1)
        for _ in range(MOST_HALVINGS):
            higher, there = surface.height(start + axes @ (place + step))
            if higher > height + 1e-4 * step @ slope:
                break
            step = step / 2
        else:
            break
        place, height, gradient = place + step, higher, there
    return start + axes @ place, height, count + 1, False


def maximise_scaled(
    executor: Executor,
    likelihood: Likelihood,
    start: Sequence[float],
    names: Sequence[str],
    rows: int,
    what: str,
) -> Fit:
    """What `maximise` gives, for a likelihood that may have priors."""
    surface, free, steps = _Surface(executor, executor.put(likelihood)), np.array(start, float), 0
    while steps < MOST_STEPS:
        before = free
        free, height, taken, converged = _climb(surface, free)
        steps += taken
        if converged:
            estimates = surface.natural(free)[0]
            curvatures = surface.curvatures(estimates)
            return fit_of(names, estimates, curvatures, rows, (height, steps), what)
        if (free == before).all():
            break
    raise unconverged(what)
