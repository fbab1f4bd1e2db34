"""The case file's `[model]` table, and the presets that fill it."""

import functools
import tomllib
from importlib import resources
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictStr, model_validator

from gasjax import limits
from gasjax.errors import InputError
from gasjax.models.spikes import season_days
from gasjax.schema import (
    Date,
    Flag,
    Integer,
    NonNegative,
    Number,
    Table,
    either,
    merged,
    nearest,
    validated,
)

DEFAULT_PRESET = "henry-hub-2007"
Kind = Literal["spread", "return", "factor", "three-factor"]
Timing = Literal["paper", "traded"]
Volatility = Annotated[Number, Field(ge=0, le=10)]
Speed = Annotated[Number, Field(ge=0, le=1e5)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
Lags: Any = either(
    NonNegative,
    Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=limits.GARCH_ORDER)],
    list,
    tuple,
    np.ndarray,
)
Speeds: Any = either(
    Speed,
    Annotated[tuple[Speed, ...], Field(min_length=1, max_length=limits.FACTORS)],
    list,
    tuple,
    np.ndarray,
)
Volatilities: Any = either(Volatility, Annotated[dict[Date, Volatility], Field(min_length=1)], dict)

KEYS = {
    "spread": ("futures", "spot"),
    "return": ("futures", "spot"),
    "factor": ("mean_reversion", "volatility", "correlation"),
    "three-factor": (
        "mean_reversion",
        "spot_volatility",
        "long_term_volatility",
        "seasonal_volatility",
    ),
}


class FuturesTable(Table):
    sigma_short: Volatility | None = None
    sigma_long: Volatility | None = None
    decay: Speed | None = None
    winter: Correlation | None = None
    summer: Correlation | None = None
    correlation: Correlation | None = None


class SpotTable(Table):
    a1: Correlation | None = None
    a2: Number | None = None
    a3: Annotated[Number, Field(ge=-10, le=10)] | None = None
    omega: Annotated[Number, Field(ge=0, le=1)] | None = None
    alpha: Lags | None = None
    beta: Lags | None = None
    variance: Annotated[Number, Field(ge=0, le=1)] | None = None


class CashTable(Table):
    correlation: Correlation | None = None
    echo: Correlation | None = None
    roll: Annotated[Number, Field(ge=-5, le=5)] | None = None
    weekend: Correlation | None = None


class JumpsTable(Table):
    intensity: NonNegative | None = None
    mean: Annotated[Number, Field(ge=-5, le=5)] | None = None
    std: Annotated[Number, Field(ge=0, le=3)] | None = None
    months: (
        Annotated[tuple[Annotated[Integer, Field(ge=1, le=12)], ...], Field(max_length=12)] | None
    ) = None


class SpikesTable(Table):
    decay: Speed | None = None
    up: JumpsTable | None = None
    down: JumpsTable | None = None


SpikesChoice: Any = either(Flag, SpikesTable, dict, SpikesTable)
CashChoice: Any = either(Flag, CashTable, dict, CashTable)


class ModelTable(Table):
    """As the user gave it. `filled` has every parameter."""

    kind: Kind
    preset: StrictStr | None = None
    spikes: SpikesChoice | None = None
    match_curve: Flag = False
    timing: Timing = "paper"
    futures: FuturesTable | None = None
    spot: SpotTable | None = None
    cash: CashChoice | None = None
    mean_reversion: Speeds | None = None
    volatility: (
        Annotated[tuple[Volatilities, ...], Field(min_length=1, max_length=limits.FACTORS)] | None
    ) = None
    correlation: tuple[tuple[Correlation, ...], ...] | None = None
    spot_volatility: Volatility | None = None
    long_term_volatility: Volatility | None = None
    seasonal_volatility: Volatility | None = None

    @property
    def joint(self) -> bool:
        return self.kind in ("spread", "return")

    @model_validator(mode="after")
    def _check(self) -> Self:
        foreign = {key for keys in KEYS.values() for key in keys} - set(KEYS[self.kind])
        for key in sorted(foreign | (set() if self.joint else {"preset", "spikes", "cash"})):
            if getattr(self, key) is not None and getattr(self, key) is not False:
                raise ValueError(f'{key} is no part of the kind "{self.kind}". Remove it')
        if self.cash and self.timing != "traded":
            raise ValueError('cash belongs to the timing "traded". Set that, or remove it')
        (_check_joint if self.joint else _check_factors)(self.filled())
        return self

    def filled(self) -> dict[str, Any]:
        """The table with the preset's values wherever it gives none."""
        given = self.model_dump(exclude_none=True, exclude={"preset"})
        if not self.joint:
            return given
        preset = load_preset(self.preset or DEFAULT_PRESET)
        timed = preset[self.timing]
        base = {"futures": preset["futures"], "spot": timed[self.kind], "spikes": timed["spikes"]}
        base["cash"] = timed["cash"][self.kind] if "cash" in timed else False
        if {"omega", "alpha", "beta"} <= set(given.get("spot", ())):
            # The preset's first variance belongs to its own GARCH parameters.
            base["spot"] = {key: value for key, value in base["spot"].items() if key != "variance"}
        return merged(base, {k: v for k, v in given.items() if v is not True or k not in base})

    def assumed(self) -> tuple[str, ...]:
        """A warning where the default preset stands in without having been asked for."""
        given, full = self.model_dump(exclude_none=True), self.filled()
        parts = [
            key
            for key in ("futures", "spot", "spikes", "cash")
            if self.joint and self.preset is None and given.get(key, False) != full[key]
        ]
        listed = ", ".join(f"model.{key}" for key in parts)
        return (
            (f"No preset is named, so {DEFAULT_PRESET} fills what {listed} leave out.",)
            if parts
            else ()
        )


def preset_names() -> list[str]:
    folder = resources.files("gasjax") / "data" / "presets"
    return sorted(entry.name.removesuffix(".toml") for entry in folder.iterdir())


@functools.cache
def load_preset(name: str) -> dict[str, Any]:
    if name not in preset_names():
        raise ValueError(f"preset {name[:40]!r} does not exist. {nearest(name, preset_names())}")
    return tomllib.loads(
        (resources.files("gasjax") / "data" / "presets" / f"{name}.toml").read_text("utf-8")
    )


def _check_joint(table: dict[str, Any]) -> None:
    futures, spot = table["futures"], table["spot"]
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


def _check_factors(table: dict[str, Any]) -> None:
    count = np.size(table.get("mean_reversion", ()))
    for key in KEYS[table["kind"]]:
        if key not in table and (key != "correlation" or count > 1):
            raise ValueError(f'{key} is missing. The kind "{table["kind"]}" needs it')
    if table["kind"] == "three-factor":
        if np.ndim(table["mean_reversion"]):
            raise ValueError(
                "mean_reversion is a list. Give one number, that of the short-term factor"
            )
        return
    rows = table.get("correlation", ((1,),))
    if {len(table["volatility"]), len(rows), *map(len, rows)} != {count}:
        raise ValueError(
            f"mean_reversion has {count} factor(s). Give as many volatilities, and a correlation "
            f"of {count} rows of {count}"
        )
    matrix = np.array(rows, float)
    if not np.allclose(matrix, matrix.T, atol=1e-9) or not np.allclose(
        matrix.diagonal(), 1, atol=1e-9
    ):
        raise ValueError("correlation must be symmetric, with ones on its diagonal")
    if np.linalg.eigvalsh(matrix)[0] < -1e-9:
        raise ValueError(
            "correlation is not positive semi-definite: no factors can have it. Weaken the "
            "largest entries"
        )


def admissible(table: dict[str, Any]) -> bool:
    """Whether a case file could have this model."""
    try:
        validated(ModelTable, table)
    except InputError:
        return False
    return True
