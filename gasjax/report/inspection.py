"""The result of `gasjax inspect`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gasjax.readers.series import Series
from gasjax.readers.taken import LeftOut, Taken
from gasjax.report import plots
from gasjax.report.result import Drawings, Result, Sections, records


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Inspection(Result):
    """The series that a file was read as."""

    series: list[Series]
    columns: list[Taken]
    """How each column was taken."""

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

    def _sections(self) -> Sections:
        return {
            f"{len(self.series)} series": pd.DataFrame(self._rows()).set_index("name")
        } | _by_file(self.columns)

    def _drawings(self) -> Drawings:
        first = self.series[0]
        table = pd.DataFrame({"price": first.prices}, pd.DatetimeIndex(first.dates))
        return {"prices": lambda: plots.lines(first.name, "price", table)}

    def _content(self) -> dict[str, Any]:
        return {"series": self._rows(), "columns": [each._asdict() for each in self.columns]}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Contents(Result):
    """What a book or a case was read as."""

    figures: dict[str, str]
    """The terms of a case, or the sums of a book's trades."""
    tables: dict[str, pd.DataFrame]
    """The curve of a case, or the leases and trades of a book."""
    columns: Sequence[Taken]
    """How each column of its files was taken."""
    left_out: Sequence[LeftOut] = ()
    """The rows of trades that do not count, each with the reason."""

    def _headline(self) -> dict[str, str]:
        return self.figures

    def _sections(self) -> Sections:
        left_out = pd.DataFrame(self.left_out, columns=LeftOut._fields).set_index("row")
        tables = _by_file(self.columns) | {"Rows that are left out": left_out} | self.tables
        return {caption: table for caption, table in tables.items() if len(table)}

    def _drawings(self) -> Drawings:
        return {}

    def _content(self) -> dict[str, Any]:
        return {
            "read": self.figures,
            "columns": [each._asdict() for each in self.columns],
            "left_out": [each._asdict() for each in self.left_out],
            "tables": {caption: records(table) for caption, table in self.tables.items()},
        }


def _by_file(columns: Sequence[Taken]) -> dict[str, pd.DataFrame]:
    table = pd.DataFrame(columns, columns=["file", "column", "taken as"]).set_index("column")
    return {
        f"The columns of {file}": rows[["taken as"]]
        for file, rows in table.groupby("file", sort=False)
    }
