"""The tables inside `[model]`, for the paper's two kinds."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gasjax import limits
from gasjax.models.joint.spikes import season_days
from gasjax.models.table import Correlation, Speed, Volatility
from gasjax.schema import Flag, Integer, NonNegative, Number, Table, either

Lags: Any = either(
    NonNegative,
    Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=limits.GARCH_ORDER)],
    list,
    tuple,
    np.ndarray,
)


class FuturesTable(Table):
    sigma_short: Volatility | None = None
    """The volatility of a contract at expiry."""
    sigma_long: Volatility | None = None
    """The volatility of a contract that is far from its expiry."""
    decay: Speed | None = None
    """How fast the one gives way to the other, a year."""
    winter: Correlation | None = None
    """The size of the yearly wave in the first."""
    summer: Correlation | None = None
    """The size of the half-yearly one."""
    correlation: Correlation | None = None
    """The correlation of the two factors."""


class SpotTable(Table):
    a1: Correlation | None = None
    """The constant of the spot equation."""
    a2: Number | None = None
    """The memory of the spread, or under `return` the pull toward the prompt."""
    a3: Annotated[Number, Field(ge=-10, le=10)] | None = None
    """The weight of the first calendar spread, or under `return` of the prompt's return."""
    omega: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The constant of the GARCH variance."""
    alpha: Lags | None = None
    """The weight of the squared noise, or a list by lag."""
    beta: Lags | None = None
    """The weight of the last variance, or a list by lag."""
    variance: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The variance of the first day's noise. By default it is the long-run one."""


class CashTable(Table):
    correlation: Correlation | None = None
    """The correlation of spot's noise with the prompt's move to its next settlement."""
    echo: Correlation | None = None
    """The share of the last noise that is added to the next basis."""
    roll: Annotated[Number, Field(ge=-5, le=5)] | None = None
    """How much of a change of prompt spot does not follow."""
    weekend: Correlation | None = None
    """The amount that is added to log spot where one price covers several days."""


class JumpsTable(Table):
    intensity: NonNegative | None = None
    """Jumps in a calendar year."""
    mean: Annotated[Number, Field(ge=-5, le=5)] | None = None
    """The mean size of a jump in log spot."""
    std: Annotated[Number, Field(ge=0, le=3)] | None = None
    """The standard deviation of a jump in log spot."""
    months: (
        Annotated[tuple[Annotated[Integer, Field(ge=1, le=12)], ...], Field(max_length=12)] | None
    ) = None
    """The calendar months in which jumps happen, from 1 for January."""


class SpikesTable(Table):
    decay: Speed | None = None
    """How fast a spike fades, a year."""
    up: JumpsTable | None = None
    """Upward jumps."""
    down: JumpsTable | None = None
    """Downward jumps."""


SpikesChoice: Any = either(Flag, SpikesTable, dict, SpikesTable)
CashChoice: Any = either(Flag, CashTable, dict, CashTable)


def check_parameters(table: dict[str, Any]) -> None:
    """Refuse a filled table whose keys are each allowed, but not together."""
    futures = table["futures"]
    spot = table["spot"]
    if abs(futures["winter"]) + abs(futures["summer"]) >= 1:
        raise ValueError(
            "futures.winter and futures.summer could turn volatility negative. Keep their sizes' "
            "sum under 1"
        )
    persistence = np.sum(spot["alpha"]) + np.sum(spot["beta"])
    if persistence >= 1 - 1e-6:
        raise ValueError(
            f"spot.alpha + spot.beta is {persistence:.6g}, so the GARCH variance is explosive. "
            "Keep the sum under 1"
        )
    low, high = (-1, 1) if table["kind"] == "spread" else (0, 2)
    if not low < spot["a2"] < high:
        raise ValueError(
            f"spot.a2 is {spot['a2']:g}, so spot never returns to the prompt. "
            f"Keep it between {low} and {high}"
        )
    for side in ("up", "down") if table["spikes"] else ():
        jumps = table["spikes"][side]
        most = season_days(tuple(jumps["months"])) / 4 if jumps["months"] else 0
        if jumps["intensity"] > most:
            raise ValueError(
                f"spikes.{side}.intensity is {jumps['intensity']:g} jumps a year, and its months "
                f"hold at most {most:g}. Lower it, or add months"
            )
