"""Today's trigger prices, which let the model's state follow the spot that is tried."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.contract.lease import Lease
from gasjax.engine.job import Job
from gasjax.engine.pipeline import first_days, fit, policy_before
from gasjax.engine.thresholds import trigger_prices
from gasjax.models.base import PriceModel
from gasjax.runtime.executor import Executor, to_host
from gasjax.stages.kept import NEAR
from gasjax.stages.policy import DecisionRule
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import simulate

REACH = 4
"""The search for a trigger goes this many times above and below spot and the curve. A decision that
holds throughout is taken to hold at any price."""
ROUGHLY = 0.004
"""The rough search ends with a step of less than this share of the price."""
MOST_REFITS = 12
"""The most spots that one search for one trigger tries."""
CLOSE = 0.01
"""The exact search ends with a step of less than this amount, which leaves a far smaller error."""
CLOSE_SHARE = 0.002
"""That last step is also less than this share of the price."""
NEAR_DAYS = 16, 64
"""The rough search fits only the first days again. It takes the least of these counts that does."""
FORGOTTEN = 0.05
"""A count of days does if at most this share of a change in spot is left after them."""
USUAL_SLOPE = -0.5
"""A first guess: the worth of stored gas rises about half as fast as spot."""

ModelAt = Callable[[float], PriceModel]
"""Gives the model as it would open at another spot today."""
Triggers = Float[np.ndarray, " 2"]
"""Inject below the first, and withdraw above the second."""


def with_state_held(call: Executor, lease: Lease, average: Float[Data, "day level"]) -> Triggers:
    """Today's triggers if spot could move alone, and leave the model's state as it is."""
    days = lease.decided_day + 1
    average = to_host(average)[:days].astype(float)
    opening = np.full((days, 1), lease.terms.initial)
    return np.array(trigger_prices(call, lease, average, opening))[:, -1, 0]


def todays_triggers(
    job: Job, policy: DecisionRule, spot: float, model_at: ModelAt | None
) -> Triggers:
    """The spot prices below which today's decision is to inject, and above which to withdraw.

    Spot moves the model's state, and with it what stored gas is worth. So each trigger is a fixed
    point: the spot at which a policy that is fitted from that spot has that very trigger. It is
    found roughly by fitting only the first days again, and then with whole fits.

    `policy` is the job's own, which began at this `spot`. If it is a kept one, a valuation at
    another spot would fit only its first days again, and so that is all that the search does.
    """
    lease = job.lease
    market = job.problem.market
    call = job.executor
    block = call.tuning.longest
    draws = job.fitting_chunks()
    horizons = [days for days in NEAR_DAYS if days % block == 0 and 2 * days < market.length]
    first = with_state_held(call, lease, policy.average)
    if not np.isfinite(first).any():
        return first
    fitted = call.put(policy)
    forward = abs(float(market.curve[market.month[0]])) or float(abs(market.curve).max()) or 1.0

    def at_spot(other: float) -> tuple[PriceModel, Problem]:
        moved = replace(job.placed[1].market, spot_given=np.asarray(True), spot=other)
        model = job.on_calendar(model_at(other)) if model_at else job.placed[0]
        return call.put((model, replace(job.placed[1], market=moved)))

    def near(other: float, days: int) -> DecisionRule:
        model, problem = at_spot(other)
        chunks = call.map(partial(call, simulate, model, first_days(problem, days)), draws)
        return policy_before(call, model, problem, chunks, fitted, days)

    def exactly(other: float) -> Triggers:
        found = near(other, NEAR) if job.kept else fit(call, *at_spot(other), draws).policy
        return with_state_held(call, lease, found.average)

    def roughly(other: float) -> Triggers:
        while horizons and not job.kept:
            days = horizons[0]
            found = near(other, days)
            before, after = (to_host(each.spot)[days - 1] for each in (fitted, found))
            if abs(after - before) < FORGOTTEN * abs(other - spot) + 1e-4 * forward:
                return with_state_held(call, lease, found.average)
            del horizons[0]
        return whole.setdefault(other, exactly(other))

    whole = {spot: first if market.spot_given else exactly(spot)}
    rough = dict(whole)
    lowest = min(spot, 0) - forward if job.model.cash_has_no_floor else min(spot, forward) / REACH
    reach = lowest, max(spot, forward) * REACH
    found = []
    for side in 0, 1:
        guess, slope = _fixed_point(roughly, rough, side, reach, ROUGHLY * forward)
        close = min(CLOSE, CLOSE_SHARE * max(abs(guess), forward / REACH))
        if np.isfinite(guess):
            if min(abs(spot - guess) for spot in whole) > close:
                whole[guess] = exactly(guess)
            guess, _ = _fixed_point(exactly, whole, side, reach, close, slope)
        found.append(guess)
    return np.array(found)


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
        slope = known_slope or secant
        known_slope = None
        guess = spot - excess[spot] / min(slope or USUAL_SLOPE, -1e-3)
        if (slope or not excess[spot]) and abs(guess - spot) < close:
            break
        below = max((spot for spot in excess if excess[spot] > 0), default=None)
        above = min((spot for spot in excess if excess[spot] < 0), default=None)
        if below == high or above == low:
            return np.inf if below == high else -np.inf, USUAL_SLOPE
        if below is not None and above is not None and not below < guess < above:
            guess = (below + above) / 2
        guess = float(np.clip(guess, low, high))
        tried[guess] = triggers_at(guess)
    return float(guess), slope or USUAL_SLOPE
