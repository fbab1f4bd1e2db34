"""The tables inside `[model]`, for the kind `desk`. Each key has its range beside it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gasjax.models.table import Correlation, Speed, Volatility
from gasjax.schema import Date, NonNegative, Number, Positive, Share, Table, either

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
    """The share of each shock that goes into the slow part, once the balance has had its own."""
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
    """What lasts of today's premium beyond `slow_share` of it, as a share of the forward."""
    surprise_today: Annotated[Number, Field(ge=-100, le=100)] | None = None
    """Today's shock, as a standard normal."""
    scale: Scale | None = None
    """The share of the fitted shocks that is simulated."""
    level_power: Share | None = None
    """The power of the futures' level of volatility in the volatility of the premium, or else 1."""
    overrule: Annotated[Number, Field(ge=0, le=100)] | None = None
    """How readily cash revises a month's balance that is far from the next month, or else 0."""
    weekend: Annotated[Number, Field(ge=-0.5, le=0.5)] | None = None
    """A weekend's forward less a working day's, as a share of their mean, or else 0."""


class SpreadsTable(Table):
    months: Annotated[tuple[Factor, ...], Field(min_length=12, max_length=12)] | None = None
    """How lively each month's spread to the next month is, from January's on."""
    carry: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """The spread at full carry, where it is stillest, as a share of the price."""
    width: Annotated[Number, Field(gt=0, le=10)] | None = None
    """The distance from full carry within which a spread's volatility hardly changes."""
    quiet: Annotated[Number, Field(gt=0, le=10)] | None = None
    """The factor on `width` at which rolling would have paid what it really did, or else 1."""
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
    forward: Positive
    """The filter's daily forward, over the prompt's price."""
    cash: Number
    """The cash price that is expected, likewise."""
    std: NonNegative
    """The standard deviation of that cash price, over the prompt's price."""
    slow: Annotated[Number, Field(ge=-100, le=100)]
    """`spot.slow_today` on that day."""
    spike: Annotated[Number, Field(ge=-1000, le=1000)] | None = None
    """What is expected to be left of a spike, as a share of the forward."""
    revising: Share | None = None
    """The share of that day's shock that revises the balance of the month, or else 0."""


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
    balance: Annotated[Number, Field(ge=-100, le=100)] | None = None
    """The part of the last premium that has revised the month's balance, over the forward."""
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
