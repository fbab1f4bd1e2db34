"""The hubs that have a name, and the table that describes any other."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field, StrictStr

from gasjax import limits
from gasjax.market.days import ONE_DAY
from gasjax.market.hub import Hub
from gasjax.schema import Date, Integer, Table, either, nearest

YEARS = range(limits.FIRST_YEAR - 1, limits.LAST_YEAR + 2)


@functools.cache
def henry() -> Hub:
    """NYMEX keeps the stock exchange's holidays, but for some that are read off the prices."""
    import holidays

    also_open = "2007-01-02", "2012-10-29", "2012-10-30", "2018-12-05", "2025-01-09"
    also_closed = (
        *("1993-12-31", "1995-07-03", "1996-07-05", "1999-12-31", "2000-01-03", "2000-07-03"),
        *("2001-12-24", "2002-07-05", "2003-12-26", "2004-01-02", "2004-12-31", "2006-07-03"),
    )
    stocks = np.array([*holidays.financial_holidays("NYSE", years=YEARS), *also_closed], "M8[D]")
    novembers = np.array([f"{year}-11-01" for year in range(YEARS[0], 2007)], "M8[D]")
    after_thanksgiving = np.busday_offset(novembers, 3, "forward", weekmask="Thu") + ONE_DAY
    closed = np.setdiff1d(np.append(stocks, after_thanksgiving), np.array(also_open, "M8[D]"))
    exceptions = {
        "2002-12": "2002-11-26",
        "2003-12": "2003-11-25",
        "2008-12": "2008-11-24",
        "2009-12": "2009-11-24",
        "2010-12": "2010-11-24",
        "2011-01": "2010-12-28",
    }
    return Hub("henry", closed, closed, notice=3, lag=1, exceptions=exceptions)


HUBS: dict[str, Callable[[], Hub]] = {"henry": henry}
DEFAULT_HUB = "henry"


def _known(name: str) -> str:
    if name.strip().lower() not in HUBS:
        raise ValueError(f"{name[:40]!r} is no hub. {nearest(name, list(HUBS))} Or give a table.")
    return name.strip().lower()


HubName = Annotated[StrictStr, AfterValidator(_known)]


class HubTable(Table):
    """A hub of one's own. What it does not give is as at the hub `like`."""

    name: Annotated[StrictStr, Field(min_length=1, max_length=60)]
    like: HubName = DEFAULT_HUB
    holidays: Annotated[tuple[Date, ...], Field(max_length=limits.TERM_ROWS)] | None = None
    expiry_days: Annotated[Integer, Field(ge=1, le=30)] | None = None
    cash_sees: Literal["same day", "day before"] | None = None

    def hub(self) -> Hub:
        changes: dict[str, Any] = {"name": self.name}
        if self.holidays is not None:
            closed = np.array(self.holidays, "M8[D]")
            changes |= {"holidays": closed, "expiry_holidays": closed, "exceptions": {}}
        if self.expiry_days is not None:
            changes |= {"notice": self.expiry_days, "exceptions": {}}
        if self.cash_sees is not None:
            changes["lag"] = int(self.cash_sees == "day before")
        return replace(HUBS[self.like](), **changes)


HubChoice: Any = either(HubName, HubTable, dict, HubTable)


def hub_of(choice: str | HubTable | None) -> Hub:
    return choice.hub() if isinstance(choice, HubTable) else HUBS[choice or DEFAULT_HUB]()
