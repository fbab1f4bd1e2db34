"""The kind `desk`: its `[model]` table, the presets that fill it and the fit that writes it."""

import copy
import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, Field, StrictStr

from gasjax.calibration.fit import ModelFit, States, check_enough, float64_executor
from gasjax.calibration.pairs import pair_up
from gasjax.calibration.settings import Settings
from gasjax.market.history import History
from gasjax.market.hub import Hub
from gasjax.market.hubs import DEFAULT_HUB
from gasjax.models.base import PriceModel
from gasjax.models.desk.basis import Basis
from gasjax.models.desk.fit import DOUBT, fit_desk
from gasjax.models.desk.fit_cash import KEYS
from gasjax.models.desk.fit_futures import FAR, NEAR
from gasjax.models.desk.futures import Futures, Level
from gasjax.models.desk.keys import (
    BasisTable,
    DeskFuturesTable,
    FilterTable,
    LevelTable,
    SpikesChoice,
    SpreadsChoice,
)
from gasjax.models.desk.model import DeskModel
from gasjax.models.desk.record import standing_of
from gasjax.models.desk.spikes import Spikes
from gasjax.models.desk.spreads import Spreads
from gasjax.models.desk.state_keys import after_cash
from gasjax.models.desk.states import DeskHistory, DeskStates
from gasjax.models.parameters import nested
from gasjax.models.presets import load_preset
from gasjax.models.table import CHOICES, ModelTable, Rival, Standing, floats, refuse_others
from gasjax.runtime.executor import Executor
from gasjax.schema import Number, merged

NEWEST = {"henry": "henry-hub-2024-v2", "ttf": "ttf-2021-v2", "nbp": "nbp-2021"}
NEWEST |= {"the": "the-2021", "psv": "psv-2021", "peg": "ttf-2021-v2", "cegh": "the-2021"}
FIRST_WITH_ALL_PARTS = dict.fromkeys(NEWEST, "ttf-2021") | {"henry": "henry-hub-2024"}
"""These fill a part that an older preset lacks. They never change, so stored cases do not."""
UNFIT = {
    "ttf-2023": "The preset ttf-2023 is ruled by the crisis of 2021 and 2022, and in calmer years "
    "it gives several times too much extrinsic value. Do not bid on it. Use ttf-2021-v2, with "
    "market.volatilities for today's level, or calibrate."
}
"""The presets that are kept only so that stored cases keep their values."""
PROMPT_VOLATILITY = {"henry-hub-2024": "60%", "ttf-2021": "45%"}
"""By preset, whatever its version."""
FITTED = {"futures": NEAR + FAR, "spot": KEYS}
"""The keys that every fit has, by part."""
LATER_KEYS = {
    "futures": ("spreads", "level.scatter", "spreads.quiet"),
    "spot": ("spikes", "spot.level_power", "spot.overrule", "spot.weekend", "widening"),
}
"""The keys that older fits lack. A table with a whole fit of a part takes none from a preset."""


def newest_preset(hub: str) -> str:
    return NEWEST.get(hub, NEWEST[DEFAULT_HUB])


def _preset(name: str) -> str:
    load_preset(__package__, name)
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
    risk_settings: ClassVar[dict[str, Any]] = {"method": "joint"}

    @property
    def usual_shape(self) -> str:
        return "smooth"

    @property
    def whole_balance(self) -> bool:
        return True

    def preset_at(self, hub: str) -> str:
        return self.preset or newest_preset(hub)

    def filled(self, hub: str = DEFAULT_HUB) -> dict[str, Any]:
        preset = load_preset(__package__, self.preset_at(hub))
        given = self.model_dump(exclude_none=True, exclude={"preset"})
        taken = copy.deepcopy({key: value for key, value in preset.items() if key != "hub"})
        for part, keys in FITTED.items():
            for key in LATER_KEYS[part] if set(keys) <= set(given.get(part, ())) else ():
                table, _, inner = key.partition(".")
                if inner:
                    taken.get(table, {}).pop(inner, None)
                elif table not in given:
                    taken.pop(table, None)
        lender = FIRST_WITH_ALL_PARTS.get(hub, FIRST_WITH_ALL_PARTS[DEFAULT_HUB])
        for key in "spreads", "spikes":
            if given.get(key, False) is not False and key not in taken:
                taken[key] = load_preset(__package__, lender)[key]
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
        seen = {"filter": {"cash_to": dealt, "morning": None}}
        return merged(after_cash(table, cash, forward), seen)

    def assumed(self, hub: str = DEFAULT_HUB) -> tuple[str, ...]:
        if self.filled(hub) == self.model_dump(exclude_none=True, exclude={"preset"}):
            return ()
        name = self.preset_at(hub)
        found = [UNFIT[name]] if name in UNFIT else []
        if self.preset is None:
            found.append(f"No preset is named, so {name} fills what the model leaves out.")
        if (fitted_at := load_preset(__package__, name)["hub"]) != hub:
            found.append(f"The preset is fitted at the hub {fitted_at}, and the case's is {hub}.")
        return tuple(found)

    def build(self, hub: str = DEFAULT_HUB) -> PriceModel:
        table = self.filled(hub)
        spreads = table.get("spreads")
        return DeskModel(
            Futures(**floats(table["futures"])),
            Level(**floats(table["level"])),
            Basis(**floats(table["spot"])),
            Spreads(np.array(spreads["months"], float), **floats(spreads)) if spreads else None,
            Spikes(**floats(table["spikes"])) if table.get("spikes") else None,
        )

    @classmethod
    def keys_of(cls, model: PriceModel) -> dict[str, Any] | None:
        if type(model) is not DeskModel:
            return None
        keys = {"kind": "desk", "timing": "traded", "spreads": False, "spikes": False}
        return keys | DOUBT | nested(model)

    def fit_settings(self, given: dict[str, Any]) -> Settings:
        return super().fit_settings({"timing": "traded"} | given)

    def check_fit(self, history: History, settings: Settings) -> None:
        refuse_others(settings, {"contracts", "method", "keep_spikes"}, timing="traded")
        check_enough(history, pair_up(history, settings.lag(history), 2), 2)

    def fit(self, executor: Executor, history: History, settings: Settings) -> ModelFit:
        return fit_desk(executor, history, settings)

    def rivals(self, settings: Settings) -> Iterator[Rival]:
        """Cash fitted without a law of its own for cold snaps, and with one."""
        for spikes in False, True:
            labels = {"kind": self.kind, "method": settings.method, "spikes": spikes}
            yield Rival(labels, self, settings.model_copy(update={"keep_spikes": not spikes}))

    def follow(self, history: History, fitted_to: dt.date | None) -> States | None:
        table = self.filled(history.hub.name)
        if "filter" not in table or history.spot.empty or history.futures.empty:
            return None
        prices = DeskHistory(history, table["spot"].get("weekend", 0.0))
        return DeskStates(float64_executor(None), prices, table, fitted_to)

    def usual_volatility(self, hub: str) -> str:
        if self.filter:
            return "as calibrated"
        only_preset = not set(self.model_dump(exclude_none=True)) - CHOICES
        prompt = (
            PROMPT_VOLATILITY.get(self.preset_at(hub).removesuffix("-v2")) if only_preset else None
        )
        size = f", about {prompt} for the prompt" if prompt else ""
        return f"the preset's average over its years{size}"

    def standing(self, hub: Hub, implied: bool) -> Standing:
        table = self.filled(hub.name)
        if "overrule" not in table["spot"]:
            return standing_of(hub, "older" if self.filter and table.get("spreads") else "unscored")
        if implied:
            return standing_of(hub, "implied")
        return standing_of(hub, "calibrated" if self.filter else "preset")
