"""Holds the derivatives of a model against bumps, each with its own fit of the policy.

A pathwise derivative misses whatever a parameter does through a comparison or a rounding, such as
the chance of a switch between regimes. Nothing but a bump can show that.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from gasjax.engine.estimate import Estimate
from gasjax.engine.gamma import PRICE_STEP
from gasjax.engine.job import Job
from gasjax.engine.valuation import Valued, value_job
from gasjax.errors import GasjaxError, InputError
from gasjax.models.base import PriceModel
from gasjax.models.parameters import BUMP, Leaf, leaves_of

ERRORS = 4
"""A derivative and its bump may be so many standard errors apart."""
CURVATURE = 0.1
"""They may differ by this share as well, since the value is not straight across a bump."""
SLIGHT = 2e-4
"""A disagreement of less than this share of the value, over a whole bump, does not matter."""


class Bumped(NamedTuple):
    """The change in value across one bump, as the derivatives predict it and as it was found."""

    name: str
    width: float
    """The size of the bump. For an array it is the sum over its entries."""
    predicted: Estimate
    found: Estimate | None
    """None where the bumped model could not be valued."""
    value: float

    @property
    def agrees(self) -> bool:
        """Whether the derivative can be trusted."""
        if self.found is None:
            return False
        # A derivative of exactly 0 is wrong if any path changes, however noisy the mean is.
        if self.predicted == (0, 0) and self.found.error > SLIGHT * abs(self.value):
            return False
        noise = ERRORS * np.hypot(self.predicted.error, self.found.error)
        allowed = noise + CURVATURE * abs(self.found.mean) + SLIGHT * abs(self.value)
        return bool(abs(self.predicted.mean - self.found.mean) <= allowed)

    def denies(self, wider: "Bumped") -> bool:
        """Whether a wider bump found a slope that this one, noisier though it is, rules out."""
        if self.found is None or wider.found is None:
            return self.found is not None
        apart = self.found.mean - wider.found.mean * self.width / wider.width
        return abs(apart) > ERRORS * self.found.error

    def __str__(self) -> str:
        start = f"autodiff gives {self.predicted.mean / self.width:,.4g}"
        if self.found is None:
            return f"{start}, and a bump cannot be valued"
        mean, error = (amount / self.width for amount in self.found)
        return f"{start}, and a bump gives {mean:,.4g} ± {error:,.2g}"


def is_users(model: PriceModel) -> bool:
    """Whether a model comes from outside gasjax. The tests bump the others, which saves time."""
    return not type(model).__module__.startswith("gasjax.")


def doubtful_parameters(valued: Valued) -> dict[Leaf, str]:
    """The parameters whose derivatives a bump denies, each with the reason.

    Raises:
        InputError: The deltas are wrong as well.
    """
    name = type(valued.job.model).__name__
    if not (prices := bumped_curve(valued)).agrees:
        raise InputError(
            f"{name}: its deltas are wrong. For a common factor on all prices {prices}. Look for "
            "a rounding, a comparison or a stop_gradient on the way from the curve to spot."
        )
    return {
        leaf: (
            f"{name}.{bump.name} has no derivative that can be trusted: {bump}. If it is the "
            "chance of an event, give the model a log_chance method. Otherwise sweep it."
        )
        for leaf, bump in bumped_parameters(valued)
        if not bump.agrees
    }


def bumped_curve(valued: Valued) -> Bumped:
    """A common factor on the curve. `valued` must have all its Greeks."""
    job = _without_hedges(valued)
    timeline = job.lease.timeline
    curve = timeline.market.curve
    ends = [job.at_prices(curve=curve * (1 + sign * PRICE_STEP)) for sign in (-1, 1)]
    change = _predicted(valued.sensitivities().curve, 2 * PRICE_STEP * timeline.by_quote(curve))
    # A month that takes the price of another has no delta of its own to be held against.
    found = change if timeline.sources else _change(*ends)
    return Bumped("curve", 2 * PRICE_STEP, change, found, valued.evaluation.value.mean)


def bumped_parameters(valued: Valued) -> Iterator[tuple[Leaf, Bumped]]:
    """Each parameter of the model, bumped. All entries of an array move together."""
    job = _without_hedges(valued)
    flat, structure = jax.tree.flatten(job.model)
    leaves = [leaf for leaf in leaves_of(job.model) if eqx.is_inexact_array_like(flat[leaf.place])]
    derivatives = jax.tree.leaves(valued.sensitivities().model)
    value = valued.evaluation.value.mean

    def bumped(leaf: Leaf, derivative: np.ndarray, size: float) -> Bumped:
        low, high = leaf.around(np.asarray(flat[leaf.place], float), size)
        leaves_at = ([*flat[: leaf.place], end, *flat[leaf.place + 1 :]] for end in (low, high))
        ends = [replace(job, model=jax.tree.unflatten(structure, each)) for each in leaves_at]
        width = float(np.sum(high - low))
        return Bumped(leaf.name, width, _predicted(derivative, high - low), _change(*ends), value)

    for leaf, derivative in zip(leaves, derivatives, strict=True):
        found = bumped(leaf, derivative, BUMP)
        if not found.agrees:
            # The value may only bend sharply, as it does near a GARCH's limit of persistence.
            finer = bumped(leaf, derivative, BUMP / 10)
            found = finer if finer.agrees and finer.denies(found) else found
        yield leaf, found


def _without_hedges(valued: Valued) -> Job:
    paths = len(valued.evaluation.payoffs)
    return valued.job.keeping(None).asking(hedges=False, tolerance=None, fresh_paths=paths)


def _predicted(derivatives: Float[np.ndarray, "*entry 2"], steps: np.ndarray) -> Estimate:
    means, errors = np.moveaxis(derivatives, -1, 0)
    return Estimate(float(np.sum(means * steps)), float(np.linalg.norm(errors * steps)))


def _change(low: Job, high: Job) -> Estimate | None:
    try:
        return Estimate.of(value_job(high).evaluation.payoffs - value_job(low).evaluation.payoffs)
    except GasjaxError:
        return None
