"""Today's trigger prices, which let the model's state follow the spot that is tried."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from gasjax.contract.lease import Lease
from gasjax.engine.job import Job
from gasjax.engine.pipeline import fit
from gasjax.engine.thresholds import trigger_prices
from gasjax.models.base import PriceModel
from gasjax.runtime.executor import to_host
from gasjax.stages.policy import DecisionRule, fit_policy, opening_values
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import simulate

REACH = 4
"""A decision that holds this many times above and below spot and the curve holds at any spot."""
ROUGHLY, MOST_REFITS = 0.004, 12
"""The rough search ends with a step of less than this share of the price."""
CLOSE, CLOSE_SHARE = 0.01, 0.002
"""The last step is less than a cent and than this share, which leaves a far smaller error."""
NEAR_DAYS, FORGOTTEN = (16, 64), 0.05
"""The days to fit again are the first of these that leave only this share of a change in spot."""
USUAL_SLOPE = -0.5
"""A first guess: the worth of stored gas rises about half as fast as spot."""

ModelAt = Callable[[float], PriceModel]
"""Gives the model as it would open at another spot today."""
Triggers = Float[np.ndarray, " 2"]
"""Inject below the first, and withdraw above the second."""


def triggers_later(
    job: Job, fitted: DecisionRule, spot: float, model_at: ModelAt | None
) -> Callable[[], tuple[float, float]]:
    """`todays_triggers` for when they are wanted. Until then nothing is held on the device."""
    if not job.model.starts_from_market:  # no other spot can be tried, and its paths may be large
        inject, withdraw = map(float, _with_state_held(job.lease, fitted))
        return lambda: (inject, withdraw)
    quiet = replace(job, executor=replace(job.executor, progress=None))
    # A result may wait long with this, so it keeps only the days whose regression is read again.
    fitted = jax.device_get(fitted)
    days = [day for day in NEAR_DAYS if day < len(fitted.continuation)]
    rows = dict(zip(days, fitted.continuation[days], strict=True))
    empty: dict[str, Any] = {
        name: np.broadcast_to(np.zeros((), fitted.spot.dtype), getattr(fitted, name).shape)
        for name in ("continuation", "martingale")
    }
    return partial(_from_few_days, quiet, fitted._replace(**empty), rows, spot, model_at)


def _from_few_days(
    job: Job, thin: DecisionRule, rows: dict[int, np.ndarray], spot: float, model_at: ModelAt | None
) -> tuple[float, float]:
    continuation = np.array(thin.continuation)
    for day, row in rows.items():
        continuation[day] = row
    return todays_triggers(job, thin._replace(continuation=continuation), spot, model_at)


def _with_state_held(lease: Lease, policy: DecisionRule) -> Triggers:
    days = lease.decided_day + 1
    average = to_host(policy.average)[:days].astype(float)
    return np.array(trigger_prices(lease, average, np.full((days, 1), lease.terms.initial)))[
        :, -1, 0
    ]


def todays_triggers(
    job: Job, fitted: DecisionRule, spot: float, model_at: ModelAt | None
) -> tuple[float, float]:
    """The spot prices below which today's decision is to inject, and above which to withdraw.

    Spot moves the model's state, and with it what stored gas is worth. So each trigger is a fixed
    point: the spot at which a policy that is fitted from that spot has that very trigger. It is
    found roughly by fitting only the first days again, and then with whole fits.
    """
    job = replace(job)  # a copy, so that what it puts on the device goes when this ends
    lease, market, call = job.lease, job.problem.market, job.executor
    block, draws = call.tuning.longest, job.fitting_chunks()
    horizons = [days for days in NEAR_DAYS if days % block == 0 and 2 * days < market.length]
    fitted, first = call.put(fitted), _with_state_held(lease, fitted)
    if not np.isfinite(first).any():
        return float(first[0]), float(first[1])

    def at_spot(other: float) -> tuple[PriceModel, Problem]:
        moved = replace(job.placed[1].market, spot_given=np.asarray(True), spot=other)
        model = model_at(other) if model_at else job.placed[0]
        return call.put((model, replace(job.placed[1], market=moved)))

    def exactly(other: float) -> Triggers:
        return _with_state_held(lease, fit(call, *at_spot(other), draws, hedged=False).policy)

    def roughly(other: float) -> Triggers:
        model, problem = at_spot(other)
        while horizons:
            days = horizons[0]
            chunks = call.map(partial(call, simulate, model, problem.until(days + block)), draws)
            final = call(opening_values, model, problem, fitted, chunks, np.asarray(days))
            policy = call(fit_policy, model, problem.until(days), chunks, final)
            before, after = (to_host(each.spot)[days - 1] for each in (fitted, policy))
            if abs(after / before - 1) < FORGOTTEN * abs(other / spot - 1) + 1e-4:
                return _with_state_held(lease, policy)
            del horizons[0]
        return whole.setdefault(other, exactly(other))

    whole = {spot: first if market.spot_given else exactly(spot)}
    rough, forward = dict(whole), float(market.curve[market.month[0]])
    reach, found = (min(spot, forward) / REACH, max(spot, forward) * REACH), []
    for side in 0, 1:
        guess, slope = _fixed_point(roughly, rough, side, reach, ROUGHLY * forward)
        close = min(CLOSE, CLOSE_SHARE * guess)
        if np.isfinite(guess):
            if min(abs(spot - guess) for spot in whole) > close:
                whole[guess] = exactly(guess)
            guess, _ = _fixed_point(exactly, whole, side, reach, close, slope)
        found.append(guess)
    return found[0], found[1]


def _fixed_point(
    triggers_at: Callable[[float], Triggers],
    tried: dict[float, Triggers],
    side: int,
    reach: tuple[float, float],
    close: float,
    known_slope: float | None = None,
) -> tuple[float, float]:
    """The spot that equals its own trigger, by secants through the spots that were `tried`.

    It ends with a step of less than `close`, and gives that step's slope too.
    """
    low, high = reach
    for _ in range(MOST_REFITS):
        excess = {spot: found[side] - spot for spot, found in tried.items()}
        spot, *others = sorted(excess, key=lambda spot: abs(excess[spot]))
        if not np.isfinite(excess[spot]):
            return float(excess[spot]), USUAL_SLOPE
        secant = (excess[others[0]] - excess[spot]) / (others[0] - spot) if others else None
        slope, known_slope = known_slope or secant, None
        guess = spot - excess[spot] / min(slope or USUAL_SLOPE, -1e-3)
        if (slope or not excess[spot]) and abs(guess - spot) < close:
            break
        below = max((spot for spot in excess if excess[spot] > 0), default=None)
        above = min((spot for spot in excess if excess[spot] < 0), default=None)
        if below == high or above == low:
            return np.inf if below == high else -np.inf, USUAL_SLOPE
        if below and above and not below < guess < above:
            guess = (below + above) / 2
        guess = float(np.clip(guess, low, high))
        tried[guess] = triggers_at(guess)
    return float(guess), slope or USUAL_SLOPE
