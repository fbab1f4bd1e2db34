"""The kinds `factor` and `three-factor`: lognormal factors around the curve."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gasjax import limits
from gasjax.calibration.fit import ModelFit, check_enough
from gasjax.calibration.pairs import pair_up
from gasjax.calibration.settings import Settings
from gasjax.market.history import History
from gasjax.market.hubs import DEFAULT_HUB
from gasjax.models.base import PriceModel
from gasjax.models.factor.fit import fit_factors
from gasjax.models.factor.model import FactorModel, ThreeFactorModel
from gasjax.models.parameters import nested
from gasjax.models.table import (
    Correlation,
    ModelTable,
    Speed,
    Volatility,
    refuse_others,
)
from gasjax.runtime.executor import Executor
from gasjax.schema import Date, either, validated

EachFactor = Field(min_length=1, max_length=limits.FACTORS)
Speeds: Any = either(Speed, Annotated[tuple[Speed, ...], EachFactor], list, tuple, np.ndarray)
Volatilities: Any = either(Volatility, Annotated[dict[Date, Volatility], Field(min_length=1)], dict)


class LognormalTable(ModelTable):
    """What the two kinds share, which is their fit."""

    def fit_settings(self, given: dict[str, Any]) -> Settings:
        return validated(Settings, given)

    def check_fit(self, history: History, settings: Settings) -> None:
        refuse_others(settings, {"contracts", "timing"})
        check_enough(history, pair_up(history, settings.lag(history), 1), 1)

    def fit(self, executor: Executor, history: History, settings: Settings) -> ModelFit:
        return fit_factors(executor, history, settings, seasonal=self.kind == "three-factor")


class FactorTable(LognormalTable):
    kind: Literal["factor"]
    mean_reversion: Speeds
    """Each factor's rate of mean reversion, a year."""
    volatility: Annotated[tuple[Volatilities, ...], EachFactor]
    """Each factor's volatility: a number, or a table by date."""
    correlation: tuple[tuple[Correlation, ...], ...] | None = None
    """The factors' matrix."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = np.size(self.mean_reversion)
        rows = self.correlation or ((1,),)
        if count > 1 and self.correlation is None:
            raise ValueError('correlation is missing. The kind "factor" needs it')
        if {len(self.volatility), len(rows), *map(len, rows)} != {count}:
            raise ValueError(
                f"mean_reversion has {count} factor(s). Give as many volatilities, and a "
                f"correlation of {count} rows of {count}"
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
        return self

    def build(self, hub: str = DEFAULT_HUB) -> PriceModel:
        volatilities = []
        dates = []
        for given in self.volatility:
            days = sorted(given) if isinstance(given, dict) else None
            volatilities.append(np.array([given[day] for day in days] if days else given, float))
            dates.append(np.array(days, "M8[D]").astype(int) if days else None)
        return FactorModel(
            np.atleast_1d(np.array(self.mean_reversion, float)),
            tuple(volatilities),
            np.array(self.correlation or [[1]], float),
            tuple(dates),
        )

    @classmethod
    def keys_of(cls, model: PriceModel) -> dict[str, Any] | None:
        if type(model) is not FactorModel:
            return None
        volatilities = [np.asarray(each).tolist() for each in model.volatility]
        for factor, dates in enumerate(model.volatility_dates or ()):
            if dates is not None:
                days = np.asarray(dates, int).astype("M8[D]").tolist()
                volatilities[factor] = dict(zip(days, volatilities[factor], strict=True))
        # The model reads only the lower triangle.
        lower = np.tril(model.correlation, -1)
        return {
            "kind": "factor",
            "mean_reversion": np.asarray(model.mean_reversion).tolist(),
            "volatility": volatilities,
            "correlation": (lower + lower.T + np.eye(len(lower))).tolist(),
        }


class ThreeFactorTable(LognormalTable):
    kind: Literal["three-factor"]
    mean_reversion: Speed
    """The short-term factor's rate of mean reversion, a year."""
    spot_volatility: Volatility
    """The volatility of the short-term factor."""
    long_term_volatility: Volatility
    """The volatility of the factor that moves all months alike."""
    seasonal_volatility: Volatility
    """The volatility of the factor that moves winter against summer."""

    @field_validator("mean_reversion", mode="before")
    @classmethod
    def _one(cls, given: Any) -> Any:
        if isinstance(given, list | tuple):
            raise ValueError("is a list. Give one number, that of the short-term factor")
        return given

    def build(self, hub: str = DEFAULT_HUB) -> PriceModel:
        own = ThreeFactorTable.model_fields.keys() - ModelTable.model_fields.keys()
        return ThreeFactorModel(**{key: float(getattr(self, key)) for key in own})

    @classmethod
    def keys_of(cls, model: PriceModel) -> dict[str, Any] | None:
        return {"kind": "three-factor"} | nested(model) if type(model) is ThreeFactorModel else None
