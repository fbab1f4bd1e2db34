"""Rolling intrinsic: lock in today's best plan, and trade to a better one as the curve moves."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, PerPath, Scalar
from gasjax.contract.cash import Tariff
from gasjax.contract.lease import Lease
from gasjax.engine.job import Job
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel
from gasjax.plans.exact import Schedule
from gasjax.plans.replan import ByGrid, ByThreshold, Plan, Planner, Prices
from gasjax.runtime.executor import to_host
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import BUNDLE, Draws, Simulation, all_prices, simulate

MOST_RUNS = 100
WORTHWHILE = 2e-5
"""A smaller gain, as a share of the cost of one fill, is rounding."""

ROLLING_PATHS = 500
"""The paths that tell the gain from rolling apart from the rest of a value."""


class Rolling(eqx.Module):
    """A lease in stages: days, or runs of days that are all alike."""

    planner: Planner
    tariff: Tariff
    month: Int[Data, " stage"]
    shape: Float[Data, " stage"]
    plan: Plan
    half_bid_ask: Scalar
    dates: Int[Data, " date"]
    first_open: Int[Data, " date"]
    """The first stage whose month still trades on each rebalancing date."""
    months: int = eqx.field(static=True)


class Rolled(NamedTuple):
    gain: PerPath
    """The gain over intrinsic value after bid-ask. With futures alone it is never negative."""
    trades: PerPath
    """How many times the plan changed."""


def lay_out_rolling(lease: Lease, schedule: Schedule, every: int, by_day: bool = False) -> Rolling:
    """A month is locked once its contract has expired or its delivery has begun."""
    terms = lease.terms
    market = lease.timeline.market
    tariff = lease.cash.per(lease.working_gas).tariff()
    grid = lease.grid
    starts = None if by_day else _runs(lease, tariff)
    planner: Planner
    if starts is None:
        starts, planner = np.arange(market.days), ByGrid(grid, lease.totals)
    else:
        edges = (
            np.array([lease.regions[day][0] for day in (*starts, market.days)]) / lease.working_gas
        )
        rates = (
            np.add.reduceat([rates.bands[0][2:4] for rates in terms.rates], starts)
            / lease.working_gas
        )
        planner = ByThreshold(edges, np.minimum(rates, 2))
    closing = np.append(terms.initial, schedule.closing)[np.append(starts, market.days)]
    plan = Plan(
        np.add.reduceat(schedule.moves, starts) / lease.working_gas, closing / lease.working_gas
    )
    dates = np.arange(every, market.days + every, every).clip(max=market.days - 1)
    last_chance = np.minimum(market.expiry, market.opens - 1)[market.month[starts]]
    return Rolling(
        planner,
        tariff.on(starts),
        market.month[starts],
        market.shape[starts],
        plan,
        lease.cash.costs.bid_ask / 2,
        dates,
        np.searchsorted(last_chance, dates),
        len(market.curve),
    )


def _runs(lease: Lease, tariff: Tariff) -> Int[np.ndarray, " stage"] | None:
    """The first day of each run in which only the total moved matters, if there are few."""
    terms, market = lease.terms, lease.timeline.market
    if (
        terms.totals
        or terms.duties
        or not terms.linear
        or any(np.any(a) for a in (terms.loss, tariff.holding, tariff.loan, tariff.penalty))
    ):
        return None
    limits = [bound.volume[side] for bound in (terms.low, terms.high) for side in np.s_[:-1, 1:]]
    cash = *tariff.unit_prices(0.0), *tariff.unit_prices(1.0)
    rates = np.array([rates.bands[0][2:4] for rates in terms.rates]).T
    table = np.vstack([market.month, market.shape, *limits, *cash, *rates])
    starts = np.flatnonzero(np.append(True, np.diff(table).any(axis=0)))
    return starts if len(starts) <= MOST_RUNS else None


def roll(rolling: Rolling, forwards: Float[Array, "day month path"]) -> Rolled:
    """Trade to the best plan on each rebalancing date's curve."""

    def rebalance(plan: Plan, date: Int[Array, ""]) -> tuple[Plan, Rolled]:
        curve = forwards[rolling.dates[date]]
        prices = jnp.nan_to_num(curve)[rolling.month] * rolling.shape[:, None]
        return replanned(rolling, plan, rolling.first_open[date], prices, prices)

    plan = on_every_path(rolling.plan, forwards.shape[2])
    _, each = jax.lax.scan(rebalance, plan, jnp.arange(len(rolling.dates)))
    return Rolled(each.gain.sum(axis=0), each.trades.sum(axis=0))


def on_every_path(plan: Plan, paths: int) -> Plan:
    return jax.tree.map(lambda leaf: jnp.tile(leaf[:, None], (1, paths)), plan)


def replanned(
    rolling: Rolling, plan: Plan, first: Int[Array, ""], prices: Prices, dealt_at: Prices
) -> tuple[Plan, Rolled]:
    """The best plan at `prices` from the stage `first` on, and its gain at the prices `dealt_at`.

    A plan changes only where the gain covers the bid-ask, on old trades that are unwound too.
    """
    tariff, better = (
        rolling.tariff.on(np.s_[:, None]),
        rolling.planner.replan(plan, first, prices, rolling.tariff),
    )
    months = jax.nn.one_hot(rolling.month, rolling.months, dtype=prices.dtype, axis=0)

    def volumes(plan: Plan) -> Float[Array, "2 stage path"]:
        """The discounted volumes that the plan buys and sells."""
        buying, selling = plan.moves.clip(0), plan.moves.clip(max=0)
        return jnp.stack(
            [-tariff.coefficients(buying, 0, 0)[0], tariff.coefficients(selling, 0, 0)[0]]
        )

    # The tariff refunds the bid-ask on what is no longer dealt. Unwinding pays it again.
    unwound = sum((months @ less).clip(0).sum(axis=0) for less in volumes(plan) - volumes(better))

    def gain_at(prices: Prices) -> PerPath:
        old, new = (
            tariff.cash(p.moves, p.inventory[:-1], p.inventory[1:], prices) for p in (plan, better)
        )
        return (new - old).sum(axis=0) - 2 * rolling.half_bid_ask * unwound

    take = gain_at(prices) > WORTHWHILE * prices.mean(axis=0)
    chosen = jax.tree.map(lambda new, old: jnp.where(take[None], new, old), better, plan)
    return chosen, Rolled(jnp.where(take, gain_at(dealt_at), 0), take.astype(prices.dtype))


def simulated(model: PriceModel, market: Market, rolling: Rolling, draws: Draws) -> Rolled:
    forwards = all_prices(model, market, draws).forwards
    gain, trades = roll(rolling, forwards)
    live = market.expiry[None] >= jnp.arange(market.days)[:, None]
    sound = (jnp.isfinite(forwards) | ~live[..., None]).all(axis=(0, 1))
    return Rolled(jnp.where(sound, gain, jnp.nan), trades)


def rolling_gains(
    job: Job, laid_out: Rolling, program: Callable[..., Rolled] = simulated
) -> tuple[np.ndarray, np.ndarray]:
    """Each fresh path's gain over intrinsic in the user's units, and its number of trades."""
    rolling = job.executor.put(laid_out)
    market, levels = job.lease.timeline.market, job.lease.states
    gridded = isinstance(rolling.planner, ByGrid)
    path_bytes = 8 * market.days * (len(market.curve) + gridded * levels + 20)
    executor, paths = job.executor, job.request.fresh_paths
    executor.require(BUNDLE * path_bytes, "Shorten the lease, or lower numerics.levels.")
    most = BUNDLE if gridded and executor.on_cpu else executor.tuning.chunk
    size = executor.chunk_size(paths, path_bytes, BUNDLE, most)
    model = executor.put(job.on_calendar(job.model))
    draws = job.fresh_chunks(paths, size)
    chunks = executor.map(
        lambda each: to_host(executor(program, model, market, rolling, each)),
        draws,
        size * path_bytes,
        "Rolling",
    )
    gain, trades = np.concatenate(chunks, axis=1)[:, :paths].astype(float)
    return gain * job.lease.working_gas, trades


def rolled_on(model: PriceModel, problem: Problem, rolling: Rolling, paths: Simulation) -> PerPath:
    """The gain on the first few of some paths that a valuation's own program has simulated."""
    forwards = paths.first(ROLLING_PATHS).prices(model, rolling.dates).forwards
    return roll(replace(rolling, dates=jnp.arange(len(rolling.dates))), forwards).gain


def mean_rolling_gain(job: Job, schedule: Schedule) -> float:
    """The mean gain from rolling the plan weekly, on a few paths. Each length of lease compiles."""
    rolling = lay_out_rolling(job.lease, schedule, 7)
    draws = job.fresh_chunks(ROLLING_PATHS, job.chunk_size(job.request.fresh_paths))
    gains = job.executor.map(lambda d: job.run(rolled_on, rolling, job.run(simulate, d)), draws)
    return float(np.concatenate(to_host(gains))[:ROLLING_PATHS].mean()) * job.lease.working_gas
