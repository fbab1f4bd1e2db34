"""The kinds `spread` and `return`: the two joint models of the paper."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gasjax.calibration.fit import ModelFit, check_enough
from gasjax.calibration.joint import fit_joint
from gasjax.calibration.pairs import pair_up
from gasjax.calibration.settings import Settings
from gasjax.kinds.base import Kind, ModelTable, floats, scaled
from gasjax.kinds.joint_table import DEFAULT_PRESET, JointTable
from gasjax.kinds.presets import load_preset
from gasjax.market.history import History
from gasjax.models.base import PriceModel
from gasjax.models.joint.day_ahead import DayAhead
from gasjax.models.joint.futures import Gabillon
from gasjax.models.joint.garch import Garch
from gasjax.models.joint.model import JointModel
from gasjax.models.joint.spikes import Jumps, Spikes
from gasjax.models.joint.spot import ReturnSpot, SpotEquation, SpreadSpot
from gasjax.runtime.executor import Executor
from gasjax.schema import merged

DEFAULTS = {"traded": {"method": "joint", "max_persistence": 0.97, "start_variance": "filtered"}}
"""A fit's default settings, by timing. docs/reference/models.md gives the reasons."""


class Joint(Kind):
    table, replays, perturbs = JointTable, True, True
    equation: ClassVar[type[SpotEquation]]

    def build(self, table: dict[str, Any]) -> PriceModel:
        spot, spikes = table["spot"], None
        alpha, beta = (np.array(spot[key], float) for key in ("alpha", "beta"))
        garch = Garch(float(spot["omega"]), alpha, beta, spot.get("variance"))
        if table["spikes"]:
            sides = (table["spikes"][side] for side in ("up", "down"))
            up, down = (Jumps(**floats(j), months=tuple(sorted(set(j["months"])))) for j in sides)
            spikes = Spikes(float(table["spikes"]["decay"]), up, down)
        equation = self.equation(float(spot["a1"]), float(spot["a2"]), float(spot["a3"]), garch)
        day_ahead = DayAhead(**floats(table["cash"])) if table["cash"] else None
        futures = Gabillon(**floats(table["futures"]))
        return JointModel(futures, equation, spikes, table["match_curve"], day_ahead)

    def settings(self, given: dict[str, Any], model: ModelTable | None = None) -> Settings:
        own = {"cash": bool(model.filled()["cash"])} if model else {}
        return super().settings(DEFAULTS.get(str(given.get("timing")), {}) | own | given)

    def check(self, history: History, settings: Settings) -> None:
        nearby = self.equation.nearby
        check_enough(history, pair_up(history, settings.lag(history), nearby), nearby)

    def fit(
        self,
        executor: Executor,
        history: History,
        settings: Settings,
        model: ModelTable | None = None,
    ) -> ModelFit:
        own = model.filled() if model else load_preset(DEFAULT_PRESET)
        fit = fit_joint(executor, history, settings, self.equation, own["futures"])
        if model is None:
            return fit
        kept = {"match_curve": model.match_curve} | ({} if own["spikes"] else {"spikes": False})
        return replace(fit, table=fit.table | kept)

    def more_volatile(self, table: dict[str, Any], factor: float) -> dict[str, Any]:
        futures = scaled(table["futures"], factor, "sigma_short", "sigma_long")
        spot = scaled(table["spot"], factor**2, "omega", "variance")
        return merged(table, {"futures": futures, "spot": spot})

    def rivals(
        self, model: ModelTable, settings: Settings
    ) -> Iterator[tuple[dict[str, Any], ModelTable, Settings]]:
        """The other forms: both equations, by both estimators, with spikes and without."""
        choices = ("spread", "return"), ("joint", "two-stage"), (False, True)
        for kind, method, spikes in itertools.product(*choices):
            chosen = {"kind": kind, "method": method}
            yield (
                chosen | {"spikes": spikes},
                model.model_copy(update={"kind": kind, "spikes": spikes}),
                settings.model_copy(update=chosen | {"keep_spikes": False}),
            )


class Spread(Joint):
    equation = SpreadSpot


class Return(Joint):
    equation = ReturnSpot
