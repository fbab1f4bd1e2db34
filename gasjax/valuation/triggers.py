"""The spot prices at which the policy starts to inject and to withdraw."""

import numpy as np
from jaxtyping import Float

from gasjax.valuation.lease import Lease

Table = Float[np.ndarray, "day inventory"]


def trigger_prices(
    lease: Lease, average: Float[np.ndarray, "day level"], inventories: Table
) -> tuple[Table, Table]:
    """Inject below the first and withdraw above the second, given the mean continuation.

    A move that is forced has an infinite trigger that always fires, and one that is impossible
    has one that never does. Inventories that no schedule reaches have NaN.
    """
    grid, unit, terms, tariff = lease.problem.grid, lease.unit, lease.terms, lease.cash.tariff()
    inject, withdraw = np.full((2, *inventories.shape), np.nan)
    slack = 1e-5 * unit
    for day in range(terms.lead, len(inventories)):
        opening = inventories[day]
        levels = (grid.closing[day] + grid.floor[day]) * unit
        kept = opening * (1 - terms.loss[day])
        fastest_in, fastest_out = terms.rates[day].at(opening)
        closing = np.clip(levels[None], (kept - fastest_out)[:, None], (kept + fastest_in)[:, None])
        allowed = _inside(closing, lease.regions[day + 1], slack)
        move = closing - kept[:, None]
        worth = (
            np.interp(closing, levels, average[day])
            - np.interp(kept, levels, average[day])[:, None]
        )
        marginal = worth * unit / np.where(abs(move) > slack, move, 1)
        up, down = allowed & (move > slack), allowed & (move < -slack)
        with np.errstate(divide="ignore", invalid="ignore"):
            buy = (marginal - tariff.buy_fixed[day]) / max(tariff.buy[day] - tariff.salvage[day], 0)
            sell = (marginal + tariff.sell_fixed[day]) / max(
                tariff.sell[day] - tariff.salvage[day], 0
            )
        below = np.where(up & (buy > 0), buy, -np.inf).max(axis=1)
        above = np.where(down & ~np.isnan(sell), sell, np.inf).min(axis=1)
        if tariff.salvage[day] > 0:
            above[:] = np.inf  # what is left is sold at the same spot, at no cost
        must_move = ~_inside(kept, lease.regions[day + 1], slack)
        below[must_move & ~down.any(axis=1)], above[must_move & ~up.any(axis=1)] = np.inf, -np.inf
        feasible = _inside(opening, lease.regions[day], slack)
        inject[day, feasible], withdraw[day, feasible] = below[feasible], above[feasible]
    return inject, withdraw


def _inside(
    volumes: np.ndarray, region: tuple[tuple[float, float], ...], slack: float
) -> np.ndarray:
    return np.any([(low - slack <= volumes) & (volumes <= high + slack) for low, high in region], 0)
