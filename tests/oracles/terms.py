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
        tables = [table for table in s.ratchets if table.start <= date]
        rows = np.array(
            [[min(s.min_inventory, 0)], [s.injection_rate or 0], [s.withdrawal_rate or 0]], float
        )
        if tables:
            last = tables[-1]
            rows = np.array([last.inventory, last.injection_rate, last.withdrawal_rate])
        for outage in s.outages:
            if outage.start <= date <= (outage.to or outage.start):
                left = [1 if x is None else x for x in (None, outage.injection, outage.withdrawal)]
                rows = rows * np.array(left)[:, None]
        years = (date - market.date).days / 365
        return Day(date, years, price, self._discount(date), self._discount(paid), rows)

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
        gates = [gate for gate in s.gates if gate.start <= date <= (gate.to or gate.start)]
        return (
            max([s.min_inventory, *(gate.min for gate in gates if gate.min is not None)]),
            min([s.capacity, *(gate.max for gate in gates if gate.max is not None)]),
        )

    def rates(self, day, inventory):
        if self.storage.ratchet_interpolation == "step":
            return day.rows[1:, np.searchsorted(day.rows[0], inventory, "right") - 1]
        return [np.interp(inventory, day.rows[0], rates) for rates in day.rows[1:]]

    def unit_prices(self, day, spot):
        """What a unit injected costs and a unit withdrawn earns, in today's money."""
        s, half = self.storage, self.market.bid_ask / 2
        return (
            day.settled * (spot + half) * (1 + s.injection_fuel) + day.now * s.injection_cost,
            day.settled * (spot - half) * (1 - s.withdrawal_fuel) - day.now * s.withdrawal_cost,
        )

    def carrying(self, inventory):
        """What a day costs at this opening inventory."""
        s = self.storage
        return np.maximum(s.holding_cost * inventory, -s.loan_cost * inventory)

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
            total -= day.now * self.carrying(opening)
            opening = after
        return total + day.settled * (self.free * price + self.price_left) * after
