"""A lease as compiled programs take it: padded to one of a few sizes, so that they are shared."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Int

from gasjax.arrays import Data
from gasjax.contract.cash import CashTerms
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Totals, count_states
from gasjax.contract.lease import Lease
from gasjax.contract.moves import Position
from gasjax.market.timeline import Market
from gasjax.runtime.blocks import Blocks, Tuning

YEAR_OF_DAYS = 416
"""Shorter leases are padded to this many days: a year's lease, and seven weeks before it."""
YEAR_OF_MONTHS = 16
"""Their curves are padded to this many months."""


class Calendar(NamedTuple):
    """The timing of decisions and orders, by day."""

    news: Bool[Data, " day"] | None
    """Whether tomorrow brings new prices. None where the timing is such that it always does."""
    ends: Bool[Data, " day"]
    """Whether the day is the last of those that have its price."""
    last_covered: Int[Data, " day"]
    """The last day of the day's nomination."""
    next_move: Int[Data, " day"]
    """The first day after this one on which prices move."""
    ordered_on: Int[Data, " day"]
    """The day of the order that is held into each day on which prices move, or -1 for none."""
    ordered_for: Int[Data, " day"]
    """The first move of prices that the day's order is held through."""
    driver: Int[Data, " day"]
    """The contract that hedges each day's spot."""
    live: Bool[Data, "day month"]
    """Whether each contract can still be dealt on the day."""


class Problem(eqx.Module):
    """A lease and its market as arrays, for a unit of working gas. Padded days allow no move."""

    market: Market
    """Today's prices. They are padded only if the model `takes_padding`."""
    calendar: Calendar
    grid: Grid
    cash: CashTerms
    blocks: Blocks
    start: Position
    """The opening inventory. A policy does not depend on it."""
    totals: Totals | None = None
    """Any limits on totals."""

    @property
    def states(self) -> int:
        """The number of rows in a table of values: the levels, in each layer of any limits."""
        return count_states(self.grid, self.totals)

    def until(self, day: int | Int[Data, ""]) -> "Problem":
        """The same problem, with work on the days before `day` only."""
        return replace(self, blocks=replace(self.blocks, used=np.int32(0) + day))


def pad_problem(lease: Lease, tuning: Tuning, shared: bool, market_too: bool) -> Problem:
    """A lease's problem, padded to whole blocks or, if `shared`, to the sizes of other leases."""
    market = lease.timeline.market
    grid = lease.grid
    cash = lease.cash.per(lease.working_gas)
    used = _round_up(market.days + 1, tuning.longest)  # the last nomination needs a next day
    days = _round_up(used, YEAR_OF_DAYS) if shared else used
    months = len(market.curve)
    if shared and market_too:
        months = max(_round_up(months, 4), YEAR_OF_MONTHS)
    padded = market.padded(days, months)
    extra = days - market.days

    def after(real: np.ndarray, day: np.ndarray | float) -> np.ndarray:
        return np.concatenate([real, np.broadcast_to(day, (extra, *real.shape[1:]))])

    still = replace(
        jax.tree.map(lambda leaf: after(leaf, np.zeros((), leaf.dtype)), grid),
        opening=after(grid.opening, grid.closing[-1]),
        closing=after(grid.closing, grid.closing[-1]),
        joined=after(grid.joined, grid.joined[-1]),
        nearest=after(grid.nearest, np.arange(grid.levels).clip(max=grid.levels - grid.window)),
        floor=after(grid.floor, grid.floor[-1]),
    )
    free = replace(
        cash,
        years=np.pad(cash.years, ((0, 0), (0, extra))),
        zero_rates=np.pad(cash.zero_rates, ((0, 0), (0, extra))),
        leased=after(cash.leased, 0.0),
        sold_out=after(cash.sold_out, 0.0),
        last=after(cash.last, 0.0),
        strikes=after(cash.strikes, 0.0),
        basis=None if cash.basis is None else after(cash.basis, 0.0),
        dated={key: after(daily, 0.0) for key, daily in cash.dated.items()},
        duties=jax.tree.map(lambda daily: after(daily, 0.0), cash.duties),
    )
    blocks = Blocks(np.asarray(used), days, tuning)
    given = padded if market_too else market
    totals = lease.totals and lease.totals.padded(days)
    return Problem(given, calendar_of(padded), still, free, blocks, lease.start, totals)


def calendar_of(market: Market) -> Calendar:
    """Work out from a market when decisions are made and when orders are filled."""
    day = np.arange(market.days)
    last = market.days - 1
    next_move = np.minimum(market.last_covered + 1, last)
    first_covered = np.asarray(np.searchsorted(market.last_covered, market.last_covered))
    eve = day - 1
    return Calendar(
        news=None if market.pace == 1 else market.last_covered == day,
        ends=(market.last_covered == day) | (market.covered & ~np.roll(market.covered, -1)),
        last_covered=market.last_covered,
        next_move=next_move,
        ordered_on=np.where(eve < 0, -1, first_covered[eve] - 1) if market.lags else eve,
        ordered_for=next_move[next_move] if market.lags else next_move,
        driver=market.driver,
        live=(market.expiry[None] >= day[:, None]) & (day < market.length)[:, None],
    )


def _round_up(count: int, step: int) -> int:
    return -(-count // step) * step
