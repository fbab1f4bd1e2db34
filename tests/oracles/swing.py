"""A swing in its own terms, with no inventory: as a linear programme, and on a lattice."""

import datetime as dt
import math

import numpy as np
from scipy import optimize


def _days(case):
    """Each day's years from now, price, strike and discount factor."""
    swing, market = case.swing, case.market
    first = max(swing.start, market.date)
    for date in (first + dt.timedelta(n) for n in range((swing.end - first).days)):
        years = (date - market.date).days / 365
        price = [price for key, price in market.curve.items() if key <= str(date)][-1]
        strike = swing.strike[str(date)[:7]] if isinstance(swing.strike, dict) else swing.strike
        yield years, price, strike + market.bid_ask / 2, math.exp(-market.rate * years)


def swing_programme(case):
    """None if the contract is infeasible. The last variable is the shortfall."""
    swing, (_, price, strike, discount) = case.swing, np.array(list(_days(case))).T
    ones, most = np.ones(len(price)), 1e15 if swing.total_max is None else swing.total_max
    found = optimize.linprog(
        np.append(discount * (strike - price), discount[-1] * (swing.penalty or 0)),
        [np.append(ones, 0), np.append(-ones, -1)],
        [most - (swing.taken or 0), (swing.taken or 0) - swing.total_min],
        bounds=[(swing.daily_min, swing.daily_max)] * len(price)
        + [(0, 0 if swing.penalty is None else None)],
    )
    return -found.fun if found.success else None


def swing_lattice(case, step, nodes=401):
    """The value under one factor. It is exact in the total if all volumes are in whole steps."""
    swing, days = case.swing, list(_days(case))
    (speed,), (volatility,) = case.model.mean_reversion, case.model.volatility

    def variance(years):
        return -np.expm1(-2 * speed * years) / (2 * speed)

    def chances(start, years):
        distance = factor[None] - start[:, None] * np.exp(-speed * years)
        weights = np.exp(-(distance**2) / (2 * variance(years)))
        return weights / weights.sum(axis=1, keepdims=True)

    factor = np.linspace(-6, 6, nodes) * variance(days[-1][0]) ** 0.5
    total = (swing.taken or 0) + step * np.arange(
        round((swing.total_max - (swing.taken or 0)) / step) + 1
    )
    penalty = 1e12 if swing.penalty is None else swing.penalty * days[-1][3]
    later = np.outer(-penalty * (swing.total_min - total).clip(0), np.ones(nodes))
    daily = chances(factor, 1 / 365)
    for years, price, strike, discount in days[::-1]:
        spot = price * np.exp(volatility * factor - volatility**2 * variance(years) / 2)
        values = np.full_like(later, -1e20)
        for take in range(round(swing.daily_min / step), round(swing.daily_max / step) + 1):
            able = len(total) - take
            paid = later[take:] + take * step * discount * (spot - strike)
            values[:able] = np.maximum(values[:able], paid)
        later = values @ daily.T
    return float(chances(np.zeros(1), days[0][0])[0] @ values[0])
