"""The hubs that have a name, and the table that describes any other."""

import functools
import re
import zoneinfo
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from dateutil.easter import easter
from pydantic import AfterValidator, Field, StrictStr, model_validator

from gasjax import limits
from gasjax.market.days import ONE_DAY
from gasjax.market.hub import Hub
from gasjax.market.units import Quantity, energy_unit, parse_quantity
from gasjax.schema import Date, Integer, Table, either, nearest

YEARS = range(limits.FIRST_YEAR - 1, limits.LAST_YEAR + 2)
ROUGH_GUIDE = (
    "In Europe the model's values are only a rough guide. At TTF single years paid far more or "
    "less than predicted, and the other hubs have a short record or none."
)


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
    novembers = np.array([f"{year}-11-01" for year in YEARS], "M8[D]")
    after_thanksgiving = np.busday_offset(novembers, 3, "forward", weekmask="Thu") + ONE_DAY
    closed = np.append(stocks, after_thanksgiving[after_thanksgiving < np.datetime64("2007")])
    closed = np.setdiff1d(closed, np.array(also_open, "M8[D]"))
    # Cash gas also rests on the Friday after Christmas Day, and on that before New Year's Day.
    ends = np.array([f"{year}-12-{day}" for year in YEARS for day in (26, 31)], "M8[D]")
    cash_closed = [closed, after_thanksgiving, ends[np.is_busday(ends, weekmask="Fri")]]
    cash_closed.append(np.array(["2018-12-24", "2018-12-31", "2019-07-05"], "M8[D]"))
    exceptions = {
        "2002-12": "2002-11-26",
        "2003-12": "2003-11-25",
        "2008-12": "2008-11-24",
        "2009-12": "2009-11-24",
        "2010-12": "2010-11-24",
        "2011-01": "2010-12-28",
    }
    # Columbus Day is October's second Monday. Veterans Day is kept on the nearest weekday.
    columbus = np.busday_offset(novembers - 31 * ONE_DAY, 1, "forward", weekmask="Mon")
    veterans = novembers + 10 * ONE_DAY
    veterans = veterans - np.is_busday(veterans, "Sat") * ONE_DAY
    veterans = np.busday_offset(veterans, 0, "forward")
    return Hub(
        name="henry",
        unpublished=np.append(columbus, veterans),
        basis_lot=Quantity(2_500, "MMBtu"),
        holidays=closed,
        expiry_holidays=closed,
        cash_holidays=np.concatenate(cash_closed),
        notice=3,
        lag=1,
        unit="MMBtu",
        currency="USD",
        lot=Quantity(10_000, "MMBtu"),
        time_zone="America/Chicago",
        day_starts=9,
        summer=range(4, 11),
        liquid=(18, 4, 6),
        usual_prices=(0.8, 20),
        splits_at_month_end=True,
        words=r"henry|nymex|ng|hh|rngc|rngwhhd|dhhngsp",
        exceptions=exceptions,
    )


@functools.cache
def ttf() -> Hub:
    """TTF. Its futures trade on most of England's bank holidays, but cash and expiries skip all."""
    import holidays

    easters = np.array([easter(year) for year in YEARS], "M8[D]")
    fixed = [f"{year}-{day}" for year in YEARS for day in ("01-01", "12-25", "12-26")]
    england = np.array(list(holidays.country_holidays("GB", subdiv="ENG", years=YEARS)), "M8[D]")
    return Hub(
        name="ttf",
        holidays=np.concatenate(
            [easters - 2 * ONE_DAY, easters + ONE_DAY, np.array(fixed, "M8[D]")]
        ),
        expiry_holidays=england,
        cash_holidays=england,
        notice=2,
        lag=0,
        unit="MWh",
        currency="EUR",
        lot=Quantity(1, "MWh", "hour"),
        time_zone="Europe/Amsterdam",
        day_starts=6,
        summer=range(4, 10),
        liquid=(6, 6, 6),
        usual_prices=(2.5, 400),
        least_lots=5,
        weekend_apart=True,
        caveat=ROUGH_GUIDE,
        option_notice=5,
        words=r"(trnl)?ttf\w*|tfm|title transfer",
    )


@functools.cache
def nbp() -> Hub:
    """NBP. It keeps England's holidays, and its cash is assumed to see what TTF's does."""
    return replace(
        ttf(),
        name="nbp",
        holidays=ttf().expiry_holidays,
        unit="therm",
        currency="pence",
        usual_prices=(6, 900),
        lot=Quantity(1_000, "therm", "day"),
        time_zone="Europe/London",
        day_starts=5,
        words=r"(trgb)?nbp\w*|national balancing",
    )


def _like_ttf(name: str, zone: str, words: str, has_prices: bool) -> Callable[[], Hub]:
    """ICE lists these as it does TTF: in lots of 1 MW, which expire two UK business days early."""

    @functools.cache
    def hub() -> Hub:
        usual = ttf().usual_prices if has_prices else None
        own: dict[str, Any] = {"name": name, "time_zone": zone, "words": words}
        return replace(ttf(), **own, usual_prices=usual, least_lots=1)

    return hub


HUBS: dict[str, Callable[[], Hub]] = {
    "henry": henry,
    "ttf": ttf,
    "nbp": nbp,
    # Within a longer text, "the" is no name.
    "the": _like_ttf("the", "Europe/Berlin", r"^the$|trading hub europe|german the|ncg", True),
    "psv": _like_ttf("psv", "Europe/Rome", r"psv|punto di scambio", True),
    "peg": _like_ttf("peg", "Europe/Paris", r"peg", False),
    "cegh": _like_ttf("cegh", "Europe/Vienna", r"cegh( vtp)?", False),
}
DEFAULT_HUB = "henry"


def _known(name: str) -> str:
    if name.strip().lower() not in HUBS:
        raise ValueError(f"{name[:40]!r} is no hub. {nearest(name, list(HUBS))} Or give a table.")
    return name.strip().lower()


def _lot(text: str) -> str:
    lot = parse_quantity(text)
    if not lot.number > 0 or energy_unit(lot.unit) != lot.unit:
        raise ValueError("must be a volume or a rate above 0")
    return text


def _zone(name: str) -> str:
    if name not in zoneinfo.available_timezones():
        raise ValueError(f'{name[:40]!r} is no time zone. Write it as "Europe/Berlin"')
    return name


HubName = Annotated[StrictStr, AfterValidator(_known)]


class HubTable(Table):
    """A hub of one's own. What it does not give is as at the hub `like`."""

    name: Annotated[StrictStr, Field(min_length=1, max_length=60)]
    """The hub's name, for reports and to recognise it in files."""
    like: HubName = DEFAULT_HUB
    """The hub that gives whatever is left out. By default any of that name, or else `"henry"`."""
    holidays: Annotated[tuple[Date, ...], Field(max_length=limits.TERM_ROWS)] | None = None
    """Weekdays on which it does not trade."""
    expiry_days: Annotated[Integer, Field(ge=1, le=30)] | None = None
    """Business days from a contract's last trade to its month."""
    cash_sees: Literal["same day", "day before"] | None = None
    """The latest settlement that a cash price knows."""
    unit: Annotated[StrictStr, AfterValidator(energy_unit)] | None = None
    """The unit of gas in the hub's prices, such as `"MWh"`."""
    currency: Annotated[StrictStr, Field(max_length=20)] | None = None
    """The money of the hub's prices, such as `"EUR"`."""
    lot: Annotated[StrictStr, AfterValidator(_lot)] | None = None
    """One futures contract, such as `"1 MW"`."""
    time_zone: Annotated[StrictStr, AfterValidator(_zone)] | None = None
    """The time zone of the gas day, such as `"Europe/Berlin"`."""
    day_starts: Annotated[Integer, Field(ge=4, le=22)] | None = None
    """The hour at which the gas day begins."""

    @model_validator(mode="before")
    @classmethod
    def _like_its_namesake(cls, table: Any) -> Any:
        name = str(table.get("name")).strip().lower() if isinstance(table, dict) else None
        return {"like": name} | table if name in HUBS else table

    def hub(self) -> Hub:
        plain = {"name", "unit", "currency", "time_zone", "day_starts"}
        changes = self.model_dump(include=plain, exclude_none=True)
        changes["words"] = re.escape(self.name.lower())
        # What is known of another hub's prices and screen says nothing of this one's.
        if self.unit or self.currency or self.name.strip().lower() != self.like:
            changes |= {"usual_prices": None, "least_lots": 1}
        if self.lot is not None:
            changes["lot"] = parse_quantity(self.lot)
        if self.holidays is not None:
            closed = np.array(self.holidays, "M8[D]")
            changes |= dict.fromkeys(("holidays", "expiry_holidays", "cash_holidays"), closed)
            changes["exceptions"] = {}
        if self.expiry_days is not None:
            changes |= {"notice": self.expiry_days, "exceptions": {}}
        if self.cash_sees is not None:
            changes["lag"] = int(self.cash_sees == "day before")
        return replace(HUBS[self.like](), **changes)


HubChoice: Any = either(HubName, HubTable, dict, HubTable)


def hub_of(choice: str | HubTable | None) -> Hub:
    return choice.hub() if isinstance(choice, HubTable) else HUBS[choice or DEFAULT_HUB]()
