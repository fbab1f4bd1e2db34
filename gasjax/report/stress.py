"""The result of `stress`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gasjax.report import plots
from gasjax.report.html import number
from gasjax.report.result import Drawings, Result, Sections


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Stress(Result):
    """What a lease or a book would gain or lose at once, in each of some scenarios."""

    value: float
    """The value today, before costs. A book's is as `mark` gives it."""
    table: pd.DataFrame
    """Each scenario's `value`, its `change`, and the `standard_error` of that."""
    by_lease: pd.DataFrame | None = None
    """In a book, the change of each lease."""
    by_position: pd.DataFrame | None = None
    """In a book, the change of its `futures`, and of its `deals` in gas."""

    @property
    def scenarios(self) -> dict[str, dict[str, Any]]:
        """The rows of `table` by name. A book's also have `leases`, `futures` and `deals`."""
        found: dict[str, dict[str, Any]] = self.table.to_dict("index")
        if self.by_lease is not None and self.by_position is not None:
            for name, row in found.items():
                row |= {"leases": self.by_lease.loc[name].to_dict()}
                row |= self.by_position.loc[name].to_dict()
        return found

    def _opening(self) -> str:
        what = "The lease is taken with no hedge."
        if self.by_position is not None:
            what = "The futures are those that are held, before today's tickets."
        money = (self.run.units or "").partition("/")[0]
        return f"Each scenario happens at once, today. {what} Money is in {money}."

    def _headline(self) -> dict[str, str]:
        worst = self.table["change"].idxmin()
        change = number(self.table["change"].min(), abs(self.value) or None)
        return {"Value today": number(self.value), "Worst change": f"{change}: {worst}"}

    def _sections(self) -> Sections:
        found = {"Scenarios": self.table.rename(columns={"standard_error": "±"})}
        if self.by_lease is not None and self.by_position is not None:
            positions = self.by_position.loc[:, self.by_position.any()]
            found["Each change, by its parts"] = pd.concat([self.by_lease, positions], axis=1)
        return found

    def _beside(self) -> dict[str, tuple[str, ...]]:
        return {"Scenarios": ("changes",)}

    def _drawings(self) -> Drawings:
        return {"changes": lambda: plots.ranked("Change in value", "", self.table["change"])}

    def _content(self) -> dict[str, Any]:
        return {"value": self.value, "scenarios": self.scenarios}
