"""The exact intrinsic value: dynamic programming on piecewise-linear values, with no grid."""

import functools
import itertools
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.contract.cash import Tariff, UnitPrices
from gasjax.contract.daily import DailyTerms
from gasjax.contract.duties import Duty
from gasjax.contract.feasibility import Region
from gasjax.contract.lease import Lease, by_month
from gasjax.contract.rates import ROUNDING, Rates
from gasjax.errors import InfeasibleError
from gasjax.hedging.dealing import Dealing
from gasjax.plans.by_month import rough_plan, within_a_month
from gasjax.plans.piecewise import Pieces, highest_steps, upper_envelope
from gasjax.plans.programme import GAP, Solved, between_steps, prices_of_limits, solve_plan

Daily = Float[np.ndarray, " day"]
MOST_PIECES = 2000
"""Beyond this many, the value function is smoothed a little. The schedule stays feasible."""
MOST_SEARCHED = 100
"""Under limits, a lease with step ratchets on more days than this would take minutes to search."""


class Schedule(NamedTuple):
    """The best plan on today's curve, in the user's units."""

    moves: Daily
    closing: Daily
    cash: Daily
    """The cash of each day, discounted."""
    bought: Daily
    sold: Daily
    """The gas that changes hands, which differs from the moves by fuel and any final sale."""
    doubt: float = 0.0
    """The most that a better plan could add, where the search under limits was cut short."""
    shape: float = 0.0
    """What the best plan on the smooth daily curve is worth beyond this one."""

    def table(self, lease: Lease) -> pd.DataFrame:
        return lease.by_day(
            price=lease.timeline.local(lease.timeline.market.quoted()),
            move=self.moves,
            inventory=self.closing,
            cash=self.cash,
            bought=self.bought,
            sold=self.sold,
        )


def intrinsic_plan(lease: Lease) -> Schedule:
    """The best plan on the curve as quoted, with what the daily shape would add."""
    plan = best_schedule(lease)
    if not lease.timeline.market.bend.any():
        return plan
    return plan._replace(
        shape=float(best_schedule(lease, shaped=True).cash.sum() - plan.cash.sum())
    )


def locked_in(lease: Lease, schedule: Schedule, dealing: Dealing) -> float:
    """What the plan nets if its futures are dealt today and taken to delivery.

    Each unit then pays the wider of the two bid-asks once. The plan's cash has paid that of gas.
    """
    timeline, hub = lease.timeline, lease.timeline.hub
    quoted, _ = timeline.timing.price_dates(hub, timeline.days[:1])
    prompt, months = hub.prompt(quoted)[0], timeline.months
    wider = (dealing.month_spreads(months, prompt) - lease.cash.costs.bid_ask).clip(0)
    volumes = np.bincount(timeline.market.month, schedule.bought - schedule.sold, len(months))
    return float(schedule.cash.sum() - abs(volumes) @ (wider * (months >= prompt)) / 2)


def monthly_plan(schedule: pd.DataFrame) -> pd.DataFrame:
    how = {"price": "mean", "bought": "sum", "sold": "sum", "inventory": "last", "cash": "sum"}
    return by_month(schedule).agg(how)


def net_positions(schedule: pd.DataFrame) -> pd.Series:
    months = by_month(schedule).sum()
    return (months["bought"] - months["sold"]).rename("position")


def best_schedule(lease: Lease, shaped: bool = False) -> Schedule:
    """The best plan on the curve as quoted, or with its shape. Ties go to the latest move."""
    terms, tariff, market = lease.terms, lease.cash.tariff(), lease.timeline.market
    forward = market.daily() if shaped else market.quoted()
    prices = tariff.unit_prices(forward)
    # At a negative price, burning fuel pays, so that gas may sell for more than it costs.
    concave = terms.linear and (prices.buy >= prices.sell).all()
    closing = (_concave_plan if concave else _general_plan)(lease, prices, tariff.duties)
    moves, doubt = _moves(terms, closing), 0.0
    if any(total.breach(moves) > 100 * ROUNDING * terms.capacity for total in terms.totals):
        stepped = sum(bool(rates.steps) for rates in terms.rates) > MOST_SEARCHED
        solved = _by_months(lease, tariff, forward) if stepped else None
        if (solved := solved or solve_plan(terms, lease.regions, prices, tariff.duties)) is None:
            raise InfeasibleError(
                "storage.limits: no schedule was found that meets them all. Relax one."
            )
        closing, doubt = solved
        moves = _moves(terms, closing)
    cash = tariff.cash(moves, np.append(terms.initial, closing[:-1]), closing, forward)
    return Schedule(moves, closing, cash, *tariff.volumes(moves, closing), doubt)


def _by_months(lease: Lease, tariff: Tariff, forward: Daily) -> Solved | None:
    """A plan that passes its steps when the best plan by months does, and its doubt.

    With a charge in place of each limit the best plan is exact, and none that keeps to the limits
    can earn more than it does with those charges refunded. That is Lagrange's bound.
    """
    terms, regions, duties = lease.terms, lease.regions, tariff.duties
    prices = tariff.unit_prices(forward)
    if (charges := prices_of_limits(terms, regions, prices, duties)) is None:
        return None

    def charged(charges: np.ndarray) -> UnitPrices:
        buy, sell = prices.buy.copy(), prices.sell.copy()
        for total, charge in zip(terms.totals, charges, strict=True):
            side, way = (buy, 1) if total.injects else (sell, -1)
            side[total.first : total.end] += way * total.sign * charge
        return prices._replace(buy=buy, sell=sell)

    def earned(closing: Daily) -> float:
        opening = np.append(terms.initial, closing[:-1])
        return float(tariff.cash(_moves(terms, closing), opening, closing, forward).sum())

    longer = np.array([not within_a_month(terms, total) for total in terms.totals])
    found = []
    # At the very charge of a longer limit, plans that leave much of it unused do as well.
    for share in (1, 0.9) if (charges * longer).any() else (0,):
        rough = rough_plan(terms, regions, charged(share * charges * longer), duties)
        if rough is not None:
            found.append(solve_plan(terms, between_steps(terms, regions, rough), prices, duties))
    solved = max(filter(None, found), key=lambda each: earned(each.closing), default=None)
    if solved is None:
        return None
    free = _general_plan(lease, charged(charges), duties)
    rooms = [total.left(_moves(terms, free)) for total in terms.totals]
    bound = earned(free) + float(charges @ rooms)
    doubt = bound - earned(solved.closing)
    return Solved(solved.closing, doubt if doubt > 10 * GAP * abs(bound) else 0.0)


def _moves(terms: DailyTerms, closing: Daily) -> Daily:
    moves = closing - np.append(terms.initial, closing[:-1]) * (1 - terms.loss)
    return np.where(abs(moves) < 20 * ROUNDING * terms.capacity, 0, moves)


def _concave_plan(lease: Lease, prices: UnitPrices, duties: tuple[Duty, ...]) -> Daily:
    """The best plan for constant rates, whose value is a falling list of marginal values.

    A day adds two entries to the list, gas that could be bought and gas that could be sold.
    """
    terms, regions = lease.terms, lease.regions
    days, tie = len(terms.days), 1e-12 * float(abs(prices.buy).max())
    low, high = regions[-1][0]
    # Negated, the list rises. Plain lists are several times quicker than arrays this short.
    costs, widths = [-float(prices.salvage[-1])], [high - low]
    if prices.penalty[-1]:
        _charge(costs, widths, low, 0.0, float(prices.penalty[-1]))
    for below, above, level in _bends(duties, days - 1, closes=True):
        _charge(costs, widths, low - level, below, above)
    buy, sell, holding, loan, losses = (a.tolist() for a in (*prices[:3], prices.loan, terms.loss))
    span, lends = terms.span, terms.low.volume.min() < 0
    targets = [(0.0, 0.0)] * days
    for day in reversed(range(days)):
        fill_to, draw_to = (
            low + sum(widths[: bisect_left(costs, -price)])
            for price in (buy[day] + tie, sell[day] - tie)
        )
        targets[day], band, keep = (fill_to, draw_to), terms.rates[day].bands[0], 1 - losses[day]
        # What must be withdrawn is no choice. It only shifts the list.
        fastest, forced = min(band.injection, span), min(band.injection, 0)
        speeds = fastest - forced, min(band.withdrawal + forced, span)
        for price, speed in zip((buy[day], sell[day]), speeds, strict=True):
            place = bisect_left(costs, -price)
            if costs[place : place + 1] == [-price]:
                widths[place] += speed
            else:
                costs.insert(place, -price)
                widths.insert(place, speed)
        start = (low - fastest) / keep
        if lends and (holding[day] or loan[day]):
            _charge(costs, widths, start, -loan[day], holding[day])
        elif keep < 1 or holding[day]:
            costs, widths = [c * keep + holding[day] for c in costs], [w / keep for w in widths]
        for below, above, level in _bends(duties, day):
            _charge(costs, widths, start - level, below, above)
        end, (low, high) = start + sum(widths), regions[day][0]
        for side, excess in (0, low - start), (-1, end - high):
            while widths and widths[side] <= excess:
                excess -= widths.pop(side)
                costs.pop(side)
            if widths and excess > 0:
                widths[side] -= excess

    closing, inventory = np.zeros(days), terms.initial
    for day, (fill_to, draw_to) in enumerate(targets):
        wanted = min(max(inventory * (1 - losses[day]), fill_to), draw_to)
        for low, high in (
            terms.rates[day].bands[0].reach(inventory, losses[day]),
            regions[day + 1][0],
        ):
            wanted = min(max(wanted, low), high)
        closing[day] = inventory = wanted
    return closing


def _bends(
    duties: tuple[Duty, ...], day: int, closes: bool = False
) -> list[tuple[float, float, float]]:
    return [duty.bend(day) for duty in duties if duty.closes == closes and duty.price[day]]


def _charge(
    costs: list[float], widths: list[float], start: float, below: float, above: float
) -> None:
    """Add one cost to the entries below an inventory of 0 and another to those above it."""
    edges = list(itertools.accumulate(widths, initial=start))
    place = bisect_left(edges, 0)
    if 0 < place < len(edges):
        widths[place - 1 : place] = -edges[place - 1], edges[place]
        costs.insert(place, costs[place - 1])
    costs[:] = [cost + (below if n < place else above) for n, cost in enumerate(costs)]


def _general_plan(lease: Lease, prices: UnitPrices, duties: tuple[Duty, ...]) -> Daily:
    """Ratchets bend the value both ways and can make it jump, so it is kept piece by piece.

    Every limit is widened by a hair, which turns single feasible points into intervals.
    """
    terms, regions = lease.terms, lease.regions
    days, hair = len(terms.days), 2 * ROUNDING * terms.capacity
    scale = terms.capacity * (abs(prices.buy).max() + prices.holding.sum() + prices.loan.sum())
    ends = np.array(regions[-1]) + np.array([-hair, hair])
    values = [
        Pieces(ends[:, 0], ends[:, 1], np.zeros(len(ends)), np.full(len(ends), prices.salvage[-1]))
    ]

    def charged(value: Pieces, day: int, closes: bool = False) -> Pieces:
        for below, above, level in _bends(duties, day, closes):
            value = value.bent(-below, -above, level)
        return value

    values = [charged(values[0], days - 1, closes=True)]
    spans = functools.cache(functools.partial(_spans, hair=hair))
    for day in reversed(range(1, days)):
        today = spans(terms.rates[day], regions[day])
        layers = _choices(
            values[-1], today, terms.loss[day], prices.sell[day], prices.buy[day], hair
        )
        for tolerance in 10.0 ** np.arange(-13, -5):
            value = upper_envelope(layers, hair / 1e4, tolerance * scale)
            if len(value.left) <= MOST_PIECES:
                break
        values.append(charged(value.bent(prices.loan[day], -prices.holding[day]), day))

    closing, inventory = np.zeros(days), terms.initial
    tie = 1e-11 * abs(prices.buy).max()
    for day, value in enumerate(reversed(values)):
        kept = inventory * (1 - terms.loss[day])
        injection, withdrawal = terms.rates[day].at(np.array([inventory]))
        lowest, highest = kept - withdrawal[0], kept + injection[0]
        wanted = np.stack([value.left, value.right, np.full(len(value.left), kept)])
        inside = np.clip(np.clip(wanted, lowest, highest), value.left, value.right)
        move = inside - kept
        total = value.intercept + value.slope * inside - tie * abs(move)
        total -= move * np.where(move > 0, prices.buy[day], prices.sell[day])
        breach = np.maximum(lowest - inside, inside - highest)
        total[breach > max(breach.min(), 0) + hair / 2] = -np.inf
        closing[day] = inventory = inside.flat[total.argmax()]
    # Take the hair back off.
    for day, region in enumerate(regions[1:]):
        nearest = np.clip(closing[day], *np.array(region).T)
        closing[day] = nearest[np.abs(nearest - closing[day]).argmin()]
    return closing


class _Spans(NamedTuple):
    """A day's feasible inventories, cut where the rates change. Rates are `offset + slope * q`."""

    low: Float[np.ndarray, " span"]
    high: Float[np.ndarray, " span"]
    offset: Float[np.ndarray, "2 span"]
    slope: Float[np.ndarray, "2 span"]
    """The slopes of the fastest withdrawal, which is negative, and of the fastest injection."""


def _spans(rates: Rates, region: Region, hair: float) -> _Spans:
    rows = [
        (
            max(low, band.low) - hair,
            min(high, band.high) + hair,
            *band.reach(0, 0),
            -band.withdrawal_slope,
            band.injection_slope,
        )
        for band in rates.bands
        for low, high in region
    ]
    table = np.array([row for row in rows if row[0] < row[1]]).T
    # Neighbours overlap by their hairs, and a layer's pieces must not.
    table[0, 1:] = np.maximum(table[0, 1:], table[1, :-1])
    return _Spans(table[0], table[1], table[2:4], table[4:])


def _choices(
    later: Pieces, spans: _Spans, loss: float, sell: float, buy: float, hair: float
) -> list[Pieces]:
    """The value of each kind of move: idle, at full rate, or stopping where it no longer pays."""
    keep, low, high = 1 - loss, spans.low[:, None], spans.high[:, None]
    found = [later.after(0 * low, keep + 0 * low, low, high)]
    for side, (price, sign) in enumerate(((sell, -1), (buy, 1))):
        net, offset = later.plus(0, -price), spans.offset[side][:, None]
        gain = keep + spans.slope[side][:, None]
        gain = np.where(abs(gain) < 1e-13, 1e-13, gain)
        found.append(net.after(offset, gain, low, high).plus(0, price * keep))

        # A peak must lie between staying put and moving at full rate.
        places, heights = net.peaks(hair / 1e4)
        staying, reaching = places / keep, (places - offset) / gain
        from_above = sign * gain > 0
        first = np.maximum(low, np.where(from_above, reaching, -np.inf))
        last = np.minimum(high, np.where(from_above, np.inf, reaching))
        first, last = (
            (first, np.minimum(last, staying)) if sign > 0 else (np.maximum(first, staying), last)
        )
        found.append(highest_steps(first, last, heights).plus(0, price * keep))
    return found
