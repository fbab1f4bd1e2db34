"""The result of `gasjax inspect`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gasjax.readers.series import Series
from gasjax.report import plots
from gasjax.report.result import Drawings, Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Inspection(Result):
    """The series that a file was read as."""

    series: list[Series]

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "name": series.name,
                "kind": series.kind if series.key is None else f"{series.kind} {series.key}",
                "rows": len(series.dates),
                "first": str(series.dates[0]),
                "last": str(series.dates[-1]),
                "mean": series.prices.mean(),
            }
            for series in self.series
        ]

    def _headline(self) -> dict[str, str]:
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {f"{len(self.series)} series": pd.DataFrame(self._rows()).set_index("name")}

    def _drawings(self) -> Drawings:
        first = self.series[0]
        table = pd.DataFrame({"price": first.prices}, pd.DatetimeIndex(first.dates))
        return {"prices": lambda: plots.lines(first.name, "price", table)}

    def _content(self) -> dict[str, Any]:
        return {"series": self._rows()}
