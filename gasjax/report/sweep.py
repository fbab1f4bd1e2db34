"""The result of `sweep`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from gasjax.report import plots
from gasjax.report.result import Drawings, Result, Sections, records

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Result):
    """The value at each setting of one key or two, on common random numbers."""

    table: pd.DataFrame
    """`change` is from the first row. Its error is that of the path-by-path difference."""

    def _headline(self) -> dict[str, str]:
        return {"Swept": " and ".join(map(str, self.table.index.names))}

    def _sections(self) -> Sections:
        return {"Value at each setting": self.table}

    def _drawings(self) -> Drawings:
        return {"value": self._draw if self.table.index.nlevels == 1 else self._draw_surface}

    def _draw_surface(self) -> "Figure":
        index = self.table.index
        # `unstack` would sort the settings, which need not be numbers.
        rows, columns = (index.unique(level) for level in (0, 1))
        values = self.table["value"].to_numpy().reshape(len(rows), len(columns))
        return plots.heat_map("Value", "value", pd.DataFrame(values, rows, columns))

    def _draw(self) -> "Figure":
        table, key = self.table, str(self.table.index.name)
        places = table.index if table.index.dtype.kind in "fiu" else table.index.map(str)
        figure, axes = plots.canvas(f"Value by {key}", key, "value")
        axes.errorbar(
            places,
            table["value"],
            2 * table["standard_error"],
            marker="o",
            label="value, ± 2 errors",
        )
        axes.plot(places, table["intrinsic"], marker="o", label="intrinsic")
        return plots.finish(figure, axes)

    def _content(self) -> dict[str, Any]:
        return {"sweep": records(self.table)}
