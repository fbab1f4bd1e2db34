"""The results of `intrinsic` and `rolling_intrinsic`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gasjax.report import plots
from gasjax.report.html import number
from gasjax.report.result import Drawings, Result, records, with_error
from gasjax.valuation.intrinsic import Schedule
from gasjax.valuation.lease import Lease


def lease_days(lease: Lease) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(lease.terms.days[lease.terms.lead :], name="date")


def contracts(lease: Lease) -> pd.PeriodIndex:
    return pd.PeriodIndex(lease.timeline.months.astype(str), freq="M", name="month")


def schedule_table(lease: Lease, schedule: Schedule) -> pd.DataFrame:
    columns = {
        "price": lease.timeline.market.daily(),
        "move": schedule.moves,
        "inventory": schedule.closing,
        "cash": schedule.cash,
        "bought": schedule.bought,
        "sold": schedule.sold,
    }
    return pd.DataFrame({k: v[lease.terms.lead :] for k, v in columns.items()}, lease_days(lease))


def by_month(daily: pd.DataFrame) -> Any:
    return daily.groupby(pd.DatetimeIndex(daily.index).to_period("M").rename("month"))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Intrinsic(Result):
    """The value that can be locked in on today's curve."""

    intrinsic: float
    schedule: pd.DataFrame
    """By day: price, move (injection positive), closing inventory, discounted cash, gas traded."""

    @property
    def positions(self) -> pd.Series:
        """The net volume to buy in each delivery month, with fuel; a sale is negative."""
        return (self.monthly["bought"] - self.monthly["sold"]).rename("position")

    @property
    def monthly(self) -> pd.DataFrame:
        """By month: mean price, volumes bought and sold, closing inventory and discounted cash."""
        how = {"price": "mean", "bought": "sum", "sold": "sum", "inventory": "last", "cash": "sum"}
        return by_month(self.schedule).agg(how)

    def _headline(self) -> dict[str, str]:
        return {"Intrinsic value": number(self.intrinsic, abs(self.intrinsic) / 100)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"The plan by month": self.monthly}

    def _drawings(self) -> Drawings:
        return {
            "positions": lambda: plots.bars(
                "Positions, purchases positive", "volume", self.positions.to_frame()
            ),
            "inventory": lambda: plots.lines("Inventory", "volume", self.schedule[["inventory"]]),
            "curve": lambda: plots.lines("Forward curve", "price", self.schedule[["price"]]),
        }

    def _content(self) -> dict[str, Any]:
        return {
            "intrinsic": self.intrinsic,
            "positions": self.positions,
            "monthly": records(self.monthly),
        }


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RollingIntrinsic(Intrinsic):
    """Intrinsic, plus what trading to each new best plan earns on simulated curves."""

    rolling_intrinsic: float
    standard_error: float
    wealth: pd.Series
    """On each path."""
    every: int
    trades: float
    """The mean number of changes of plan."""

    def _headline(self) -> dict[str, str]:
        low, high = np.quantile(self.wealth, [0.05, 0.95])
        return super()._headline() | {
            "Rolling intrinsic": with_error(self.rolling_intrinsic, self.standard_error),
            "5% to 95% of paths": f"{number(low)} to {number(high)}",
            "Rebalancing": f"every {self.every} day(s); {self.trades:.1f} changes on average",
        }

    def _drawings(self) -> Drawings:
        marks = {"intrinsic": self.intrinsic, "mean": self.rolling_intrinsic}
        wealth = self.wealth.to_frame()
        return {
            "wealth": lambda: plots.histograms("Rolling intrinsic", "wealth", wealth, marks),
            **super()._drawings(),
        }

    def _content(self) -> dict[str, Any]:
        names = "rolling_intrinsic", "standard_error", "every", "trades"
        return super()._content() | {name: getattr(self, name) for name in names}
