"""A case's terms by day, worked out again from its file with no code of gasjax's."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np


class Day(NamedTuple):
    date: dt.date
    years: float
    price: float
    now: float
    settled: float
    """The discount factors of the day, and of the day on which its gas is paid for."""
    rows: np.ndarray
    """Inventories, and the injection and withdrawal rates at them."""
    basis: float


class Terms:
    def __init__(self, case):
        self.storage, self.market = case.storage, case.market
        first = max(self.storage.start, self.market.date)
        dates = [first + dt.timedelta(n) for n in range((self.storage.end - first).days)]
        self.days = [self._day(date) for date in dates]
        self.free = self.storage.final_inventory == "free"
        self.price_left = getattr(self.storage.final_inventory, "price", 0) or 0
        self.bounds = [self._bounds(date) for date in [*dates, self.storage.end]]
        self.limits = [(limit, self._spans(limit, dates)) for limit in self.storage.limits]

    def _spans(self, limit, dates):
        """The numbers of the days of each of a limit's spans, with what has flowed in it before."""
        spans = {}
        for number, date in enumerate(dates):
            if (limit.start or date) <= date <= (limit.to or date):
                spans.setdefault((date.year, date.month) if limit.each else 0, []).append(number)
        return [(days, (limit.used or 0) * (days[0] == 0)) for days in spans.values()]

    def overrun(self, moves):
        """The most by which paths of moves, by day, break any limit on totals."""
        worst = 0
        for limit, spans in self.limits:
            flows = (moves if limit.flow == "injection" else -moves).clip(0)
            for days, used in spans:
                total, most = (
                    used + flows[days].sum(axis=0),
                    np.inf if limit.max is None else limit.max,
                )
                worst = max(worst, np.max([total - most, (limit.min or 0) - total]))
        return worst

    def _day(self, date):
        s, market, paid = self.storage, self.market, date
        price = [price for key, price in market.curve.items() if key <= str(date)][-1]
        if market.settlement_day:
            paid = (date.replace(day=1) + dt.timedelta(32)).replace(day=market.settlement_day)
        sides = []
        for key in "injection_rate", "withdrawal_rate":
            tables = [t for t in s.ratchets if t.start <= date and getattr(t, key)]
            plain = [min(s.min_inventory, 0)], [getattr(s, key)]
            last = max(tables, key=lambda table: table.start, default=None)
            sides.append(np.array((last.inventory, getattr(last, key)) if last else plain, float))
        levels = np.union1d(sides[0][0], sides[1][0])
        rows = np.array([levels, *(self._read(*side, levels) for side in sides)])
        for outage in s.outages:
            if outage.start <= date <= (outage.to or outage.start):
                left = [1 if x is None else x for x in (None, outage.injection, outage.withdrawal)]
                rows = rows * np.array(left)[:, None]
        years = (date - market.date).days / 365
        basis = (market.basis or {}).get(str(date)[:7], 0)
        return Day(date, years, price, self._discount(date), self._discount(paid), rows, basis)

    def _discount(self, date):
        rate = self.market.rate
        if isinstance(rate, dict):
            rate = np.interp(date.toordinal(), [d.toordinal() for d in rate], list(rate.values()))
        return math.exp(-rate * (date - self.market.date).days / 365)

    def _bounds(self, date):
        s = self.storage
        if date == s.end and hasattr(final := s.final_inventory, "price"):
            most = s.capacity if final.max is None else min(final.max, s.capacity)
            return max(final.min, s.min_inventory), most
        if date == s.end and not self.free:
            return s.final_inventory, s.final_inventory
        gates = [gate for gate in self._gates(date) if gate.penalty is None]
        return (
            max([s.min_inventory, *(gate.min for gate in gates if gate.min is not None)]),
            min([s.capacity, *(gate.max for gate in gates if gate.max is not None)]),
        )

    def _gates(self, date):
        return [g for g in self.storage.gates if g.start <= date <= (g.to or g.start)]

    def duties(self, date):
        """The sign, level and price of each charge on the date's opening inventory.

        That of the lease's end is paid on its last day.
        """
        discount = self._discount(min(date, self.days[-1].date))
        return [
            (sign, level, discount * gate.penalty)
            for gate in self._gates(date)
            for sign, level in ((1, gate.min), (-1, gate.max))
            if gate.penalty is not None and level is not None
        ]

    def charged(self, date, inventory):
        each = self.duties(date)
        return sum((p * np.maximum(s * (q - inventory), 0) for s, q, p in each), 0 * inventory)

    def cost(self, day, key):
        given = getattr(self.storage, key)
        if not isinstance(given, dict):
            return given
        return given[max(first for first in given if first <= str(day.date))]

    def _read(self, levels, rates, inventory):
        if self.storage.ratchet_interpolation == "step":
            return rates[np.searchsorted(levels, inventory, "right") - 1]
        return np.interp(inventory, levels, rates)

    def rates(self, day, inventory):
        return np.array([self._read(day.rows[0], rates, inventory) for rates in day.rows[1:]])

    def unit_prices(self, day, spot):
        """What a unit injected costs and a unit withdrawn earns, in today's money."""
        spot = spot + day.basis
        half, prices = self.market.bid_ask / 2, []
        for sign, way in (1, "injection"), (-1, "withdrawal"):
            fuel, fee = self.cost(day, f"{way}_fuel"), self.cost(day, f"{way}_cost")
            gas = day.settled * (spot + sign * half) * (1 + sign * fuel)
            prices.append(gas + sign * day.now * fee)
        return tuple(prices)

    def carrying(self, day, inventory):
        """What a day costs at this opening inventory, in today's money."""
        holding, loan = self.cost(day, "holding_cost"), self.cost(day, "loan_cost")
        carried = day.now * np.maximum(holding * inventory, -loan * inventory)
        return carried + self.charged(day.date, inventory)

    def breach(self, closing, rounding):
        """The most by which paths of closing inventories, by day, break any term."""
        opening, worst = np.full_like(closing[0], self.storage.initial_inventory), 0
        for day, after, (low, high) in zip(self.days, closing, self.bounds[1:], strict=True):
            move = after - opening * (1 - self.storage.loss)
            near = [
                self.rates(day, (opening + way).clip(day.rows[0][0]))
                for way in (-rounding, rounding)
            ]
            fill, draw = np.maximum(*near)
            worst = max(worst, np.max([move - fill, -move - draw, low - after, after - high]))
            opening = after
        return worst

    def cash(self, closing, spot):
        """The discounted cash of those paths."""
        opening, total = self.storage.initial_inventory, 0
        for day, after, price in zip(self.days, closing, spot, strict=True):
            move = after - opening * (1 - self.storage.loss)
            total -= move * np.where(move > 0, *self.unit_prices(day, price))
            total -= self.carrying(day, opening)
            opening = after
        total -= self.charged(self.storage.end, after)
        return total + day.settled * (self.free * (price + day.basis) + self.price_left) * after
