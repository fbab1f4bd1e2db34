"""The value under one mean-reverting factor, by dynamic programming on a lattice."""

import itertools

import numpy as np

from tests.oracles.terms import Terms


def lattice_value(case, speed=1.0, volatility=0.0, step=1.0, nodes=401, in_money=False):
    """Exact in inventory if all volumes are multiples of `step`. With no volatility, intrinsic."""
    terms, storage = Terms(case), case.storage
    assert storage.loss == 0
    lowest = min(storage.min_inventory, 0)
    inventory = lowest + np.arange(round((storage.capacity - lowest) / step) + 1) * step

    def variance(years):
        return -np.expm1(-2 * speed * years) / (2 * speed)

    factor = np.linspace(-6, 6, nodes) * variance(terms.days[-1].years) ** 0.5

    def chances(start, years):
        """The trapezoid rule, whose error falls exponentially for a normal density."""
        distance = factor[None] - start[:, None] * np.exp(-speed * years)
        logs = -(distance**2) / (2 * max(variance(years), 1e-12))
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def spot(day):
        if in_money:
            return day.price + volatility * factor
        return day.price * np.exp(volatility * factor - volatility**2 * variance(day.years) / 2)

    def allowed(values, bounds):
        inside = (inventory > bounds[0] - 1e-9) & (inventory < bounds[1] + 1e-9)
        return np.where(inside[:, None], values, -1e30)

    # Each limit on a total has a leading axis, for the steps that have flowed in its span. The last
    # of them stands for all from there on: one too many for a most, or enough for a least.
    sizes = [
        round(limit.min / step) + 1 if limit.max is None else round(limit.max / step) + 2
        for limit in storage.limits
    ]

    def at_close(values, number):
        """A span that ends must have been met, and the next one starts from nothing."""
        for axis, (limit, spans) in enumerate(terms.limits):
            if any(days[-1] == number for days, _ in spans):
                flowed = np.arange(sizes[axis]) * step
                met = (flowed >= (limit.min or 0)) & (flowed <= (limit.max or np.inf))
                met = met.reshape(-1, *[1] * (values.ndim - axis - 1))
                values = np.where(met, values.take([0], axis), -1e30)
        return values

    def after(values, number, move):
        for axis, (limit, spans) in enumerate(terms.limits):
            flow = move if limit.flow == "injection" else -move
            if flow > 0 and any(number in days for days, _ in spans):
                values = values.take(np.arange(sizes[axis]) + flow, axis, mode="clip")
        return values

    last, daily = terms.days[-1], chances(factor, 1 / 365)
    fetches = last.settled * (terms.free * (spot(last) + last.basis) + terms.price_left)
    later = allowed(np.outer(inventory, fetches), terms.bounds[-1]) + np.zeros([*sizes, 1, 1])
    later -= terms.charged(storage.end, inventory)[:, None]
    for number, day in reversed(list(enumerate(terms.days))):
        buy, sell = terms.unit_prices(day, spot(day))
        fill, draw = (np.floor(rates / step + 1e-9) for rates in terms.rates(day, inventory))
        later, level = at_close(later, number), np.arange(len(inventory))
        values = np.full_like(later, -1e30)
        for move in itertools.chain(range(-int(draw.max()), 0), range(int(fill.max()) + 1)):
            able = (-draw <= move) & (move <= fill) & np.isin(level + move, level)
            total = after(later, number, move).take(level + move, -2, mode="clip")
            total += np.where(able[:, None], -move * step * (buy if move > 0 else sell), -1e30)
            np.maximum(values, total, out=values)
        values -= terms.carrying(day, inventory)[:, None]
        values = allowed(values, terms.bounds[number])
        later = (values.reshape(-1, nodes) @ daily.T).reshape(values.shape)
    used = [round((limit.used or 0) / step) for limit in storage.limits]
    first = values[(*used, round((storage.initial_inventory - lowest) / step))]
    return float(chances(np.zeros(1), terms.days[0].years)[0] @ first)
