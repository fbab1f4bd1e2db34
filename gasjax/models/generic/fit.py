"""Fits the declared parameters of a model, and follows its state through a history."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gasjax.calibration.fit import (
    FEWEST_ROWS,
    Draw,
    ModelFit,
    Neighbours,
    States,
    TooLittleData,
)
from gasjax.calibration.likelihood import Fit
from gasjax.calibration.scaled import maximise_scaled
from gasjax.calibration.settings import Settings
from gasjax.errors import InputError
from gasjax.market.days import Days
from gasjax.market.history import History, extent_of
from gasjax.market.timing import TIMINGS, Timing
from gasjax.models.base import PriceModel
from gasjax.models.filtering import Update
from gasjax.models.generic.likelihood import (
    GenericLikelihood,
    on_one_path,
    remembers,
    through_history,
)
from gasjax.models.generic.stretches import Stretches, stretches_of
from gasjax.models.parameters import Parameters, nested
from gasjax.runtime.executor import Executor

CONTRACTS = 12
"""The months of each day's curve that a model is shown, unless a fit's settings say otherwise."""
AT_THE_END = 0.05
"""An estimate rests on an end of its range if it is within this many standard errors of it."""


def fit_generic(
    executor: Executor, model: PriceModel, history: History, settings: Settings
) -> ModelFit:
    """Maximum likelihood, starting from the model's own parameters."""
    name = type(model).__name__
    declared = Parameters.of(model)
    if type(model).update is PriceModel.update:
        raise InputError(
            f'{name} has no update method, which a fit needs for its likelihood. See "A model of '
            'your own" in the manual.'
        )
    if not declared.leaves:
        raise InputError(
            f"{name} declares no parameter, so there is nothing to fit. Declare each with its "
            "range, as in speed: float = gasjax.parameter(0.1, 500)."
        )
    stretches, dates = stretches_of(history, model, TIMINGS[settings.timing], settings.contracts)
    if stretches is None or len(dates) < FEWEST_ROWS:
        raise TooLittleData(
            f"The history has too little data: {len(dates)} days with spot and a curve, where at "
            f"least {FEWEST_ROWS} are needed. Use a longer window. It has {extent_of(history)}."
        )
    around = GenericNeighbours(GenericLikelihood(model, stretches, declared), dates)
    around.check_start(executor)
    values = zip(declared.ranges, declared.values(model), strict=True)
    start = [allowed.free(value) for allowed, value in values]
    fit = maximise_scaled(executor, around.likelihood, start, declared.names, len(dates), name)
    for key in np.array(declared.names)[fit.robust.diagonal() == 0][:1]:
        raise InputError(
            f"{name}.{key}: has no effect on the log density of update, so prices cannot tell it. "
            "Use it there, or make it a plain field."
        )
    fitted = declared.put(model, fit.estimates)
    updates = _updates(executor, fitted, stretches)
    if not np.isfinite(updates.noise).all():
        raise InputError(f"{name}.update: gives a noise that is not finite. Check its formula.")
    return ModelFit(
        table={"kind": settings.kind, "timing": settings.timing}
        | _keys(fitted, updates, len(dates) - 1),
        fits={"spot": fit},
        days=dates,
        residuals=np.asarray(updates.noise)[: len(dates), 0],
        variances=np.ones(len(dates)),
        notes=_doubts(name, declared, fit),
        neighbours=around,
    )


def _updates(executor: Executor, model: PriceModel, stretches: Stretches) -> Update:
    return jax.device_get(executor(through_history, model, stretches))


def _keys(model: PriceModel, updates: Update, row: int) -> dict[str, Any]:
    """The keys of the model as it stands after one row of its updates."""
    state = jax.tree.map(lambda leaf: leaf[row], updates.state)
    return nested(model.resumed(on_one_path(state)))


def _doubts(name: str, declared: Parameters, fit: Fit) -> tuple[str, ...]:
    errors = np.sqrt(fit.covariance.diagonal())
    rows = zip(declared.names, declared.ranges, fit.estimates, errors, strict=True)
    return tuple(
        f"{name}.{key} rests on the end of its range, at {end:g}. The prices may ask for more than "
        "that range allows."
        for key, allowed, estimate, error in rows
        for end in allowed
        if abs(estimate - end) < min(AT_THE_END * error, 1e-3 * (allowed.high - allowed.low))
    )


@dataclass
class GenericNeighbours(Neighbours):
    likelihood: GenericLikelihood
    dates: Days

    def check_start(self, executor: Executor) -> None:
        """Refuse a likelihood that gives the search nowhere to go from."""
        model = self.likelihood.model
        rows = _updates(executor, model, self.likelihood.stretches).log_density
        for row in np.flatnonzero(~np.isfinite(rows))[:1]:
            raise InputError(
                f"{type(model).__name__}.update: gives a log density of {rows[row, 0]} on "
                f"{self.dates[row]}, at the parameters given. Check its formula, or start from "
                "others."
            )

    def _model(self, draw: Draw) -> PriceModel:
        given = self.likelihood.model
        return self.likelihood.declared.put(given, draw["spot"]) if "spot" in draw else given

    def table(self, base: dict[str, Any], draw: Draw) -> dict[str, Any]:
        return base | nested(self._model(draw)) if "spot" in draw else base

    def with_own_state(
        self, executor: Executor, table: dict[str, Any], draw: Draw
    ) -> dict[str, Any]:
        model = self._model(draw)
        if "spot" not in draw or not remembers(model):
            return table
        updates = _updates(executor, model, self.likelihood.stretches)
        return table | _keys(model, updates, len(self.dates) - 1)


@dataclass(frozen=True)
class GenericStates(States):
    """A model's state after each cash price of a history, filtered from that history's start."""

    model: PriceModel
    dates: Days
    updates: Update

    @classmethod
    def of(
        cls, executor: Executor, model: PriceModel, history: History, timing: Timing
    ) -> "GenericStates | None":
        stretches, dates = stretches_of(history, model, timing, CONTRACTS)
        return stretches and cls(model, dates, _updates(executor, model, stretches))

    def on(self, quoted: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        """The morning's own cash price counts, if the history has it."""
        row = int(np.searchsorted(self.dates, quoted, "right")) - 1
        return _keys(self.model, self.updates, row) if row >= 0 else {}
