"""How quiet the spreads near full carry must be for rolling to pay what it really did.

A likelihood must give every spread room to explode, so it makes the calm ones too lively. Those
lie nearest to zero, and make the gain from rolling. So this is a simulated method of moments, after
McFadden (1989): a plain rule is run from each month of the window, on history and on the model.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Data, array_module
from gasjax.calibration.curve import FULL_CURVE
from gasjax.calibration.likelihood import Fit
from gasjax.calibration.moments import matched
from gasjax.market.days import DAY, ONE_MONTH, TRADING_DAYS, Days
from gasjax.market.history import History, days_of
from gasjax.models.desk.futures import FACTORS, Futures, Level, stretched_loadings
from gasjax.models.desk.spreads import OWN_DRAWS, TURNS, Spreads
from gasjax.models.desk.states import DeskStates
from gasjax.models.table import floats

WEEK, WEEKS = 5, 48
"""The rule deals once in so many trading days, and so many times from each start."""
STARTS, PATHS = 128, 16
"""The most starts that count, which are the latest, and the simulated paths from each."""
WIDTHS = 1, 2, 4
"""The months between the legs of the rule's spreads. A slow store trades the wider ones."""
MEMORY = 365
"""The days in which a week's weight falls by a factor of e. What rolling pays shifts over years."""
TRIED = np.array([0.1, 0.25, 0.5, 0.8, 1.2, 2.0])
"""The gain is simulated at these factors, and is nearly linear between them."""


class PastRolls(NamedTuple):
    """The curve on the first day of each prompt, and its calendar over the weeks that follow."""

    curve: Float[Data, "month start"]
    calendar_month: Int[Data, "month start"]
    years: Float[Data, "week month start"]
    """Each contract's years to expiry as the week begins."""
    live: Bool[Data, "week month start"]
    """Whether the contract still trades as the week ends."""
    counted: Bool[Data, "week month start"]
    """Whether the history has its prices as well."""
    year_fraction: Float[Data, "week start"]


def rule_gains(before: Data, after: Data, counted: Data) -> Float[Data, "*start"]:
    """A week's gain from a store that holds gas across each spread that is in contango.

    When a spread changes sign the store reverses its plan, and locks in the spread's new size.
    Months are on the first axis.
    """
    xp = array_module(before, after)
    total = xp.zeros_like(before[0])
    for width in WIDTHS:
        old = before[width:] - before[:-width]
        new = after[width:] - after[:-width]
        flips = counted[width:] & counted[:-width] & ((old > 0) != (new > 0))
        total += xp.where(flips, abs(new), 0).sum(axis=0) / width
    return total


def past_rolls(history: History) -> tuple[Days, PastRolls, Float[np.ndarray, "week start"]]:
    """The dates of each start's weeks, its tables, and the rule's gains over the prompt's price."""
    days = days_of(history.futures)
    prompts = history.hub.prompt(days)
    firsts = np.flatnonzero(prompts[1:] > prompts[:-1]) + 1
    firsts = firsts[np.isfinite(history.settlements(days[firsts], prompts[firsts]))][-STARTS:]
    # Starts are added on which nothing counts, so that all windows share a program.
    real = np.arange(STARTS) < len(firsts)
    firsts = np.resize(firsts, STARTS)
    rows = firsts[None] + WEEK * np.arange(WEEKS + 1)[:, None]
    dates = days[rows.clip(max=len(days) - 1)]
    months = prompts[firsts][None] + np.arange(FULL_CURVE)[:, None] * ONE_MONTH
    prices = history.settlements(dates[:, None], months[None])
    prices = prices / prices[0, 0]
    expiry = history.hub.last_trade(months.ravel()).reshape(months.shape)
    left = (expiry[None] - dates[:, None]).astype(int)
    known = np.isfinite(prices) & (left >= 0) & ((rows < len(days)) & real)[:, None]
    rolls = PastRolls(
        curve=pd.DataFrame(prices[0]).ffill().to_numpy(),
        calendar_month=months.astype(int) % 12,
        years=left[:-1].clip(0) * DAY,
        live=left[1:] >= 0,
        counted=known[0] & known[:-1] & known[1:],
        year_fraction=(dates - dates.astype("M8[Y]")).astype(int)[:-1] * DAY,
    )
    by_month = (table.swapaxes(0, 1) for table in (prices[:-1], prices[1:], rolls.counted))
    return dates, rolls, rule_gains(*by_month)


def simulated_gains(
    futures: Futures, level: Level, spreads: Spreads, rolls: PastRolls
) -> Float[Array, "week start"]:
    """The rule's mean gains under the model. The levels have an entry for each start."""

    def by_path(table: Data) -> Array:
        return jnp.repeat(table, PATHS, axis=-1)

    months = by_path(rolls.calendar_month[:-1])
    liveliness = jnp.asarray(spreads.months)[months]
    turns = jnp.asarray(TURNS, liveliness.dtype)[:, months]

    def advance(prices: Array, week: Array) -> tuple[Array, Array]:
        tables = rolls.years, rolls.live, rolls.counted, rolls.year_fraction
        years, live, counted, year_fraction = (by_path(table[week]) for table in tables)
        elapsed = week * WEEK / TRADING_DAYS
        stretch = by_path(spreads.level(elapsed))[None] * spreads.stretch(prices[:-1], prices[1:])
        steps = live[:-1] * jnp.diff(years, axis=0) * liveliness * stretch
        prompt = jnp.min(years, axis=0, where=live, initial=1)
        given = year_fraction[None], prompt[None], steps, turns
        size = by_path(level.after(elapsed)) * math.sqrt(WEEK / TRADING_DAYS)
        loadings = jnp.stack(stretched_loadings(futures, spreads, *given)) * size[None, None]
        key = jax.random.fold_in(jax.random.key(0), week)
        noise = jax.random.normal(key, (FACTORS + OWN_DRAWS, 1, len(size)), size.dtype)
        later = prices * jnp.exp((loadings * noise - loadings**2 / 2).sum(axis=0))
        return later, rule_gains(prices, later, counted).reshape(-1, PATHS).mean(axis=1)

    return jax.lax.scan(advance, by_path(rolls.curve), jnp.arange(WEEKS))[1]


def fit_quiet(states: DeskStates) -> Fit:
    """The factor on `spreads.width` at which the model predicts what the rule paid of late.

    Each start is simulated at the levels of volatility that were known on it.
    """
    dates, rolls, paid = past_rolls(states.history.prices)
    table = states.table
    level_then, spreads_then = states.levels_on(dates[0])
    futures = Futures(**floats(table["futures"]))
    level = Level(**floats(table["level"]) | level_then)
    spreads = Spreads(
        np.array(table["spreads"]["months"]), **floats(table["spreads"]) | spreads_then
    )
    tried = (dataclasses.replace(spreads, quiet=quiet) for quiet in TRIED.tolist())
    predicted = np.array(
        [states.executor(simulated_gains, futures, level, s, rolls) for s in tried]
    )

    weights = np.exp((dates[1:] - dates.max()).astype(int) / MEMORY)
    trades = rolls.counted.any(axis=1)
    weighted = (weights * predicted)[:, trades], (weights * paid)[trades]
    return matched("spreads.quiet", TRIED, *weighted, dates[1:][trades])
