"""The choices of a calibration."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from gasjax import limits
from gasjax.schema import Flag, Integer, Number, Table

Order = Annotated[Integer, Field(ge=1, le=limits.GARCH_ORDER)]
AS_TRADED = {"method": "joint", "max_persistence": 0.97, "start_variance": "filtered"}
"""The defaults under traded timing. docs/timing.md shows how they were chosen."""


class Settings(Table):
    kind: Literal["spread", "return", "factor", "three-factor"] = "spread"
    method: Literal["two-stage", "joint"] = "two-stage"
    timing: Literal["paper", "traded"] = "paper"
    garch: tuple[Order, Order] = (1, 1)
    """Lags of squared noise and of variance, in the order of the `arch` package."""
    max_persistence: Annotated[Number, Field(ge=0.5, le=0.99999)] = 0.999
    keep_spikes: Flag = False
    """Fit spot to all days, and so have no separate spikes."""
    cash: Flag = True
    """As traded, whether to fit the terms of the cash market."""
    start_variance: Literal["mean", "filtered"] = "mean"
    contracts: Annotated[Integer, Field(ge=2, le=120)] = 24

    @model_validator(mode="before")
    @classmethod
    def _defaults_as_traded(cls, data: Any) -> Any:
        traded = isinstance(data, dict) and data.get("timing") == "traded"
        return AS_TRADED | data if traded and "factor" not in str(data.get("kind")) else data

    @property
    def with_cash(self) -> bool:
        return self.cash and self.timing == "traded"
