"""A lease that is valued afresh as history goes by, and is run and hedged from its latest value."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from gasjax.calibration.fit import States
from gasjax.case.build import job_of
from gasjax.case.case import Case
from gasjax.lsmc import engine
from gasjax.lsmc.strategy import Strategy, fit
from gasjax.market.history import History
from gasjax.simulation.job import Job, to_host
from gasjax.studies.observed import Path, carried_curve, known_on, observe
from gasjax.studies.replay import Replayed, replay


def replayed(job: Job, strategy: Strategy, path: Path) -> Replayed:
    """On the host, in the user's units and without padding."""
    record = job.run(replay, strategy.policy, strategy.hedges, path.padded(job.host_problem.market))
    record = jax.tree.map(lambda leaf: leaf[: len(path.spot)], jax.device_get(record))
    record = record._replace(orders=record.orders[..., : len(job.lease.contracts)])
    return jax.tree.map(lambda leaf: leaf.astype(float) * job.lease.unit, to_host(record))


def revalued(
    case: Case,
    job: Job,
    history: History,
    path: Path,
    first: Replayed,
    every: int,
    states: States | None,
    tell: Callable[[float], None],
) -> tuple[Replayed, Float[np.ndarray, " day"]]:
    """What was done, and each later value in the first day's money; NaN between the valuations.

    `first` is the replay of the first valuation, which holds until the second.
    """
    lease, days = job.lease, len(path.spot)
    move, closing, orders = first.move.copy(), first.closing.copy(), first.orders.copy()
    values, discount = np.full(days, np.nan), lease.cash.tariff().discount
    for day in np.flatnonzero(lease.timeline.market.moves)[every - 1 :: every]:
        tell(day / days)
        today = _on_day(case, job, history, day, closing[day - 1], path.spot[day, 0], states)
        later = replace(job_of(today), runner=job.runner, first_day=int(day))
        strategy = fit(later)
        unhedged = strategy._replace(hedges=None)
        values[day] = engine.evaluate(later, unhedged).value.mean * discount[day]
        seen = observe(history, later.lease.timeline)[0]._replace(spot=path.spot[day:])
        record = replayed(later, strategy, seen)
        move[day:], closing[day:], orders[day:] = record.move, record.closing, 0
        # A month that was not yet quoted at the start only bends the curve after the lease's end.
        months = lease.timeline.months, later.lease.timeline.months
        _, ours, theirs = np.intersect1d(*months, return_indices=True)
        orders[day:, :, ours] = record.orders[..., theirs]
    return _accounted(job, path, move, closing, orders), values


def _on_day(
    case: Case,
    job: Job,
    history: History,
    day: int,
    inventory: float,
    spot: float,
    states: States | None,
) -> Case:
    lease = job.lease
    date = lease.timeline.days[day].item()
    # Rounding must neither take the inventory off the grid, nor out of what the terms allow.
    rounded = round(inventory / lease.unit, 6) * lease.unit
    allowed = [np.clip(rounded, low, high) for low, high in lease.regions[day]]
    return case.replace(
        storage={"initial_inventory": float(min(allowed, key=lambda x: abs(x - rounded)))},
        market={"date": date, "curve": carried_curve(history, date, case.timing), "spot": spot},
        model=states(*known_on(date, history.hub, case.timing)) if states else {},
    )


def _accounted(
    job: Job,
    path: Path,
    move: Float[np.ndarray, " day"],
    closing: Float[np.ndarray, " day"],
    orders: Float[np.ndarray, "day hedge month"],
) -> Replayed:
    """The cash of these moves and orders, which may come from any number of policies."""
    tariff, calendar, days = job.lease.cash.tariff(), job.host_problem.calendar, len(move)
    opening = np.append(job.lease.terms.initial, closing[:-1])
    ordered = calendar.ordered_on[calendar.next_move[:days]]
    held = orders[ordered.clip(0, days - 1)] * ((ordered >= 0) & (ordered < days))[:, None, None]
    live = calendar.live[1:days, : orders.shape[-1]]
    change = np.where(live, np.diff(path.forwards[..., 0], axis=0), 0)
    gains = np.einsum("dhm,dm->dh", held[:-1], change) * tariff.discount[1:, None]
    dealt = abs(np.diff(held, axis=0, prepend=0)).sum(axis=-1)
    return Replayed(
        move=move,
        closing=closing,
        cash=np.asarray(tariff.cash(move, opening, closing, path.spot[:, 0])),
        gains=np.pad(gains, ((1, 0), (0, 0))),
        fees=dealt * tariff.futures_fee[:, None],
        orders=orders,
    )
