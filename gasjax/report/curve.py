"""The result of `build_curve`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gasjax.report import plots
from gasjax.report.result import Drawings, Result, Sections


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BuiltCurve(Result):
    """A forward curve by month and by day."""

    monthly: pd.Series
    """Each month's mean price, weighted as its contract delivers."""
    daily: pd.Series
    """The price of each day, with the shape that was asked for."""
    shapes: pd.DataFrame
    """The price of each day, both `flat` and `smooth`."""

    def _headline(self) -> dict[str, str]:
        first, last = self.daily.index[[0, -1]].date
        return {"Delivery": f"{first} to {last}", "Shape": str(self.daily.name)}

    def _sections(self) -> Sections:
        days = self.daily.groupby(self.daily.index.to_period("M"))
        table = {"price": self.monthly, "first day": days.first(), "last day": days.last()}
        tables = {"By month": pd.DataFrame(table).rename_axis("month")}
        if (days.nunique() > 1).any():
            changes = self.daily[self.daily.diff() != 0]
            tables["By day, where the price changes"] = changes.rename(lambda d: d.date()).to_frame(
                "price"
            )
        return tables

    def _drawings(self) -> Drawings:
        return {"curve": lambda: plots.lines("Forward curve", self.run.units or "", self.shapes)}

    def _content(self) -> dict[str, Any]:
        return {"monthly": self.monthly, "daily": self.daily, "shape": self.daily.name}
