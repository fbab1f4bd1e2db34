"""Which dates a book's prices allow, and how fresh they are on one."""

import datetime as dt

import numpy as np

from gasjax.errors import InputError
from gasjax.market.carried import STALE_FUTURES
from gasjax.market.days import ONE_DAY
from gasjax.market.history import History, days_of
from gasjax.market.timing import Timing
from gasjax.studies.observed import known_on, market_on


def latest_date(history: History, timing: Timing) -> dt.date:
    """The first flow day of the last nomination whose prices are all there."""
    if history.spot.empty or history.futures.empty:
        raise InputError(f"A book needs both spot and futures. It has {history!r}.")
    hub, settled = history.hub, days_of(history.futures)[-1]
    quoted = min(days_of(history.spot)[-1], hub.after(settled) if timing.lag(hub) else settled)
    return (hub.before(quoted + ONE_DAY) + ONE_DAY if timing.day_ahead else quoted).item()


def stale_prices(history: History, date: dt.date, timing: Timing) -> list[str]:
    """A warning for each price that an older one stands in for. Refuses any that is too old."""
    hub, (quoted, settled) = history.hub, known_on(date, history.hub, timing)
    market_on(history, date, timing)
    found, (cash_due, due) = [], hub.before(np.array([quoted, settled]) + ONE_DAY)
    dated = days_of(history.spot.loc[: str(quoted)])[-1]
    if dated < cash_due:
        found.append(
            f"Spot is stale on {date}: there is no price of {cash_due}. That of {dated} stands "
            "in, moved with the prompt."
        )
    recent = history.between(str(settled - STALE_FUTURES * ONE_DAY), str(settled)).futures
    recent = recent.loc[:, recent.columns.astype(str) >= str(hub.prompt(due[None])[0])]
    last = recent.apply(lambda prices: prices.last_valid_index())
    if len(old := last[last < due]):
        months = "any month" if len(old) == len(last) else ", ".join(map(str, old.index[:6]))
        found.append(
            f"Futures are stale on {date}: there is no settlement of {due} for {months}. That of "
            f"{old.max().date()} stands in."
        )
    return found
