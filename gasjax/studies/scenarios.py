"""What a stress test supposes: a user's own scenarios, the standard ones, and days of history."""

import datetime as dt
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, StrictStr, model_validator

from gasjax.case.case import Case
from gasjax.contract.storage import Outage
from gasjax.errors import InputError
from gasjax.hedging.risk import PastMoves
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY, ONE_MONTH, Months
from gasjax.market.history import History, days_of, extent_of
from gasjax.market.hub import Hub
from gasjax.market.timing import Timing
from gasjax.readers.products.periods import as_period
from gasjax.schema import Number, Table, either, nearest

MOST_SCENARIOS = 1000
SNAP_DAYS = 5
"""The days for which the standard cold snap stops all flows."""


def _share(text: str) -> str:
    if not re.fullmatch(r" *[+-]\d{1,6}(\.\d+)? *% *", text):
        raise ValueError(f'{text!r:.40} is no change. Write it with its sign, as "+25%" or "-10%"')
    return text


Share = Annotated[StrictStr, AfterValidator(_share)]
Change: Any = either(Number, Share, str)
CurveChange: Any = either(Change, Annotated[dict[StrictStr, Change], Field(min_length=1)], dict)
BasisChange: Any = either(Number, Annotated[dict[StrictStr, Number], Field(min_length=1)], dict)


def factor_of(share: str) -> float:
    """What a change such as "-10%" multiplies by."""
    return 1 + float(share.replace("%", "")) / 100


def _changed(price: float, change: float | str) -> float:
    """A rise of a share is a rise at a negative price too."""
    return price + (abs(price) * (factor_of(change) - 1) if isinstance(change, str) else change)


def _moved(prices: dict[str, float], changes: Any, hub: Hub, date: dt.date) -> dict[str, float]:
    moved = dict(prices)
    starts = np.array(list(prices), "datetime64").astype("M8[D]")
    for product, change in _by_product(changes).items():
        first, end = _days_of(product, hub, date) if product else (None, None)
        for key, start in zip(prices, starts, strict=True):
            if first is None or first <= start < end:
                moved[key] = _changed(moved[key], change)
    return moved


def _by_product(changes: Any) -> dict[str, float | str]:
    """One change for all prices has the product ""."""
    if changes is None:
        return {}
    return changes if isinstance(changes, dict) else {"": changes}


class Quoted(NamedTuple):
    """The prices that a scenario moves."""

    date: dt.date
    curve: dict[str, float]
    spot: float
    basis: dict[str, float] | None = None
    location: str | None = None

    def months(self) -> Months:
        return np.unique(Curve.of(self.curve).starts.astype("M8[M]"))

    def prompt(self, hub: Hub) -> np.datetime64:
        """The nearest month that trades, or the first that the curve has."""
        months = self.months()
        prompt = hub.prompt(np.array([self.date], "M8[D]"))[0]
        return months[min(np.searchsorted(months, prompt), len(months) - 1)]

    def prompt_price(self, hub: Hub) -> float:
        last_day = (self.prompt(hub) + ONE_MONTH).astype("M8[D]") - ONE_DAY
        return float(Curve.of(self.curve).on(last_day[None])[0])


class Scenario(Table):
    """One thing that might happen today. All of its changes are made together."""

    name: Annotated[StrictStr, Field(min_length=1, max_length=200)]
    """What the result calls it."""
    curve: CurveChange | None = None
    """An amount to add to every price, a share such as `"-10%"`, or a table of either by product.
    Cash moves by as much as the prompt."""
    spread: Share | None = None
    """How much further winter's prices go over summer's, half from each side, such as `"+5%"`."""
    volatility: Share | None = None
    """The change in every volatility, the implied ones too, such as `"+25%"`."""
    spot: Change | None = None
    """A further change in today's cash price, as an amount or a share."""
    basis: BasisChange | None = None
    """An amount to add to each location's basis, or a table of amounts by product. Cash there moves
    by as much as today's basis."""
    location: StrictStr | None = None
    """The one location of a book whose `basis` and `spot` change. By default all do."""
    outage: Outage | None = None
    """An outage of each storage lease, with the keys of `[[storage.outages]]`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_dump(exclude={"name", "location"}, exclude_none=True):
            raise ValueError(
                "changes nothing. Give curve, spread, volatility, spot, basis or outage"
            )
        if self.volatility and factor_of(self.volatility) <= 0:
            raise ValueError("volatility: cannot fall by 100% or more")
        return self

    def moved(self, prices: Quoted, hub: Hub) -> Quoted:
        """The prices in this scenario."""
        after = prices._replace(curve=_moved(prices.curve, self.curve, hub, prices.date))
        if self.spread:
            tilted = tilt(prices, hub, factor_of(self.spread) - 1)
            after = after._replace(curve=_moved(after.curve, tilted, hub, prices.date))
        spot = prices.spot + after.prompt_price(hub) - prices.prompt_price(hub)
        if self.location and self.location.casefold() != (prices.location or "").casefold():
            return after._replace(spot=spot)
        if prices.basis:
            basis = _moved(prices.basis, self.basis, hub, prices.date)
            today = max((key for key in basis if key <= str(prices.date)), default=min(basis))
            after, spot = after._replace(basis=basis), spot + basis[today] - prices.basis[today]
        return after._replace(spot=spot if self.spot is None else _changed(spot, self.spot))

    def check_places(self, locations: list[str]) -> None:
        """Refuse a basis or a location that would move no price."""
        if self.basis is not None and not locations:
            raise InputError("basis: no lease is at a location. Leave it out.")
        if self.location and self.location.casefold() not in map(str.casefold, locations):
            raise InputError(f"location: no lease is there. {nearest(self.location, locations)}")

    def check_products(self, prices: Quoted, hub: Hub) -> None:
        """Refuse a product that would move no price, or only part of one."""
        curve = Curve.of(prices.curve)
        starts = curve.starts.astype("M8[D]")
        for product in filter(None, _by_product(self.curve) | _by_product(self.basis)):
            first, end = _days_of(product, hub, prices.date)
            in_part = curve.monthly and any(day != day.astype("M8[M]") for day in (first, end))
            if in_part or not ((first <= starts) & (starts < end)).any():
                raise InputError(
                    f"curve.{product:.40}: is not among the curve's prices, which run from "
                    f"{curve.starts[0]} to {curve.starts[-1]}. Name whole months of those."
                )


def _days_of(product: str, hub: Hub, date: dt.date) -> tuple[np.datetime64, np.datetime64]:
    if (period := as_period(product, hub, date)) is None:
        raise InputError(f"curve.{product:.40}: is no product. Write 2027-01, Q1-27 or Win27.")
    return period


class ScenarioFile(Table):
    """A file of scenarios."""

    scenario: Annotated[tuple[Scenario, ...], Field(min_length=1, max_length=MOST_SCENARIOS)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = pd.Index([each.name for each in self.scenario])
        if names.has_duplicates:
            raise ValueError(f"two are named {names[names.duplicated()][0]!r}. Rename one")
        return self


def tilt(prices: Quoted, hub: Hub, spread: float) -> dict[str, str]:
    """The changes that raise winter over summer by this share, half from each side."""
    signs = {str(month): -1 if month.item().month in hub.summer else 1 for month in prices.months()}
    return {month: f"{sign * spread / 2:+.6%}" for month, sign in signs.items()}


def standard(prices: Quoted, hub: Hub, cases: Collection[Case]) -> list[Scenario]:
    """The usual questions. Cash matters only if a lease is running."""
    months, start = prices.months(), min(case.contract.start for case in cases)
    running, located = start <= prices.date, any(case.market.location for case in cases)
    found: dict[str, dict[str, Any]] = {
        "All prices up 20%": {"curve": "+20%"},
        "All prices down 20%": {"curve": "-20%"},
    }
    if len({month.item().month in hub.summer for month in months}) == 2:
        found["Winter 10% further over summer"] = {"spread": "+10%"}
        found["Winter 10% further under summer"] = {"spread": "-10%"}
    if located and (winter := [str(m) for m in months if m.item().month not in hub.summer]):
        move = float(f"{0.1 * abs(prices.prompt_price(hub)):.1g}")
        for way, amount in ("up", move), ("down", -move):
            found[f"Winter's basis {way} {move:g}"] = {"basis": dict.fromkeys(winter, amount)}
    found["Volatility up 25%"] = {"volatility": "+25%"}
    found["Volatility down 25%"] = {"volatility": "-25%"}

    snap: dict[str, Any] = {}
    first = prices.date
    if running:
        found["Cash down 30%"] = {"spot": "-30%"}
        snap = {"curve": {str(prices.prompt(hub)): "+25%"}, "spot": "+200%"}
    elif januaries := [
        m for m in months if m.item().month == 1 and m.item() >= start.replace(day=1)
    ]:
        snap = {"curve": {str(januaries[0]): "+25%"}}
        first = januaries[0].item().replace(day=15)
    if snap:
        days = {"from": first, "to": first + dt.timedelta(SNAP_DAYS - 1)}
        found["A cold snap"] = snap
        found["A cold snap with an outage"] = snap | {
            "outage": days | {"injection": 0, "withdrawal": 0}
        }
    return [Scenario(name=name, **changes) for name, changes in found.items()]


class Replayed(Scenario):
    """Days of history, on which each location had its own cash price."""

    local: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)

    def moved(self, prices: Quoted, hub: Hub) -> Quoted:
        spot = self.local.get(prices.location or "", self.spot)
        return Scenario.moved(self.model_copy(update={"spot": spot}), prices, hub)


def replayed_at(
    histories: Mapping[str | None, History],
    span: tuple[dt.date, dt.date],
    prices: Quoted,
    timing: Timing,
) -> list[Scenario]:
    """`replayed` for the history under None, with the cash of any locations from their own."""
    found = {name: replayed(history, span, prices, timing) for name, history in histories.items()}
    return [
        Replayed(**own.model_dump(), local={name: found[name][day].spot for name in found if name})
        for day, own in enumerate(found[None])
    ]


def replayed(
    history: History, span: tuple[dt.date, dt.date], prices: Quoted, timing: Timing
) -> list[Scenario]:
    """For each trading day of a span, all moves up to it, as if they had come at once today.

    A month has the returns of the contract that was as far from the prompt. Cash has the change in
    its premium over the prompt, as a share of that.
    """
    hub = history.hub
    first, last = np.array(span, "M8[D]")
    settled = days_of(history.futures)
    if not (len(settled) and settled[0] <= first and last <= settled[-1]):
        raise InputError(
            f"replay: the history lacks {first} to {last}. It has {extent_of(history)}."
        )
    past = PastMoves.of(history.between(str(first - 7 * ONE_DAY), None), timing.lag(hub))
    past = PastMoves(*(each[(first < past.days) & (past.days <= last)] for each in past))
    trading_days = hub.count(first + ONE_DAY, last + ONE_DAY)
    if not 0 < len(past.days) <= MOST_SCENARIOS or len(past.days) < trading_days:
        raise InputError(
            f"replay: the history has the moves of {len(past.days)} of the {trading_days} trading "
            f"days after {first}, up to {last}. Choose from 1 to {MOST_SCENARIOS:,} that it has."
        )
    months = prices.months()
    nearby = (months - prices.prompt(hub)).astype(int).clip(0, past.futures.shape[1] - 1)
    growth = np.cumprod(1 + past.futures, axis=0)
    basis = pd.Series([past.basis_before[0], *past.basis]).ffill().bfill().fillna(0).to_numpy()
    found = []
    for day, grown, premium in zip(past.days, growth, basis[1:] - basis[0], strict=True):
        shares = {str(m): f"{grown[n] - 1:+.6%}" for m, n in zip(months, nearby, strict=True)}
        spot = float(premium * grown[0] * prices.prompt_price(hub))
        found.append(Scenario(name=f"{first} to {day}", curve=shares, spot=spot))
    return found
