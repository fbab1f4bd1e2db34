"""The kind `desk`: its keys, its presets and its fit."""

import copy
import datetime as dt
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictStr, model_validator

from gasjax.calibration.desk.basis import KEYS
from gasjax.calibration.desk.curve import FAR, NEAR
from gasjax.calibration.desk.fit import fit_desk
from gasjax.calibration.desk.morning import seen_state
from gasjax.calibration.desk.states import follow
from gasjax.calibration.fit import ModelFit, States, check_enough, float64_executor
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
from gasjax.models.desk.spikes import Spikes
from gasjax.models.desk.spreads import Spreads
from gasjax.runtime.executor import Executor
from gasjax.schema import Date, NonNegative, Number, Share, Table, either, merged, validated

NEWEST = {"henry": "henry-hub-2024", "ttf": "ttf-2021", "nbp": "ttf-2021"}
UNFIT = {
    "ttf-2023": "The preset ttf-2023 is ruled by the crisis of 2021 and 2022, and in calmer years "
    "it gives several times too much extrinsic value. Do not bid on it. Use ttf-2021, with "
    "market.volatilities for today's level, or calibrate."
}
"""The presets that are kept only so that stored cases keep their values."""
PARTS = "futures", "level", "spot"
FITTED = {"futures": NEAR + FAR, "spot": KEYS}
"""The keys that every fit has, by part."""
LATER_KEYS = {
    "futures": ("spreads", "level.scatter"),
    "spot": ("spikes", "spot.level_power", "widening"),
}
"""The keys that older fits lack. A table with a whole fit of a part takes none from a preset."""
Season = Annotated[Number, Field(ge=-3, le=3)]
Factor = Annotated[Number, Field(gt=0, le=1000)]
Scale = Annotated[Number, Field(ge=0, le=10)]
Fading = Annotated[Number, Field(gt=0, lt=1)]


class DeskFuturesTable(Table):
    short: Volatility | None = None
    """The volatility at expiry of the factor that moves the nearest spreads."""
    short_decay: Speed | None = None
    """How fast it fades with the years to expiry."""
    medium: Volatility | None = None
    """The volatility at expiry of the factor that tilts the curve."""
    medium_decay: Speed | None = None
    """How fast that fades."""
    long: Volatility | None = None
    """The volatility of the factor that moves all months alike."""
    correlation: Correlation | None = None
    """The correlation of the medium factor with the long one."""
    winter: Season | None = None
    """The log of the season's factor on 1 January."""
    spring: Season | None = None
    """The log of the season's factor on 1 April."""
    spreads: Scale | None = None
    """The share of the fitted moves of calendar spreads that is simulated."""


class LevelTable(Table):
    today: Volatility | None = None
    """The factor on every volatility today."""
    usual: Volatility | None = None
    """The factor to which it reverts."""
    reversion: Speed | None = None
    """The rate of that, a year."""
    scatter: Annotated[Number, Field(ge=0, le=2)] | None = None
    """The deviation of the log of the level about the usual one. It lowers the mean level."""


class BasisTable(Table):
    memory: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """The share of the quick part of the premium that is left after a trading day."""
    slow_memory: Fading | None = None
    """The share of the slow part of the premium that is left after a trading day."""
    slow_share: Share | None = None
    """The share of each shock that goes into the slow part."""
    echo: Correlation | None = None
    """The share of the forward's last move that the cash price had already made."""
    volatility: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    """The standard deviation of a trading day's shock, as a share of the forward."""
    winter: Season | None = None
    """The log of the season's factor on 1 January."""
    spring: Season | None = None
    """The log of the season's factor on 1 April."""
    tails: Annotated[Number, Field(ge=0.01, le=1.5)] | None = None
    """How fat the shocks' tails are. Near 0 they are normal."""
    skew: Annotated[Number, Field(ge=-2, le=2)] | None = None
    """The skew of the shocks. Above 0, upward ones are the larger."""
    reaction: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    """How much a large surprise raises the next day's volatility."""
    persistence: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """The share of that which is left after a trading day."""
    correlation: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    """The correlation of a surprise with the prompt's next return, where cash trades first."""
    today: Factor | None = None
    """The factor on `volatility` that the last weeks leave."""
    usual: Factor | None = None
    """The factor that the last years leave."""
    slow_today: Annotated[Number, Field(ge=-100, le=100)] | None = None
    """Today's slow part beyond `slow_share` of today's premium, as a share of the forward."""
    surprise_today: Annotated[Number, Field(ge=-100, le=100)] | None = None
    """Today's shock, as a standard normal."""
    scale: Scale | None = None
    """The share of the fitted shocks that is simulated."""
    level_power: Share | None = None
    """The power of the futures' level of volatility in the volatility of the premium, or else 1."""


class SpreadsTable(Table):
    months: Annotated[tuple[Factor, ...], Field(min_length=12, max_length=12)] | None = None
    """How lively each month's spread to the next month is, from January's on."""
    carry: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """The spread at full carry, where it is stillest, as a share of the price."""
    width: Annotated[Number, Field(gt=0, le=10)] | None = None
    """The distance from full carry within which a spread's volatility hardly changes."""
    own: Annotated[Number, Field(ge=0, le=100)] | None = None
    """How much a spread moves by itself, beside what the three factors do to it."""
    today: Factor | None = None
    """The factor on the volatility of all spreads today, beyond that of `level`."""
    usual: Factor | None = None
    """The factor to which it reverts."""
    reversion: Speed | None = None
    """The rate of that, a year."""


class DeskSpikesTable(Table):
    threshold: Annotated[Number, Field(ge=0, le=10)] | None = None
    """The surprise, as a standard normal, from which cash jumps on 1 February."""
    season: Annotated[Number, Field(ge=0, le=10)] | None = None
    """Half of the amount by which that threshold is higher on 1 August."""
    size: Scale | None = None
    """The jump for each unit of surprise beyond the threshold, as a share of the forward."""
    memory: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """The share of a spike that is expected to be left after a trading day."""
    volatility: Annotated[Number, Field(ge=0, le=2)] | None = None
    """The standard deviation of the log of the share that is really left."""
    today: Annotated[Number, Field(ge=-1000, le=1000)] | None = None
    """Today's spike as a share of the forward, less what today's premium has beyond 20% of that."""


SpreadsChoice: Any = either(SpreadsTable, Literal[False], bool)
SpikesChoice: Any = either(DeskSpikesTable, Literal[False], bool)


class MorningTable(Table):
    """What the filter expects of one day's cash price. On that day, spot moves the state by it."""

    date: Date
    """The trade date of that price. On any other the table is not used."""
    forward: Number
    """The filter's daily forward, over the prompt's price."""
    cash: Number
    """The cash price that is expected, likewise."""
    std: NonNegative
    """The standard deviation of that cash price, over the prompt's price."""
    slow: Annotated[Number, Field(ge=-100, le=100)]
    """`spot.slow_today` on that day."""
    spike: Annotated[Number, Field(ge=-1000, le=1000)] | None = None
    """What is expected to be left of a spike, as a share of the forward."""


class FilterTable(Table):
    """How past prices set the levels of volatility. A backtest and a book follow them by it."""

    volatility: Annotated[Number, Field(gt=0, le=10)]
    """The prompt's, a year, at the level 1."""
    winter: Season
    """The log of its season's factor on 1 January."""
    spring: Season
    """The log of the prompt's seasonal factor on 1 April."""
    reaction: Share
    """The weight of a day's squared return in the level's square."""
    basis_reaction: Annotated[Number, Field(ge=0, le=0.1)]
    """The weight of a day's surprise in `spot.usual`."""
    spreads_reaction: Share | None = None
    """The weight of the size of a day's spread moves in the log of `spreads.today`."""
    spreads_usual_reaction: Share | None = None
    """Its weight in the log of `spreads.usual`."""
    spreads_mean: Number | None = None
    """The mean of the log of that size. Without it, the spreads' level is not followed."""
    spreads_noise: NonNegative | None = None
    """The deviation of the noise in a spread's move, which later settlements undo."""
    cash_to: Date | None = None
    """The last cash price that the model's state has seen. A book goes on from there."""
    futures_to: Date | None = None
    """The last settlement that it has seen."""
    morning: MorningTable | None = None
    """The filter's forecast of the next cash price."""

    @model_validator(mode="after")
    def _whole_for_spreads(self) -> Self:
        keys = [key for key in type(self).model_fields if key.startswith("spreads_")]
        if len({getattr(self, key) is None for key in keys}) > 1:
            raise ValueError(f"give all of {', '.join(keys)}, or none of them")
        return self


def newest_preset(hub: str) -> str:
    return NEWEST.get(hub, NEWEST[DEFAULT_HUB])


def _preset(name: str) -> str:
    load_preset(name, "desk")
    return name


class DeskTable(ModelTable):
    kind: Literal["desk"]
    timing: Literal["traded"] = "traded"
    preset: Annotated[StrictStr, AfterValidator(_preset)] | None = None
    """Fills whatever is not given. By default the hub's newest, with a warning."""
    futures: DeskFuturesTable | None = None
    """The monthly contracts."""
    level: LevelTable | None = None
    """The volatility factor."""
    spot: BasisTable | None = None
    """The cash premium."""
    spreads: SpreadsChoice | None = None
    """The volatility of each calendar spread, or false for one law for all of them."""
    spikes: SpikesChoice | None = None
    """Cold snaps, or false for none."""
    filter: FilterTable | None = None
    """The filter that a calibration writes. With it, a book and a backtest follow volatility."""
    uncertainty: Annotated[Number, Field(ge=0, le=3)] | None = None
    """The standard deviation of the log of the factor by which the extrinsic value may be wrong. It
    widens the 90% range, and changes no value."""
    widening: Annotated[Number, Field(ge=1, le=10)] | None = None
    """The factor on each path's distance from the mean, for the 90% range alone. By default 1."""
    usual_shape: ClassVar[str] = "smooth"
    whole_balance: ClassVar[bool] = True

    def preset_at(self, hub: str) -> str:
        return self.preset or newest_preset(hub)

    def filled(self, hub: str = DEFAULT_HUB) -> dict[str, Any]:
        preset = load_preset(self.preset_at(hub), "desk")["desk"]
        given = self.model_dump(exclude_none=True, exclude={"preset"})
        taken = copy.deepcopy({key: value for key, value in preset.items() if key != "hub"})
        for part, keys in FITTED.items():
            for key in LATER_KEYS[part] if set(keys) <= set(given.get(part, ())) else ():
                table, _, inner = key.partition(".")
                if inner:
                    taken[table].pop(inner, None)
                elif table not in given:
                    taken.pop(table, None)
        # A part that the preset lacks is filled from the hub's newest.
        for key in "spreads", "spikes":
            if given.get(key, False) is not False and key not in taken:
                taken[key] = load_preset(newest_preset(hub), "desk")["desk"][key]
        return merged(taken, given)

    @property
    def forecasts_cash(self) -> bool:
        return bool(self.filter and self.filter.morning)

    def after_cash(
        self, hub: str, dealt: dt.date, cash: float, forward: float | None
    ) -> dict[str, Any]:
        table = self.filled(hub)
        if table["filter"]["morning"]["date"] != dealt:
            return {}
        state = seen_state(table, cash, forward, dealt.timetuple().tm_yday)
        return state | {"filter": {"cash_to": dealt, "morning": None}}

    def assumed(self, hub: str = DEFAULT_HUB) -> tuple[str, ...]:
        if self.filled(hub) == self.model_dump(exclude_none=True, exclude={"preset"}):
            return ()
        name = self.preset_at(hub)
        found = [UNFIT[name]] if name in UNFIT else []
        if self.preset is None:
            found.append(f"No preset is named, so {name} fills what the model leaves out.")
        if (fitted_at := load_preset(name, "desk")["desk"]["hub"]) != hub:
            found.append(f"The preset is fitted at the hub {fitted_at}, and the case's is {hub}.")
        return tuple(found)


class Desk(Kind):
    table, replays, perturbs = DeskTable, True, True

    def build(self, table: dict[str, Any]) -> PriceModel:
        futures, level, spot = (floats(table[part]) for part in PARTS)
        spreads, spikes = table.get("spreads"), table.get("spikes")
        return DeskModel(
            Futures(**futures),
            Level(**level),
            Basis(**spot),
            Spreads(np.array(spreads["months"], float), **floats(spreads)) if spreads else None,
            Spikes(**floats(spikes)) if spikes else None,
        )

    def settings(self, given: dict[str, Any], model: ModelTable | None = None) -> Settings:
        return validated(Settings, {"timing": "traded", "contracts": 12} | given)

    def check(self, history: History, settings: Settings) -> None:
        refuse_others(settings, {"contracts", "method", "keep_spikes"}, timing="traded")
        check_enough(history, pair_up(history, settings.lag(history), 2), 2)

    def fit(
        self,
        executor: Executor,
        history: History,
        settings: Settings,
        model: ModelTable | None = None,
    ) -> ModelFit:
        return fit_desk(executor, history, settings)

    def follow(
        self, history: History, table: dict[str, Any], fitted_to: dt.date | None
    ) -> States | None:
        return follow(float64_executor(None), history, table, fitted_to)

    def more_volatile(self, table: dict[str, Any], factor: float) -> dict[str, Any]:
        spot = scaled(table["spot"], factor ** (1 - table["spot"].get("level_power", 1)), "usual")
        changes = {"level": scaled(table["level"], factor, "today", "usual"), "spot": spot}
        if table.get("spikes"):
            changes["spikes"] = scaled(table["spikes"], factor, "size")
        return merged(table, changes)
