"""The exact intrinsic value: dynamic programming on piecewise-linear values, with no grid."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.contract.cash import UnitPrices
from gasjax.contract.lease import Lease, by_month
from gasjax.contract.rates import ROUNDING, Band
from gasjax.plans.piecewise import Pieces, upper_envelope

Daily = Float[np.ndarray, " day"]
MOST_PIECES = 2000
"""Beyond this many, the value function is smoothed a little. The schedule stays feasible."""


class Schedule(NamedTuple):
    """The best plan on today's curve, in the user's units."""

    moves: Daily
    closing: Daily
    cash: Daily
    """Discounted."""
    bought: Daily
    sold: Daily
    """The gas that changes hands, which differs from the moves by fuel and any final sale."""

    def table(self, lease: Lease) -> pd.DataFrame:
        return lease.by_day(
            price=lease.timeline.market.daily(),
            move=self.moves,
            inventory=self.closing,
            cash=self.cash,
            bought=self.bought,
            sold=self.sold,
        )


def monthly_plan(schedule: pd.DataFrame) -> pd.DataFrame:
    how = {"price": "mean", "bought": "sum", "sold": "sum", "inventory": "last", "cash": "sum"}
    return by_month(schedule).agg(how)


def net_positions(schedule: pd.DataFrame) -> pd.Series:
    months = by_month(schedule).sum()
    return (months["bought"] - months["sold"]).rename("position")


def best_schedule(lease: Lease) -> Schedule:
    """Where plans tie, the one that moves latest."""
    terms, tariff, forward = lease.terms, lease.cash.tariff(), lease.timeline.market.daily()
    prices = tariff.unit_prices(forward)
    closing = (_concave_plan if terms.linear else _general_plan)(lease, prices)
    opening = np.append(terms.initial, closing[:-1])
    moves = closing - opening * (1 - terms.loss)
    moves[np.abs(moves) < 20 * ROUNDING * terms.capacity] = 0
    cash = tariff.cash(moves, opening, closing, forward)
    return Schedule(moves, closing, cash, *tariff.volumes(moves, closing))


def _concave_plan(lease: Lease, prices: UnitPrices) -> Daily:
    """With rates that ignore inventory the value is concave: a falling list of marginal values.

    A day adds two entries to the list, gas that could be bought and gas that could be sold.
    """
    terms, regions = lease.terms, lease.regions
    days, tie = len(terms.days), 1e-12 * prices.buy.max()
    low, high = regions[-1][0]
    marginal, width = np.array([prices.salvage[-1]]), np.array([high - low])
    targets = np.zeros((days, 2))
    for day in reversed(range(days)):
        buy, sell, keep = prices.buy[day], prices.sell[day], 1 - terms.loss[day]
        targets[day] = [low + width[marginal > price].sum() for price in (buy + tie, sell - tie)]
        band = terms.rates[day].bands[0]
        speeds = np.minimum([band.injection, band.withdrawal], terms.capacity)
        place = np.searchsorted(-marginal, [-buy, -sell])
        marginal = np.insert(marginal, place, [buy, sell]) * keep - prices.holding[day]
        edges = (low - speeds[0] + np.append(0, np.insert(width, place, speeds).cumsum())) / keep
        low, high = regions[day][0]
        width = np.diff(np.clip(edges, low, high))
        marginal, width = marginal[width > 0], width[width > 0]

    closing, inventory = np.zeros(days), terms.initial
    for day, (fill_to, draw_to) in enumerate(targets.tolist()):
        wanted = min(max(inventory * (1 - terms.loss[day]), fill_to), draw_to)
        for low, high in (
            terms.rates[day].bands[0].reach(inventory, terms.loss[day]),
            regions[day + 1][0],
        ):
            wanted = min(max(wanted, low), high)
        closing[day] = inventory = wanted
    return closing


def _general_plan(lease: Lease, prices: UnitPrices) -> Daily:
    """Ratchets bend the value both ways and can make it jump, so it is kept piece by piece.

    Every limit is widened by a hair, which turns single feasible points into intervals.
    """
    terms, regions = lease.terms, lease.regions
    days, hair = len(terms.days), 2 * ROUNDING * terms.capacity
    scale = terms.capacity * (prices.buy.max() + prices.holding.sum())
    ends = np.array(regions[-1]) + np.array([-hair, hair])
    values = [
        Pieces(ends[:, 0], ends[:, 1], np.zeros(len(ends)), np.full(len(ends), prices.salvage[-1]))
    ]
    for day in reversed(range(1, days)):
        layers = [
            layer.plus(0, -prices.holding[day])
            for band in terms.rates[day].bands
            for low, high in regions[day]
            if (span := (max(low, band.low) - hair, min(high, band.high) + hair))[0] < span[1]
            for layer in _choices(
                values[-1], band, span, terms.loss[day], prices.buy[day], prices.sell[day], hair
            )
        ]
        for tolerance in 10.0 ** np.arange(-13, -5):
            value = upper_envelope(layers, hair / 1e4, tolerance * scale)
            if len(value.left) <= MOST_PIECES:
                break
        values.append(value)

    closing, inventory = np.zeros(days), terms.initial
    for day, value in enumerate(reversed(values)):
        kept = inventory * (1 - terms.loss[day])
        injection, withdrawal = terms.rates[day].at(np.array([inventory]))
        lowest, highest = kept - withdrawal[0], kept + injection[0]
        wanted = np.stack([value.left, value.right, np.full(len(value.left), kept)])
        inside = np.clip(np.clip(wanted, lowest, highest), value.left, value.right)
        move = inside - kept
        total = value.intercept + value.slope * inside - 1e-11 * prices.buy.max() * abs(move)
        total -= move * np.where(move > 0, prices.buy[day], prices.sell[day])
        breach = np.maximum(lowest - inside, inside - highest)
        total[breach > max(breach.min(), 0) + hair / 2] = -np.inf
        closing[day] = inventory = inside.flat[total.argmax()]
    # Take the hair back off.
    for day, region in enumerate(regions[1:]):
        nearest = np.clip(closing[day], *np.array(region).T)
        closing[day] = nearest[np.abs(nearest - closing[day]).argmin()]
    return closing


def _choices(
    later: Pieces,
    band: Band,
    span: tuple[float, float],
    loss: float,
    buy: float,
    sell: float,
    hair: float,
) -> list[Pieces]:
    """The value of each kind of move: idle, at full rate, or stopping where it no longer pays."""
    keep = 1 - loss
    found = [later.after(0, keep, *span)]
    offsets = band.reach(0, loss)
    gains = keep - band.withdrawal_slope, keep + band.injection_slope
    for side, price in enumerate((sell, buy)):
        net, offset, sign = later.plus(0, -price), offsets[side], 2 * side - 1
        found.append(net.after(offset, gains[side], *span).plus(0, price * keep))
        for place, height in zip(*net.peaks(hair / 1e4), strict=True):
            # The peak must lie between staying put and moving at full rate.
            low, high = span
            for gain, limit in (
                (sign * keep, sign * place),
                (-sign * gains[side], sign * (offset - place)),
            ):
                if abs(gain) < 1e-12:
                    high = high if limit >= 0 else low
                else:
                    low, high = (
                        (low, min(high, limit / gain))
                        if gain > 0
                        else (max(low, limit / gain), high)
                    )
            if low < high:
                found.append(Pieces(*np.array([[low], [high], [height], [price * keep]])))
    return found
