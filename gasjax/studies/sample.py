"""A simulated history, so that every command can be tried without market data."""

import datetime as dt
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from gasjax.market.curve import Curve
from gasjax.market.days import ONE_MONTH
from gasjax.market.history import History
from gasjax.market.hubs import henry
from gasjax.market.timeline import lay_out
from gasjax.market.timing import TRADED
from gasjax.models.kinds import model_table
from gasjax.readers.futures import by_contract
from gasjax.readers.series import Series
from gasjax.runtime.devices import host_name
from gasjax.runtime.executor import Executor
from gasjax.stages.simulate import Draws, all_prices

CONTRACTS = 24
LABEL = "SIMULATED by gasjax sample. Not market data"
STREAM = 2
"""Apart from the paths that fit and value a policy."""


def simulated_history(first: dt.date, last: dt.date, seed: int) -> History:
    """One path of the default preset's `spread` model, with a step on each trading day."""
    today, end = first - dt.timedelta(10), last + dt.timedelta(10)
    months = np.arange(
        np.datetime64(today, "M"), np.datetime64(end, "M") + (CONTRACTS + 3) * ONE_MONTH
    )
    prices = 7 * (1 + 0.08 * np.cos(2 * np.pi * (months.astype(int) % 12) / 12))
    # Futures settle on some days on which cash is not dealt, and a history has those too.
    hub = replace(henry(), cash_holidays=henry().holidays, splits_at_month_end=False)
    timeline = lay_out(
        today, (today, end), Curve(months, prices), prices[0], CONTRACTS, hub, TRADED
    )
    spikes = {
        "up": {"mean": 0.35, "std": 0.15},
        "down": {"intensity": 1.0, "mean": -0.35, "std": 0.1},
    }
    table = model_table({"kind": "spread", "preset": "henry-hub-2007", "spikes": spikes})
    executor = Executor("float64", host_name())
    path = jax.device_get(
        executor(all_prices, table.build(), timeline.market, Draws.of(seed, STREAM, 1))
    )
    # Spot takes the date of the settlement that it follows, as the paper's timing has it.
    _, days = TRADED.price_dates(hub, timeline.days)
    rows = np.flatnonzero(
        timeline.market.moves & (days >= np.datetime64(first)) & (days <= np.datetime64(last))
    )
    prompt = timeline.market.driver[rows]
    nearby = [
        Series("", "nearby", n + 1, days[rows], path.forwards[rows, prompt + n, 0].round(4))
        for n in range(CONTRACTS)
    ]
    spot = pd.Series(
        path.spot[rows, 0].round(4), pd.DatetimeIndex(days[rows], name="date"), name="spot"
    )
    return History(spot, by_contract(nearby, henry())[0], henry(), (f"The history is {LABEL}.",))


def as_csv(history: History) -> str:
    table = history.nearby(CONTRACTS).add_prefix("NG")
    return f"{LABEL}\n" + pd.concat([history.spot, table], axis=1).to_csv(lineterminator="\n")
