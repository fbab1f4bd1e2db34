"""Gamma, from the deltas of valuations at moved prices.

Nearly all of gamma is the change of the policy, which a pathwise derivative holds fixed. So each
moved curve gets its own fit, on common random numbers, as in Glasserman (2004, section 7.1).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.engine.job import Job
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.errors import GasjaxError
from gasjax.stages import greeks
from gasjax.stages.simulate import BUNDLE

PRICE_STEP = 0.01
"""Each month moves up and down by this share of the curve's mean price. A smaller step is noisier,
and a larger one would blur the spreads of a quiet summer."""
SHARE_OF_PATHS = 0.2
"""Each of those valuations takes this share of the paths, since there are two for every month."""

ByMonths = Float[np.ndarray, "month month"]


class Gamma(NamedTuple):
    """The second derivatives in the prices of the `exposed` months, and their errors."""

    mean: ByMonths
    error: ByMonths


def gamma_of(job: Job) -> Gamma:
    """The gamma of a job whose paths have been chosen."""
    timeline = job.lease.timeline
    curve = timeline.market.curve
    step = PRICE_STEP * abs(curve).mean()
    # A month without a quote moves with the month whose price it takes.
    shifts = step * timeline.by_quote(np.eye(len(curve))).T
    paths = max(round(SHARE_OF_PATHS * job.paths / BUNDLE) * BUNDLE, 2 * BUNDLE)
    light = job.asking(paths=paths, fresh_paths=paths, hedges=False, tolerance=None)
    light = replace(light, kept=None, executor=replace(job.executor, progress=None))
    curves = [curve + sign * shift for shift in shifts for sign in (1, -1)]
    curves.append(curve)
    wanted = [Wanted(light.at_prices(curve=each), (greeks.exposures, None)) for each in curves]

    found: dict[int, np.ndarray] = {}
    values = np.zeros(len(wanted))
    for number, valued in value_jobs(wanted):
        if isinstance(valued, GasjaxError):
            raise valued
        found[number] = np.vstack([valued.exposures().curve, valued.exposure_errors().curve])
        values[number] = valued.evaluation.value.mean
        job.executor.tell("Finding gamma", len(found) / len(wanted))

    # The first row of each valuation is its deltas, and the others are their errors.
    deltas = np.stack([found[number] for number in range(len(wanted) - 1)], axis=1)
    slopes = (deltas[:, ::2] - deltas[:, 1::2]) / (2 * step)
    # Each pair of months was measured twice, once from either side.
    both = (slopes + slopes.swapaxes(1, 2)) / 2
    by_values = (values[:-1:2] + values[1::2] - 2 * values[-1]) / step**2
    noise = np.linalg.norm(both[1:], axis=0)
    return Gamma(both[0], np.hypot(noise, _policy_error(both[0], by_values)))


def _policy_error(gamma: ByMonths, by_values: Float[np.ndarray, " month"]) -> ByMonths:
    """How far gamma may be out because the fitted policy is not the best.

    Such a policy blurs a close decision, which flattens its deltas. It also loses most where
    decisions are close, which bends its value more. So the two ways to a month's own gamma err in
    opposite directions, and each entry is given the relative gaps of its two months.
    """
    own = np.diagonal(gamma)
    gap = abs(by_values - own) / np.maximum(abs(own), abs(by_values)).clip(1e-30)
    return abs(gamma) * np.sqrt(np.outer(gap, gap))
