"""The kind `desk`: its keys, its presets and its fit."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, StrictStr

from gasjax.calibration.desk.fit import SCORED, fit_desk
from gasjax.calibration.desk.states import follow
from gasjax.calibration.fit import ModelFit, States, check_enough, float64_runner
from gasjax.calibration.pairs import pair_up
from gasjax.calibration.settings import Settings
from gasjax.kinds.base import (
    Correlation,
    Kind,
    ModelTable,
    Speed,
    Volatility,
    floats,
    refuse_others,
    scaled,
)
from gasjax.kinds.presets import load_preset
from gasjax.market.history import History
from gasjax.market.hubs import DEFAULT_HUB
from gasjax.models.base import PriceModel
from gasjax.models.desk.basis import Basis
from gasjax.models.desk.futures import Futures, Level
from gasjax.models.desk.model import DeskModel
from gasjax.runtime.runner import Runner
from gasjax.schema import Number, Share, Table, merged, validated

NEWEST = {"henry": "henry-hub-2020", "ttf": "ttf-2023", "nbp": "ttf-2023"}
PARTS = "futures", "level", "spot"
Season = Annotated[Number, Field(ge=-3, le=3)]
Factor = Annotated[Number, Field(gt=0, le=1000)]
Scale = Annotated[Number, Field(ge=0, le=10)]
Fading = Annotated[Number, Field(gt=0, lt=1)]


class DeskFuturesTable(Table):
    short: Volatility | None = None
    short_decay: Speed | None = None
    medium: Volatility | None = None
    medium_decay: Speed | None = None
    long: Volatility | None = None
    correlation: Correlation | None = None
    winter: Season | None = None
    spring: Season | None = None
    spreads: Scale | None = None


class LevelTable(Table):
    today: Volatility | None = None
    usual: Volatility | None = None
    reversion: Speed | None = None


class BasisTable(Table):
    memory: Annotated[Number, Field(ge=0, lt=1)] | None = None
    slow_memory: Fading | None = None
    slow_share: Share | None = None
    echo: Correlation | None = None
    volatility: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    winter: Season | None = None
    spring: Season | None = None
    tails: Annotated[Number, Field(ge=0.01, le=1.5)] | None = None
    skew: Annotated[Number, Field(ge=-2, le=2)] | None = None
    reaction: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    persistence: Annotated[Number, Field(ge=0, lt=1)] | None = None
    correlation: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    today: Factor | None = None
    usual: Factor | None = None
    slow_today: Annotated[Number, Field(ge=-100, le=100)] | None = None
    scale: Scale | None = None


class FilterTable(Table):
    """How past prices set the levels of volatility. A backtest and a book follow them by it."""

    volatility: Annotated[Number, Field(gt=0, le=10)]
    winter: Season
    spring: Season
    reaction: Share
    basis_reaction: Annotated[Number, Field(ge=0, le=0.1)]


def _preset(name: str) -> str:
    load_preset(name, "desk")
    return name


class DeskTable(ModelTable):
    kind: Literal["desk"]
    timing: Literal["traded"] = "traded"
    preset: Annotated[StrictStr, AfterValidator(_preset)] | None = None
    futures: DeskFuturesTable | None = None
    level: LevelTable | None = None
    spot: BasisTable | None = None
    filter: FilterTable | None = None
    uncertainty: Annotated[Number, Field(ge=0, le=3)] | None = None
    usual_shape: ClassVar[str] = "smooth"

    def _preset_at(self, hub: str) -> str:
        return self.preset or NEWEST.get(hub, NEWEST[DEFAULT_HUB])

    def filled(self, hub: str = DEFAULT_HUB) -> dict[str, Any]:
        preset = load_preset(self._preset_at(hub), "desk")["desk"]
        given = self.model_dump(exclude_none=True, exclude={"preset"})
        return merged(merged({part: preset[part] for part in PARTS}, SCORED), given)

    def assumed(self, hub: str = DEFAULT_HUB) -> tuple[str, ...]:
        if self.filled(hub) == self.model_dump(exclude_none=True, exclude={"preset"}):
            return ()
        name, found = self._preset_at(hub), []
        if self.preset is None:
            found.append(f"No preset is named, so {name} fills what the model leaves out.")
        if (fitted_at := load_preset(name, "desk")["desk"]["hub"]) != hub:
            found.append(f"The preset is fitted at the hub {fitted_at}, and the case's is {hub}.")
        return tuple(found)


class Desk(Kind):
    table, replays, perturbs = DeskTable, True, True

    def build(self, table: dict[str, Any]) -> PriceModel:
        futures, level, spot = (floats(table[part]) for part in PARTS)
        return DeskModel(Futures(**futures), Level(**level), Basis(**spot))

    def settings(self, given: dict[str, Any], model: ModelTable | None = None) -> Settings:
        return validated(Settings, {"timing": "traded", "contracts": 12} | given)

    def check(self, history: History, settings: Settings) -> None:
        refuse_others(settings, {"contracts", "method"}, timing="traded")
        check_enough(history, pair_up(history, settings.lag(history), 2), 2)

    def fit(
        self, runner: Runner, history: History, settings: Settings, model: ModelTable | None = None
    ) -> ModelFit:
        return fit_desk(runner, history, settings)

    def follow(self, history: History, table: dict[str, Any]) -> States | None:
        return follow(float64_runner(None), history, table)

    def more_volatile(self, table: dict[str, Any], factor: float) -> dict[str, Any]:
        return merged(table, {"level": scaled(table["level"], factor, "today", "usual")})
