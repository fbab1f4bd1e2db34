"""A swing contract, as the case file's `[swing]` table gives it.

The engine runs it as a store whose inventory is the gas that must still be taken to reach
`total_min`. A take is a withdrawal at the strike, and the inventory goes below 0 beyond that total.
"""

import datetime as dt
import re
from typing import Annotated, Any, Self

import numpy as np
from jaxtyping import Float
from pydantic import AfterValidator, Field, StrictStr, model_validator

from gasjax.contract.measure import Measure, periods_in_day
from gasjax.contract.storage import Amount, Dated, HeatContent, Monthly, Rate, Storage, Volume
from gasjax.errors import InputError
from gasjax.market.days import Days, days_until
from gasjax.market.hub import Hub
from gasjax.market.units import parse_quantity
from gasjax.schema import NonNegative, either

MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
AMOUNTS = "daily_min", "daily_max", "total_min", "total_max", "taken"


def _month(text: str) -> str:
    if not MONTH.fullmatch(text):
        raise ValueError(f'{text[:40]!r} is no month. Write it as "2026-04"')
    return text


ByMonth = Annotated[
    dict[Annotated[StrictStr, AfterValidator(_month)], NonNegative], Field(min_length=1)
]
Strike: Any = either(NonNegative, ByMonth, dict)


class Swing(Dated):
    """The right to buy gas at a strike. Volumes are in the unit of the prices, or text with one."""

    daily_min: Rate = 0.0
    """The least that must be taken on each day."""
    daily_max: Rate
    """The most that may be taken on a day."""
    total_min: Volume = 0.0
    """The least that must be taken in all: the take or pay."""
    total_max: Volume | None = None
    """The most that may be taken in all. By default there is no such limit."""
    strike: Strike
    """The price of each unit that is taken, or a table of it by month."""
    penalty: NonNegative | None = None
    """Money for each unit short of `total_min`. Without it the minimum is firm."""
    taken: Volume | None = None
    """What was taken before `market.date`. A book fills it in."""
    fixed_cost: Monthly = 0.0
    """Money a month, whatever is taken. `net_value` is after it, and `value` before."""
    heat_content: HeatContent | None = None
    """As for a storage lease."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, text in self._texts().items():
            if parse_quantity(text).unit == "%":
                raise ValueError(
                    f"{key} is a percent, and a swing has no capacity to take it of. Multiply it "
                    "by the contract quantity, and give that volume"
                )
        if self.penalty is not None and not self.total_min:
            raise ValueError("penalty would never apply. Give total_min, or remove it")
        if isinstance(self.strike, dict):
            months = np.unique(days_until(self.start, self.end).astype("M8[M]")).astype(str)
            for month in months[~np.isin(months, list(self.strike))][:1]:
                raise ValueError(f"strike has no price for {month}. Give one for each month")
        return self

    def _texts(self) -> dict[str, str]:
        return {key: text for key in AMOUNTS if isinstance(text := getattr(self, key), str)}

    def volume(self, amount: Amount, hub: Hub) -> float:
        """An amount in the hub's unit."""
        return Measure(hub, self.heat_content).volume(amount)

    def daily(self, amount: Amount, hub: Hub, days: Days) -> Float[np.ndarray, " day"]:
        """A rate as the volume of each of these gas days."""
        return (
            self.volume(amount, hub) * periods_in_day(amount, hub.hours(days)) * np.ones(len(days))
        )

    def most(self, hub: Hub) -> float:
        """The most that can be taken over the whole contract. It stands in for a capacity."""
        every_day = float(self.daily(self.daily_max, hub, days_until(self.start, self.end)).sum())
        most = (
            every_day
            if self.total_max is None
            else min(self.volume(self.total_max, hub), every_day)
        )
        if not most > 0:
            raise InputError("swing: nothing can be taken. Set daily_max and total_max above 0.")
        return most

    def strikes(self, days: Days) -> Float[np.ndarray, " day"]:
        """Each day's strike, and 0 before the start."""
        months = days.astype("M8[M]").astype(str)
        by_month = (
            self.strike if isinstance(self.strike, dict) else dict.fromkeys(months, self.strike)
        )
        return np.array([by_month.get(month, 0.0) for month in months]) * (days >= self.start)

    def doubts(self, today: dt.date, hub: Hub) -> list[str]:
        """Warnings of amounts that may not mean what they were taken for."""
        found = Measure(hub, self.heat_content).doubts(self._texts().values(), "swing")
        if today > self.start and self.taken is None:
            found.append(
                f"The swing began on {self.start}, and nothing counts as taken. Give swing.taken."
            )
        floor = self.volume(self.total_min, hub)
        most = self.most(hub)
        if 0 < floor <= 1 < most / 100:
            found.append(
                f"swing.total_min ({floor:g}) is taken as a volume, but looks like a share."
            )
        if floor > most:
            found.append(
                f"swing.total_min ({floor:,.12g}) is more than the {most:,.12g} that can be taken, "
                "so some penalty is certain."
            )
        return found


Contract = Storage | Swing
