"""The result of `model_risk`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import scipy  # its parts load on first use, and `stats` takes a second

from gasjax.report import plots
from gasjax.report.html import number
from gasjax.report.result import Drawings, Result, Sections, records, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTCOMES = "value", "standard_error", "wealth_hedged", "failed"
"""The columns of `members` that are no parameters."""
CHANCE = 0.05


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelRisk(Result):
    """The range of values among models that the history cannot tell apart."""

    base: dict[str, Any]
    """The value, hedged profit and parameters of the estimate itself."""
    members: pd.DataFrame
    """Each member's value and parameters."""
    draws: dict[str, int]
    """How many were drawn, and how many each test rejected."""
    kinds: pd.DataFrame | None
    """The value under each other form of the model, with `kinds=True`."""

    @property
    def pi1(self) -> float:
        """The range of the members' values, over the base value."""
        return _range(self.members["value"], self.base["value"])

    @property
    def pi2(self) -> float | None:
        """The range of hedged profit on history over the estimate's, if it covers the lease."""
        covered = "wealth_hedged" in self.members
        return (
            _range(self.members["wealth_hedged"], self.base["wealth_hedged"]) if covered else None
        )

    @property
    def quantiles(self) -> pd.DataFrame:
        """Quantiles of the members' values. Unlike a range, they do not grow with their number."""
        table = self.members.filter(["value", "wealth_hedged"]).quantile(
            [0.05, 0.25, 0.5, 0.75, 0.95]
        )
        return table.rename(index="{:.0%}".format).rename_axis("quantile")

    @property
    def drivers(self) -> pd.Series:
        """Each parameter's rank correlation with the value, strongest first."""
        ranks = self.members.dropna().rank()
        varied = [
            name
            for name in ranks
            if name not in OUTCOMES and min(ranks[name].nunique(), ranks["value"].nunique()) > 1
        ]
        links = pd.Series(
            {name: ranks[name].corr(ranks["value"]) for name in varied},
            dtype=float,
            name="correlation",
        )
        return links.sort_values(key=abs, ascending=False).rename_axis("parameter")

    @property
    def driver(self) -> str | None:
        """The first of the `drivers`."""
        return next(iter(self.drivers.index), None)

    @property
    def noise_correlation(self) -> float:
        """The rank correlation that chance alone gives any of the `drivers` one time in twenty."""
        freedom = int(self.members["value"].count()) - 2
        if freedom < 1:
            return 1.0
        # Spearman's correlation is tested by Student's t, with Bonferroni's share for each driver.
        t = scipy.stats.t.isf(CHANCE / 2 / max(len(self.drivers), 1), freedom)
        return float(t / (freedom + t**2) ** 0.5)

    @property
    def clear_drivers(self) -> list[str]:
        """The `drivers` that are more than noise, which is to say beyond `noise_correlation`."""
        drivers = self.drivers
        return list(drivers.index[drivers.abs() > self.noise_correlation])

    @property
    def kinds_range(self) -> float | None:
        """The range of the values across kinds of model, over the base value."""
        return None if self.kinds is None else _range(self.kinds["value"], self.base["value"])

    def _headline(self) -> dict[str, str]:
        values, draws = self.members["value"], self.draws
        low, high, realised = number(values.min()), number(values.max()), None
        if self.pi2 is not None:
            realised = f"{self.pi2:.1%} of {number(self.base['wealth_hedged'])}"
        figures = {
            "Value of the estimate": with_error(self.base["value"], self.base["standard_error"]),
            "π1, range of values": f"{self.pi1:.1%}, from {low} to {high}",
            "π2, range of realised profit": realised,
            "Range across kinds": None if self.kinds is None else f"{self.kinds_range:.1%}",
            "Drawn": self._drawn(),
            "Driven by": ", ".join(self.clear_drivers) or "no parameter by more than noise",
            f"Rejected of {draws['drawn']} draws": ", ".join(
                f"{n} {why}" for why, n in list(draws.items())[1:]
            ),
        }
        return {label: text for label, text in figures.items() if text}

    def _drawn(self) -> str:
        """The parameters that differ between the members, by the table that they are in."""
        names = [name for name in self.members if name not in OUTCOMES]
        tables = dict.fromkeys(name.split(".")[0] for name in names if "." in name)
        return f"{len(names)} parameters of {', '.join(tables)}" if tables else ", ".join(names)

    def _sections(self) -> Sections:
        tables = {
            "Quantiles over the members": self.quantiles,
            f"Rank correlation with the value, where up to {self.noise_correlation:.2f} is noise": (
                self.drivers.to_frame().assign(
                    beyond_noise=lambda t: t.index.isin(self.clear_drivers)
                )
            ),
            "Kinds of model": self.kinds,
            "Members": self.members.drop(columns="failed").rename(
                columns=lambda name: name.removeprefix("spot.")
            ),
        }
        return {
            caption: table for caption, table in tables.items() if table is not None and len(table)
        }

    def _drawings(self) -> Drawings:
        values, marks = self.members[["value"]].dropna(), {"estimate": self.base["value"]}
        drawings = {
            "values": lambda: plots.histograms("The members' values", "value", values, marks)
        }
        if self.driver:
            drawings["driver"] = self._draw_driver
            drawings["drivers"] = lambda: plots.bars(
                "Rank correlation with the value", "", self.drivers.to_frame()
            )
        if (kinds := self.kinds) is not None:
            table = (
                kinds["value"]
                .unstack("spikes")
                .rename(columns={False: "no spikes", True: "spikes"})
            )
            drawings["kinds"] = lambda: plots.bars(
                "Kinds of model", "value", table.set_axis(table.index.map(", ".join))
            )
        return drawings

    def _draw_driver(self) -> "Figure":
        figure, axes = plots.canvas(
            "The parameter that is most correlated with the value", str(self.driver), "value"
        )
        axes.plot(self.members[self.driver], self.members["value"], "o", label="members")
        axes.plot(self.base[str(self.driver)], self.base["value"], "*", ms=12, label="estimate")
        return plots.finish(figure, axes)

    def _content(self) -> dict[str, Any]:
        content = {
            name: getattr(self, name)
            for name in ("pi1", "pi2", "base", "draws", "driver", "drivers")
        }
        content |= {
            "clear_drivers": self.clear_drivers,
            "noise_correlation": self.noise_correlation,
        }
        content |= {"members": records(self.members), "quantiles": self.quantiles.to_dict()}
        return (
            content
            if self.kinds is None
            else content | {"kinds": records(self.kinds), "kinds_range": self.kinds_range}
        )


def _range(amounts: pd.Series, base: float) -> float:
    width = float(amounts.max() - amounts.min())
    return width / abs(base) if base else width and float("inf")
