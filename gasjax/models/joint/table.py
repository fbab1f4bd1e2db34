"""The kinds `spread` and `return`: the two joint models of the paper."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import StrictStr, model_validator

from gasjax.calibration.fit import ModelFit, check_enough
from gasjax.calibration.pairs import pair_up
from gasjax.calibration.settings import Settings
from gasjax.market.history import History
from gasjax.market.hub import Hub
from gasjax.market.hubs import DEFAULT_HUB
from gasjax.models.base import PriceModel
from gasjax.models.joint.day_ahead import DayAhead
from gasjax.models.joint.fit import fit_joint
from gasjax.models.joint.futures import Gabillon
from gasjax.models.joint.garch import Garch
from gasjax.models.joint.keys import (
    CashChoice,
    FuturesTable,
    SpikesChoice,
    SpotTable,
    check_parameters,
)
from gasjax.models.joint.model import JointModel
from gasjax.models.joint.spikes import Jumps, JumpSpikes
from gasjax.models.joint.spot import ReturnSpot, SpotEquation, SpreadSpot
from gasjax.models.parameters import nested
from gasjax.models.presets import load_preset
from gasjax.models.table import USE_DESK, ModelTable, Rival, Standing, floats
from gasjax.runtime.executor import Executor
from gasjax.schema import merged, validated

DEFAULT_PRESET = "henry-hub-2007"
EQUATIONS: dict[str, type[SpotEquation]] = {"spread": SpreadSpot, "return": ReturnSpot}
DEFAULTS = {"traded": {"method": "joint", "max_persistence": 0.97, "start_variance": "filtered"}}
"""A fit's default settings, by timing. docs/reference/models.md gives the reasons."""


class JointTable(ModelTable):
    kind: Literal["spread", "return"]
    preset: StrictStr | None = None
    """Fills whatever is not given. By default `henry-hub-2007`, with a warning."""
    spikes: SpikesChoice | None = None
    """Spikes in spot, which are on by default. Give `false`, or a table."""
    futures: FuturesTable | None = None
    """The monthly contracts."""
    spot: SpotTable | None = None
    """The spot equation."""
    cash: CashChoice | None = None
    """The day-ahead market. On by default as traded. `false`, or a table."""

    from_paper: ClassVar[bool] = True
    risk_settings: ClassVar[dict[str, Any]] = {"method": "joint"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cash and self.timing != "traded":
            raise ValueError('cash belongs to the timing "traded". Set that, or remove it')
        check_parameters(self.filled())
        return self

    def filled(self, hub: str = DEFAULT_HUB) -> dict[str, Any]:
        given = self.model_dump(exclude_none=True, exclude={"preset"})
        preset = load_preset(__package__, self.preset or DEFAULT_PRESET)
        timed = preset[self.timing]
        base = {"futures": preset["futures"], "spot": timed[self.kind], "spikes": timed["spikes"]}
        base["cash"] = timed["cash"][self.kind] if "cash" in timed else False
        if {"omega", "alpha", "beta"} <= set(given.get("spot", ())):
            # The preset's first variance belongs to its own GARCH parameters.
            base["spot"] = {key: value for key, value in base["spot"].items() if key != "variance"}
        return merged(base, {k: v for k, v in given.items() if v is not True or k not in base})

    def assumed(self, hub: str = DEFAULT_HUB) -> tuple[str, ...]:
        given = self.model_dump(exclude_none=True)
        full = self.filled()
        parts = ("futures", "spot", "spikes", "cash") if self.preset is None else ()
        listed = ", ".join(f"model.{key}" for key in parts if given.get(key, False) != full[key])
        found = [f"No preset is named, so {DEFAULT_PRESET} fills what {listed} leave out."] * bool(
            listed
        )
        if hub != DEFAULT_HUB and (listed or self.preset):
            found.append(f"The preset is fitted to Henry Hub, and the case's hub is {hub}.")
        return tuple(found)

    def preset_at(self, hub: str) -> str | None:
        return self.preset

    def build(self, hub: str = DEFAULT_HUB) -> PriceModel:
        table = self.filled()
        spikes = None
        if table["spikes"]:
            sides = (table["spikes"][side] for side in ("up", "down"))
            up, down = (Jumps(**floats(j), months=tuple(sorted(set(j["months"])))) for j in sides)
            spikes = JumpSpikes(float(table["spikes"]["decay"]), up, down)
        spot = table["spot"]
        alpha, beta = (np.array(spot[key], float) for key in ("alpha", "beta"))
        garch = Garch(float(spot["omega"]), alpha, beta, spot.get("variance"))
        equation = EQUATIONS[self.kind](
            float(spot["a1"]), float(spot["a2"]), float(spot["a3"]), garch
        )
        day_ahead = DayAhead(**floats(table["cash"])) if table["cash"] else None
        futures = Gabillon(**floats(table["futures"]))
        return JointModel(futures, equation, spikes, table["match_curve"], day_ahead)

    @classmethod
    def keys_of(cls, model: PriceModel) -> dict[str, Any] | None:
        kinds = {equation: kind for kind, equation in EQUATIONS.items()}
        if type(model) is not JointModel or type(model.spot) not in kinds:
            return None
        keys: dict[str, Any] = {"spikes": False, "cash": False} | nested(model)
        keys["spot"] |= keys["spot"].pop("garch")
        for side in ("up", "down") if model.spikes else ():
            keys["spikes"][side]["months"] = getattr(model.spikes, side).months
        if model.cash:
            keys["timing"] = "traded"
        return keys | {"kind": kinds[type(model.spot)], "match_curve": model.match_curve}

    def fit_settings(self, given: dict[str, Any]) -> Settings:
        return validated(Settings, DEFAULTS.get(str(given.get("timing")), {}) | given)

    def refit_choices(self) -> dict[str, Any]:
        return super().refit_choices() | {"cash": bool(self.filled()["cash"])}

    def check_fit(self, history: History, settings: Settings) -> None:
        nearby = EQUATIONS[self.kind].nearby
        check_enough(history, pair_up(history, settings.lag(history), nearby), nearby)

    def fit(self, executor: Executor, history: History, settings: Settings) -> ModelFit:
        own = self.filled()
        fit = fit_joint(executor, history, settings, EQUATIONS[self.kind], own["futures"])
        kept = {"match_curve": True} if self.match_curve else {}
        kept |= {} if own["spikes"] else {"spikes": False}
        return replace(fit, table=fit.table | kept)

    def rivals(self, settings: Settings) -> Iterator[Rival]:
        """Both equations, by both estimators, with spikes and without."""
        choices = EQUATIONS, ("joint", "two-stage"), (False, True)
        for kind, method, spikes in itertools.product(*choices):
            chosen = {"kind": kind, "method": method}
            yield Rival(
                chosen | {"spikes": spikes},
                self.model_copy(update={"kind": kind, "spikes": spikes}),
                settings.model_copy(update=chosen | {"keep_spikes": False}),
            )

    def standing(self, hub: Hub, implied: bool) -> Standing:
        return Standing(None, f"The paper's models are for reproducing it. {USE_DESK}")
