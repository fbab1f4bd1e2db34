"""A lease that is valued afresh as history goes by, and is run and hedged from its latest value."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gasjax.case.case import Case
from gasjax.contract.feasibility import nearest_allowed
from gasjax.contract.futures import futures_dealt, futures_profit
from gasjax.engine.job import Job
from gasjax.engine.kept import STRANGEST, Kept, worth_keeping
from gasjax.engine.pipeline import Replayed, Strategy, fit, replay
from gasjax.engine.stack import fit_ahead
from gasjax.engine.valuation import Valued, evaluate, fit_job, valued_with
from gasjax.hedging.unhedged import Unhedged
from gasjax.market.days import Months
from gasjax.market.history import History
from gasjax.market.observed import PricePaths, observe
from gasjax.morning import DailyCases, Morning, dated_job, more_volatile
from gasjax.runtime.executor import to_host
from gasjax.stages import greeks
from gasjax.stages.hedge import ByHedge
from gasjax.stages.kept import carried, strangeness
from gasjax.stages.simulate import simulate

OLDEST = 30
"""The most days for which a policy is kept, since a calibrated model's volatility drifts."""

Tell = Callable[[float], None]
Daily = Float[np.ndarray, " day"]


class Advice(NamedTuple):
    """A valuation's value, and its hedge until the next."""

    value: float
    orders: Float[np.ndarray, "day hedge month"]
    months: Months
    errors: Float[np.ndarray, "row month"] | None = None
    """Those of the `pathwise` orders, where they are a morning's deltas."""
    unhedged: Unhedged | None = None


class Plan(NamedTuple):
    """What one valuation does until the next."""

    move: Daily
    closing: Daily
    advice: Callable[[], Advice]


class Revalued(NamedTuple):
    record: Replayed
    values: Daily | None
    """Each value in the first day's money, and NaN between the valuations."""
    errors: dict[int, Float[np.ndarray, "row month"]]
    unhedged: dict[int, Unhedged]


def replayed(job: Job, strategy: Strategy, path: PricePaths) -> Replayed:
    """A strategy's record on a path, in NumPy arrays, in the user's units and without padding."""
    record = job.run(replay, *strategy, path.padded(job.problem.market))
    record = jax.tree.map(lambda leaf: leaf[: len(path.spot)], jax.device_get(record))
    record = record._replace(orders=record.orders[..., : len(job.lease.contracts)])
    return jax.tree.map(lambda leaf: leaf.astype(float) * job.lease.working_gas, to_host(record))


def revalued(
    cases: DailyCases, job: Job, path: PricePaths, every: int, tell: Tell | None
) -> Revalued:
    """Value the lease every so many trading days, and follow each valuation until the next."""
    lease, days = job.lease, len(path.spot)
    move, closing, values = np.zeros(days), np.zeros(days), np.full(days, np.nan)
    months, discount = lease.timeline.months, lease.cash.tariff().discount
    orders = np.zeros((days, len(ByHedge._fields), len(months)))
    dates = [0, *np.flatnonzero(lease.timeline.market.moves)[every - 1 :: every]]
    spot = lease.timeline.local(path.spot)
    daily, errors, unhedged = {0: cases.case}, {}, {}

    def opening(day: int) -> float:
        return nearest_allowed(lease.regions[day], closing[day - 1], lease.terms.capacity)

    def job_on(day: int, inventory: float, used: dict[str, Any] | None = None) -> Job:
        if day:
            known = cases.known(lease.timeline.days[day].item())
            daily[day] = cases.on(known._replace(spot=spot[day, 0]), inventory, used)
        return dated_job(daily[day], job.executor, hedges=every > 1)

    def from_any_inventory(day: int) -> Job:
        """The day's job on a grid of every inventory that the lease may have by then."""
        own = job_on(day, lease.regions[day][0][0])
        return replace(own, lease=replace(own.lease, regions=lease.regions[day:]))

    def as_it_stands(day: int) -> tuple[Job, Strategy]:
        since, date = lease.timeline.days[[0, day]].tolist()
        own = job_on(day, opening(day), cases.case.used_after(move.tolist(), since, date))
        return own, fit_job(own)

    # A policy does not depend on the opening inventory, so only the walk must wait for each day.
    # It does depend on what is used of any limits.
    limited = bool(cases.case.storage and cases.case.storage.limits)
    any_start = _keeping_policies(job.executor.ahead(from_any_inventory, dates))
    fitted = map(as_it_stands, dates) if limited else fit_ahead(any_start, job.executor)

    def walk() -> Iterator[Callable[[], Advice]]:
        """Moves the gas. No day needs the hedge of the one before, so that is left for later."""
        for day, (today, strategy) in zip(dates, fitted, strict=True):
            today = today.keeping(None)  # its strategy is in hand, and is not to be fitted again
            if day and not limited:
                today = today.opened_at(opening(day))
            if every == 1:
                plan = _for_today(daily.pop(day), today, strategy)
            else:
                later_spot = today.lease.timeline.local(spot[day:], -1)
                plan = _for_a_while(cases, today, strategy, later_spot)
            span = slice(day, day + len(plan.move))
            move[span], closing[span] = plan.move, plan.closing
            yield plan.advice

    for day, advice in zip(dates, job.executor.ahead(operator.call, walk()), strict=True):
        if tell:
            tell(day / days)
        values[day] = advice.value * discount[day]
        span = slice(day, day + len(advice.orders))
        # A later month than the first curve had is held as its last, which trades to the end.
        places = np.searchsorted(months, advice.months).clip(max=len(months) - 1)
        orders[span] = advice.orders @ np.eye(len(months))[places]
        if advice.errors is not None and advice.unhedged is not None:
            errors[day] = advice.errors @ np.eye(len(months))[places]
            unhedged[day] = advice.unhedged
    record = _accounted(job, path, cases.history, move, closing, orders)
    return Revalued(record, values, errors, unhedged)


def _keeping_policies(jobs: Iterable[Job]) -> Iterator[Job]:
    """Each job with the last policy that was fitted whole, or a new one where that cannot serve."""
    kept = None
    for job in jobs:
        if kept and kept.days_before(job.lease) > OLDEST:
            kept = None
        own = job.keeping(kept)
        if (own.kept is None or _is_strange(own)) and worth_keeping(job.lease):
            policy = fit(job.executor, *job.placed, job.fitting_chunks()).policy
            kept = Kept(job.lease, job.model, policy)
            own = job.keeping(kept)
        yield own


def _is_strange(job: Job) -> bool:
    """Whether the job's paths are unlike any that its kept policy has seen."""
    paths = job.run(simulate, job.fitting_chunks()[0])
    return bool(job.run(strangeness, job.executor(carried, job.carry), paths) > STRANGEST)


def _for_a_while(
    cases: DailyCases, job: Job, strategy: Strategy, spot: Float[np.ndarray, "day 1"]
) -> Plan:
    """The policy and the hedges' regressions, run on the days that follow."""
    timeline = job.lease.timeline
    value = evaluate(job, strategy._replace(hedges=None)).value.mean
    record = replayed(job, strategy, observe(cases.history, timeline)[0]._replace(spot=spot))
    return Plan(record.move, record.closing, lambda: Advice(value, record.orders, timeline.months))


def _for_today(case: Case, job: Job, strategy: Strategy) -> Plan:
    """A book's plan for a day: a nomination, and a hedge."""
    valued = valued_with(job, strategy, None)
    moves = valued.evaluation.nominated(job.lease)
    closing = valued.evaluation.sample.closing[: len(moves), 0]
    return Plan(moves, closing, functools.partial(_hedge_of_today, case, valued, len(moves)))


def _hedge_of_today(case: Case, valued: Valued, days: int) -> Advice:
    """Minus the delta, for the days of the nomination. The other hedges are mean flows."""
    valued = valued_with(valued.job, valued.strategy, (greeks.exposures, more_volatile(case)))
    morning = Morning(case, valued, valued.exposures())
    job, _, evaluation, _ = valued
    sample, market = evaluation.sample, job.lease.timeline.market
    bought = np.subtract(*job.lease.cash.tariff().volumes(sample.move.T, sample.closing.T))
    bought[:, : job.problem.calendar.ordered_for[0]] = 0
    follows, by_quote = job.model.follows(market), job.lease.timeline.by_quote
    growth = (sample.spot - sample.premium).T / (follows @ market.curve)
    hedges = ByHedge(
        volume=morning.by_contract(by_quote(bought.mean(axis=0) @ follows)),
        tangent=morning.by_contract(by_quote((bought * growth).mean(axis=0) @ follows)),
        pathwise=-morning.delta,
    )
    return Advice(
        evaluation.value.mean,
        np.tile(hedges, (days, 1, 1)),
        np.array(morning.delta.index.astype(str), "M8[M]"),
        morning.errors.to_numpy(),
        morning.unhedged,
    )


def _accounted(
    job: Job,
    path: PricePaths,
    history: History,
    move: Float[np.ndarray, " day"],
    closing: Float[np.ndarray, " day"],
    orders: Float[np.ndarray, "day hedge month"],
) -> Replayed:
    """The cash of these moves and orders, which may come from any number of policies."""
    tariff, calendar, days = job.lease.cash.tariff(), job.problem.calendar, len(move)
    opening = np.append(job.lease.terms.initial, closing[:-1])
    ordered = calendar.ordered_on[calendar.next_move[:days]]
    held = orders[ordered.clip(0, days - 1)] * ((ordered >= 0) & (ordered < days))[:, None, None]
    live = calendar.live[1:days, : orders.shape[-1]]
    forwards = path.forwards[..., 0]
    # No morning sees the last settlement of a month that expires on the eve of Thanksgiving.
    months = job.lease.timeline.months
    final = history.settlements(history.hub.last_trade(months), months)
    expires = calendar.live[: days - 1, : len(months)] & job.lease.timeline.carried
    last_move = np.nan_to_num(expires * (final[None] - forwards[:-1]))
    change = np.where(live, np.diff(forwards, axis=0), last_move)
    held = np.pad(held, ((1, 0), (0, 0), (0, 0)))[..., None]  # from a flat start, on one path
    gains = futures_profit(held[1:-1], change[:, None, :, None])[..., 0] * tariff.discount[1:, None]
    dealt = futures_dealt(held[1:], held[:-1])[..., 0]
    return Replayed(
        move=move,
        closing=closing,
        cash=np.asarray(tariff.cash(move, opening, closing, path.spot[:, 0])),
        gains=np.pad(gains, ((1, 0), (0, 0))),
        fees=dealt * tariff.futures_fee[:, None],
        orders=orders,
    )
