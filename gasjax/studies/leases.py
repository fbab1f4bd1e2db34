"""A case's lease, moved to another date of a history."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.case.build import lease_of, model_of
from gasjax.case.case import Case, Origin, naming
from gasjax.contract.swing import MONTH
from gasjax.errors import InputError
from gasjax.market.history import History, days_of
from gasjax.market.known import known_from
from gasjax.market.observed import PricePaths, TooFewContracts, observe
from gasjax.market.timeline import MissingPrices

UNHEDGED_BASIS = (
    "The basis is not hedged, so its moves are in what was earned. Where the history has no quotes "
    "of it, the first month's is taken for all, and a season in it then counts as a surprise."
)
DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Start(NamedTuple):
    """The year and month in which a lease begins. Without a month, it is the case's own."""

    year: int
    month: int | None = None

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02}" if self.month else str(self.year)

    @property
    def key(self) -> int | str:
        return str(self) if self.month else self.year


class Moved(NamedTuple):
    case: Case
    path: PricePaths
    warnings: list[str]


def starts_in(years: list[int], monthly: bool) -> list[Start]:
    return [Start(year, month) for year in years for month in (range(1, 13) if monthly else [None])]


def months_later(data: Any, months: int) -> Any:
    """Every date in the data, moved by whole months. A day that a month lacks becomes its last."""
    if isinstance(data, dt.date):
        return (pd.Timestamp(data) + pd.DateOffset(months=months)).date()
    if isinstance(data, str) and MONTH.fullmatch(data):
        return str(np.datetime64(data) + np.timedelta64(months, "M"))
    if isinstance(data, str) and DAY.fullmatch(data):
        return str(months_later(dt.date.fromisoformat(data), months))
    if isinstance(data, dict):
        return {months_later(k, months): months_later(value, months) for k, value in data.items()}
    return [months_later(item, months) for item in data] if isinstance(data, tuple) else data


def shifted(case: Case, history: History, start: Start, lead: int) -> Case:
    """The case's lease at another start, with the prices known `lead` days before it.

    A case in mid-lease keeps its place in the lease, which is the day of its inventory.
    """
    own = case.contract.start
    months = 12 * (start.year - own.year) + (start.month or own.month) - own.month
    date = months_later(case.market.date, months)
    if case.market.date <= own:
        date = months_later(own, months) - dt.timedelta(lead)
    known = known_from(history, date, case.timing)
    if case.market.location and not history.location:
        raise InputError(
            f"The lease is at {case.market.location}, and the history is the hub's. Read it with "
            "that location and its cash prices."
        )
    market = {
        "date": date,
        "curve": known.curve,
        "spot": known.spot,
        "location": history.location and history.location.name,
        "basis": known.basis,
        "live": None,
        "rate": months_later(case.market.rate, months),
        "volatilities": None,
        "expiries": history.hub.expiries,
    }
    terms = months_later(case.contract.model_dump(exclude_none=True), months)
    return case.replace({"swing" if case.swing else "storage": terms}, market=market).read_from(
        Origin()
    )


def move(case: Case, history: History, start: Start, lead: int) -> Moved:
    """The lease at another start. Refuses one that the history does not cover, and says why."""
    with naming(f"The lease of {start}"):
        moved = shifted(case, history, start, lead)
        try:
            timeline = lease_of(moved, model_of(moved)).timeline
        except MissingPrices as error:
            raise TooFewContracts(
                f"on {moved.market.date} the history has no price for {error.months}, and the "
                "value and the hedge need every contract of the lease. Give futures with more "
                "contracts."
            ) from None
        path, notes = observe(history, timeline)
    if history.location and len(np.unique(timeline.days[1:].astype("M8[M]"))) > 1:
        notes.append(UNHEDGED_BASIS)
    return Moved(moved, path, notes)


def covered(case: Case, history: History, lead: int, monthly: bool) -> dict[Start, Moved]:
    """The leases that the history covers whole."""
    found, refusal = {}, InputError("The history has no futures. Give them.")
    years = np.unique(days_of(history.futures).astype("M8[Y]")).astype(int) + 1970
    for start in starts_in(years.tolist(), monthly):
        try:
            found[start] = move(case, history, start, lead)
        except InputError as error:
            refusal = refusal if isinstance(refusal, TooFewContracts) else error
    if not found:
        raise refusal
    return found
