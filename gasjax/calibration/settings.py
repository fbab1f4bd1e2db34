"""The choices of a calibration."""

from typing import Annotated, Literal

from pydantic import Field

from gasjax import limits
from gasjax.schema import Flag, Integer, Number, Table

Order = Annotated[Integer, Field(ge=1, le=limits.GARCH_ORDER)]


class Settings(Table):
    kind: Literal["spread", "return", "factor", "three-factor"] = "spread"
    method: Literal["two-stage", "joint"] = "two-stage"
    timing: Literal["paper", "traded"] = "paper"
    garch: tuple[Order, Order] = (1, 1)
    """Lags of squared noise and of variance, in the order of the `arch` package."""
    max_persistence: Annotated[Number, Field(ge=0.5, le=0.99999)] = 0.999
    keep_spikes: Flag = False
    """Fit spot to all days, and so have no separate spikes."""
    start_variance: Literal["mean", "filtered"] = "mean"
    contracts: Annotated[Integer, Field(ge=2, le=120)] = 24
