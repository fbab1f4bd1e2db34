"""The value under one mean-reverting factor, by dynamic programming on a lattice."""

import itertools

import numpy as np

from tests.oracles.terms import Terms


def lattice_value(case, speed=1.0, volatility=0.0, step=1.0, nodes=401):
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
        return day.price * np.exp(volatility * factor - volatility**2 * variance(day.years) / 2)

    def allowed(values, bounds):
        inside = (inventory > bounds[0] - 1e-9) & (inventory < bounds[1] + 1e-9)
        return np.where(inside[:, None], values, -1e30)

    last, daily = terms.days[-1], chances(factor, 1 / 365)
    fetches = last.settled * (terms.free * spot(last) + terms.price_left)
    later = allowed(np.outer(inventory, fetches), terms.bounds[-1])
    for day, bounds in zip(terms.days[::-1], terms.bounds[-2::-1], strict=True):
        buy, sell = terms.unit_prices(day, spot(day))
        fill, draw = (np.floor(rates / step + 1e-9) for rates in terms.rates(day, inventory))
        values, level = np.full_like(later, -1e30), np.arange(len(inventory))
        for move in itertools.chain(range(-int(draw.max()), 0), range(int(fill.max()) + 1)):
            able = (-draw <= move) & (move <= fill) & np.isin(level + move, level)
            total = later[level[able] + move] - move * step * (buy if move > 0 else sell)
            values[able] = np.maximum(values[able], total)
        values = allowed(values - day.now * terms.carrying(inventory)[:, None], bounds)
        later = values @ daily.T
    first = values[round((storage.initial_inventory - lowest) / step)]
    return float(chances(np.zeros(1), terms.days[0].years)[0] @ first)
