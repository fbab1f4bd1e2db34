"""A backtest's tickets: what the book's rule deals on each day of history, and the risk it sees."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.contract.futures import futures_profit
from gasjax.contract.lease import Lease
from gasjax.engine.hedged import dealing_days
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.risk import PastMoves, risk_of
from gasjax.hedging.tickets import Exposure, tickets_for
from gasjax.hedging.unhedged import Unhedged
from gasjax.market.days import ONE_MONTH, Months

Daily = Float[np.ndarray, " day"]
ByMonth = Float[np.ndarray, "day month"]


class Targets(NamedTuple):
    """What each day's valuation asked for."""

    lease: Lease
    forwards: ByMonth
    """The settlements that each day knew."""
    orders: ByMonth
    """The position that would hedge the lease."""
    errors: dict[int, Float[np.ndarray, "row month"]]
    """Its errors, on the days that have them."""
    unhedged: dict[int, Unhedged]


class Dealt(NamedTuple):
    """Gains and fees are discounted."""

    orders: ByMonth
    """The position that each day's tickets leave."""
    held: ByMonth
    """The position from each day to the next."""
    gains: Daily
    """The gain on the futures that were held into the day."""
    fees: Daily
    tickets: Daily


def dealt(dealing: Dealing, targets: Targets, past: PastMoves) -> Dealt:
    """Deal each day's tickets at the next price that can be had."""
    lease, forwards = targets.lease, targets.forwards
    timeline, discount = lease.timeline, lease.cash.tariff().discount
    (when, ordered), months = dealing_days(lease), timeline.months
    _, settled = timeline.timing.price_dates(timeline.hub, timeline.days)
    orders, held, (fees, count) = (
        np.zeros_like(forwards),
        np.zeros_like(forwards),
        np.zeros((2, len(forwards))),
    )
    for day, filled, prompt, live in zip(ordered, when.days, when.prompt, when.live, strict=True):
        errors = targets.errors.get(day, np.zeros((0, len(months))))
        first = months[live][0] if live.any() else months[-1] + ONE_MONTH
        exposure = Exposure(months, held[filled], targets.orders[day] * live, errors, prompt, first)
        prices = np.nan_to_num(forwards[day])
        tickets = tickets_for(
            dealing, exposure, past.until(settled[day]).covariance(months, prices, prompt)
        )
        orders[day:] = held[filled:] = exposure.after(tickets)
        fees[filled], count[day] = discount[filled] * sum(t.cost for t in tickets), len(tickets)
    # A contract that has expired need have no price, and none of it is held.
    change = np.nan_to_num(np.diff(forwards, axis=0))
    gains = futures_profit(held[:-1, :, None], change[..., None])[:, 0] * discount[1:]
    return Dealt(orders, held, np.append(0, gains), fees, count)


def all_dealt(targets: Targets, gains: Daily, fees: Daily) -> Dealt:
    """Every order dealt, which gained and paid so much."""
    (when, ordered), held = dealing_days(targets.lease), np.zeros_like(targets.orders)
    for day, filled in zip(ordered, when.days, strict=True):
        held[filled:] = targets.orders[day]
    changes = abs(np.diff(targets.orders, axis=0, prepend=0)) > 1e-6 * targets.lease.working_gas
    return Dealt(targets.orders, held, gains, fees, changes.sum(axis=1))


class AtRisk(NamedTuple):
    """What one morning holds until the next, and the prices that it knows."""

    settled: np.datetime64
    delivery: Months
    prices: Float[np.ndarray, " month"]
    prompt: np.datetime64
    net: Float[np.ndarray, " month"]
    unhedged: Unhedged


def risk_by_day(
    targets: Targets, held: ByMonth, past: PastMoves
) -> Iterator[tuple[int, int, AtRisk]]:
    """Each morning that has enough history behind it, with the day of the next."""
    timeline = targets.lease.timeline
    quoted, settled = timeline.timing.price_dates(timeline.hub, timeline.days)
    prompts = timeline.hub.prompt(quoted)
    for day, following in itertools.pairwise(sorted(targets.unhedged)):
        if past.until(settled[day]).enough:
            known = (
                settled[day],
                timeline.months,
                np.nan_to_num(targets.forwards[day]),
                prompts[day],
            )
            net = held[following - 1] - targets.orders[day]
            yield day, following, AtRisk(*known, net, targets.unhedged[day])


def values_at_risk(targets: Targets, held: ByMonth, past: PastMoves) -> Daily:
    """On each day, the value at risk that the morning before gave for it. NaN where none did."""
    found, discount = np.full(len(held), np.nan), targets.lease.cash.tariff().discount
    for day, following, own in risk_by_day(targets, held, past):
        scenarios = past.until(own.settled).scenarios(own.delivery, own.prices, own.prompt)
        found[following] = discount[day] * risk_of(scenarios, own.net, [own.unhedged]).var
    return found
