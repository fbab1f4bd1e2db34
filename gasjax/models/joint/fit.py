"""The whole fit of a joint model: futures, spot, spikes and the day-ahead market."""

from dataclasses import dataclass
from typing import Any

import jax

from gasjax.calibration.curve import fullest_returns
from gasjax.calibration.fit import Draw, ModelFit, Neighbours
from gasjax.calibration.pairs import pair_up
from gasjax.calibration.settings import Settings
from gasjax.market.history import History
from gasjax.market.timing import TIMINGS
from gasjax.models.joint.fit_day_ahead import fit_correlation, fit_weekend
from gasjax.models.joint.fit_futures import fit_gabillon
from gasjax.models.joint.fit_spikes import SpikeFit, fit_spikes, spike_signs
from gasjax.models.joint.fit_spot import SpotFit, filtered, fit_spot
from gasjax.models.joint.spot import SpotEquation
from gasjax.runtime.executor import Executor
from gasjax.schema import merged

STATIONARY = 0.999


@dataclass
class JointNeighbours(Neighbours):
    spot: SpotFit
    spikes: SpikeFit | None
    filters_variance: bool
    """Whether the first variance is the last one filtered, and not the window's mean."""

    def __post_init__(self) -> None:
        self.likelihood = self.spot.likelihood
        # A lower cap is a choice of estimate. The data allow the models above it, so they count.
        self.highest = max(self.spot.likelihood.cap, STATIONARY)

    def table(self, base: dict[str, Any], draw: Draw) -> dict[str, Any] | None:
        if self.derived(draw).get("spot.persistence", 0) > self.highest + 1e-9:
            return None
        table = base | {"spot": self.spot.table(draw.get("spot"))}
        if base["cash"]:
            table["cash"] = base["cash"] | self.spot.cash_table(draw.get("spot"))
        if "futures" in draw:
            table["futures"] = dict(zip(base["futures"], draw["futures"].tolist(), strict=False))
        if self.spikes and "spikes" in draw:
            table["spikes"] = self.spikes.table(draw["spikes"])
        return table

    def with_own_state(
        self, executor: Executor, table: dict[str, Any], draw: Draw
    ) -> dict[str, Any]:
        if not (self.filters_variance and "spot" in draw):
            return table
        _, _, latest = jax.device_get(executor(filtered, self.likelihood, draw["spot"]))
        return merged(table, {"spot": {"variance": float(latest)}})

    def derived(self, draw: Draw) -> dict[str, float]:
        if "spot" not in draw:
            return {}
        return {"spot.persistence": self.spot.likelihood.persistence(draw["spot"])}

    def warnings(self, draw: Draw) -> tuple[str, ...]:
        if self.derived(draw).get("spot.persistence", 0) < self.highest - 1e-6:
            return ()
        return (
            f"Persistence is at {self.highest:g}, above which spot has no useful mean. Members can "
            "only lie below it, so the range is one-sided in it.",
        )


def fit_joint(
    executor: Executor,
    history: History,
    settings: Settings,
    equation: type[SpotEquation],
    spare: dict[str, float],
) -> ModelFit:
    """`spare` are the futures parameters to keep where the history cannot give them."""
    returns, lack = fullest_returns(history, settings.contracts)
    curve = None if lack else fit_gabillon(executor, returns)
    pairs = pair_up(history, settings.lag(history), equation.nearby)
    spikes = None if settings.keep_spikes else fit_spikes(pairs)
    spiked = (spike_signs(pairs) != 0) & (spikes is not None)
    day_ahead = {}
    if settings.day_ahead:
        day_ahead["weekend"], pairs = fit_weekend(history.hub, pairs, spiked)
    spot = fit_spot(executor, pairs, spiked, equation, settings)
    if day_ahead:
        day_ahead["correlation"] = fit_correlation(history, spot)
    table = {
        "kind": settings.kind,
        "timing": settings.timing,
        "futures": {key: curve.fit[f"futures.{key}"] for key in spare} if curve else spare,
        "spot": spot.table(),
        "spikes": spikes.table() if spikes else False,
    }
    if TIMINGS[settings.timing].day_ahead:
        outside = {name: fit[f"cash.{name}"] for name, fit in day_ahead.items()}
        table["cash"] = outside | spot.cash_table() or False
    parts = {"futures": curve, "spot": spot, "spikes": spikes}
    unfitted = f"{lack} The futures parameters are NOT fitted; the preset's are kept."
    return ModelFit(
        table=table,
        fits={name: part.fit for name, part in parts.items() if part} | day_ahead,
        days=spot.days,
        residuals=spot.residuals,
        variances=spot.variances,
        notes=(unfitted,) if lack else (),
        curve=curve,
        spike_days=spikes.days_by_month if spikes else None,
        spot_figures={
            "persistence": spot.likelihood.persistence(spot.fit.estimates),
            "first_variance": spot.likelihood.first_variance,
        },
        method=settings.method,
        neighbours=JointNeighbours(spot, spikes, settings.start_variance == "filtered"),
    )
