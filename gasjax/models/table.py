"""A case's `[model]` table. Every study reaches its model through this interface."""

import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, StrictStr

from gasjax.calibration.fit import ModelFit, States, check_enough, float64_executor
from gasjax.calibration.pairs import pair_up
from gasjax.calibration.settings import Settings
from gasjax.errors import InputError
from gasjax.market.history import History
from gasjax.market.hub import Hub
from gasjax.market.hubs import DEFAULT_HUB
from gasjax.market.timing import TIMINGS, TimingName
from gasjax.models.base import PriceModel
from gasjax.models.generic.fit import CONTRACTS, GenericStates, fit_generic
from gasjax.models.generic.likelihood import remembers
from gasjax.runtime.executor import Executor
from gasjax.schema import Flag, Number, Table, validated

Volatility = Annotated[Number, Field(ge=0, le=10)]
Speed = Annotated[Number, Field(ge=0, le=1e5)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
CHOICES = {"kind", "preset", "timing", "match_curve", "location"}
"""The keys that choose among models, where all others give parameters or a state."""
USE_DESK = 'To bid or to trade, use kind = "desk" under [model].'


class Record(NamedTuple):
    """What hedged leases earned after costs under a model, for fast storage and for slow."""

    model: str
    """The model that was tested, in words."""
    years: str
    ratios: tuple[float, float]
    """What was earned over intrinsic value, divided by what was predicted."""
    below_range: tuple[int, int]
    """The percent of the leases that ended below their 90% range."""
    caveats: tuple[str, ...] = ()
    summer_ratio: float | None = None
    """The ratio of leases with no month from December to March, if that is known to be lower."""


class Standing(NamedTuple):
    """How a model has done at a hub, if that is known, and what a user should do about it."""

    record: Record | None
    advice: str


NO_RECORD = Standing(None, f"This model has no record. {USE_DESK}")


class Rival(NamedTuple):
    """Another form of a model, which model risk can fit and value beside it."""

    labels: dict[str, Any]
    table: "ModelTable"
    settings: Settings


class ModelTable(Table):
    """The case file's `[model]` table, as the user gave it. Each kind adds its own keys.

    A kind needs only `build`. Its model's `update` and declared ranges then give it every study.
    """

    kind: StrictStr
    """The name of the kind of model."""
    match_curve: Flag = False
    """Scale spot so that each month's mean is that month's price. Only `spread` and `return` need
    it."""
    timing: TimingName = "paper"
    """When prices move, and what a decision sees."""
    location: Annotated[StrictStr, Field(max_length=60)] | None = None
    """The place to whose cash prices it was fitted, if that is not the hub."""
    from_paper: ClassVar[bool] = False
    """Whether it is one of the paper's models, whose reports show the paper's own hedges."""
    risk_settings: ClassVar[dict[str, Any]] = {}
    """The settings that a fit must have for model risk to draw around it."""

    # From keys to a model, and back.

    def build(self, hub: str = DEFAULT_HUB) -> PriceModel:
        """The model that the table describes, with its parameters and its state."""
        raise NotImplementedError(f"{type(self).__name__} has no build method.")

    @classmethod
    def keys_of(cls, model: PriceModel) -> dict[str, Any] | None:
        """The keys that `build` would turn into this model, or None if it is of another kind."""
        return None

    def with_keys(self, keys: dict[str, Any]) -> Self:
        """A checked table of the same kind that has these keys and no others."""
        return self.model_validate(keys)

    def filled(self, hub: str = DEFAULT_HUB) -> dict[str, Any]:
        """The table with every parameter, taken from a preset where none is given."""
        return self.model_dump(exclude_none=True)

    def preset_at(self, hub: str) -> str | None:
        """The name of the preset that a report should say was used."""
        return None

    def assumed(self, hub: str = DEFAULT_HUB) -> tuple[str, ...]:
        """Warnings of what was filled in without having been asked for."""
        return ()

    def check_storable(self) -> None:
        """Refuse to be written to a file that could not be read back."""

    # How the model reads a curve.

    @property
    def usual_shape(self) -> str:
        """The shape of the daily curve, `flat` or `smooth`, where the market names none."""
        return "flat"

    @property
    def whole_balance(self) -> bool:
        """Whether a quote for the balance of the month is a mean that has today's gas in it."""
        return False

    # Fitting.

    def fit_settings(self, given: dict[str, Any]) -> Settings:
        """The checked settings of a fit, with this kind's defaults."""
        return validated(Settings, {"contracts": CONTRACTS} | given)

    def refit_choices(self) -> dict[str, Any]:
        """The settings under which a new fit keeps the choices that this table has made."""
        return {"kind": self.kind, "timing": self.timing}

    def check_fit(self, history: History, settings: Settings) -> None:
        """Refuse, without starting the device, what cannot be fitted."""
        refuse_others(settings, {"contracts", "timing"})
        check_enough(history, pair_up(history, settings.lag(history), 1), 1, still_curve=True)

    def fit(self, executor: Executor, history: History, settings: Settings) -> ModelFit:
        """Estimate the parameters, and filter the state to the history's last day.

        By default this maximises the likelihood of the model's `update`, starting from the table's
        own keys. Those must then be named as the model's fields are.
        """
        for key in (key for key in type(self).model_fields if not hasattr(self, key)):
            raise InputError(f'kind: "{self.kind}" has no default for {key} to start a fit from.')
        return fit_generic(executor, self.build(history.hub.name), history, settings)

    def rivals(self, settings: Settings) -> Iterator[Rival]:
        """The forms of the model that `model_risk(kinds=True)` compares."""
        return iter(())

    # The state, from day to day.

    def follow(self, history: History, fitted_to: dt.date | None) -> States | None:
        """The state on each morning of a history. None means that today's prices tell all of it."""
        model = self.build(history.hub.name)
        if not remembers(model):
            return None
        return GenericStates.of(float64_executor(None), model, history, TIMINGS[self.timing])

    @property
    def forecasts_cash(self) -> bool:
        """Whether the table has a forecast of some day's cash price, which `after_cash` needs."""
        return False

    def after_cash(
        self, hub: str, dealt: dt.date, cash: float, forward: float | None
    ) -> dict[str, Any]:
        """The changes that today's cash price makes to the table.

        `cash` is that price over the prompt's, and `forward` is today's daily forward likewise.
        Before the lease there is none.
        """
        return {}

    # What reports say of it.

    def usual_volatility(self, hub: str) -> str | None:
        """Where today's volatility comes from if the market gives none, in words."""
        return None

    def standing(self, hub: Hub, implied: bool) -> Standing:
        """The model's record at a hub. `implied` says whether the market gives volatilities."""
        return NO_RECORD


def floats(table: dict[str, Any]) -> dict[str, float]:
    """The numbers of a table. Floats are traced, where whole numbers would select a program."""
    return {key: float(value) for key, value in table.items() if isinstance(value, int | float)}


def refuse_others(settings: Settings, used: set[str], **fixed: Any) -> None:
    """Refuse a setting that a kind's fit does not use, unless it is the usual or the fixed one."""
    usual = Settings(kind=settings.kind, **fixed)
    for key, value in settings:
        if key not in used and value != getattr(usual, key):
            raise InputError(
                f'{key}: is no part of the fit of the kind "{settings.kind}". Leave it out.'
            )
