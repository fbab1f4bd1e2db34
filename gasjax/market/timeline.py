"""Today's prices and the calendar, as the arrays that compiled programs take."""

import dataclasses
import datetime as dt
from dataclasses import dataclass

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.arrays import Data, Scalar
from gasjax.errors import InputError
from gasjax.market import balance
from gasjax.market.curve import Curve, Delivered
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days, Months, days_until
from gasjax.market.hub import Hub
from gasjax.market.location import Basis, daily_basis
from gasjax.market.timing import Timing

BEYOND = 3
"""The number of months after the lease that have a delta of their own, under a smooth shape."""


class MissingPrices(InputError):
    """The curve does not cover the lease."""

    months: str = ""


class Market(eqx.Module):
    """What a model knows today. Day 0 is the valuation date; the last day ends the lease."""

    curve: Float[Data, " month"]
    """Price of each monthly contract."""
    spot: Scalar
    """Today's spot if `spot_given`. Otherwise an amount, normally 0, to add to the model's own."""
    spot_given: Bool[Data, ""]
    live: Bool[Data, ""]
    """Whether the curve is as recent as spot, so that no move of the futures is hidden in that."""
    covered: Bool[Data, " day"]
    """The days that have today's spot for their price."""
    gives: Float[Data, " day"]
    """The fall in the days that `takes` marks, for each unit of spot over this day's price."""
    takes: Bool[Data, " day"]
    """The later days of a quote for the balance of the month that has today's gas in it."""
    derived: Bool[Data, " month"]
    """Whether the month has no quote, so that its price is only an estimate."""
    shape: Float[Data, " day"]
    """Each day's forward price over that of its month, as quoted."""
    bend: Float[Data, "day month"]
    """What a smooth shape adds to each day's price, for a unit of each month's. 0 if it is flat."""
    month: Int[Data, " day"]
    """The contract that delivers on each day of the lease."""
    driver: Int[Data, " day"]
    """The contract that hedges each day's spot: its own month, or else the prompt."""
    opens: Int[Data, " month"]
    """First day of delivery. Negative if that is past."""
    expiry: Int[Data, " month"]
    """Last day on which the contract trades. Negative if that is past."""
    volatility: Float[Data, " month"]
    """The volatility that each month's option at the money implies, or 0 where none is given."""
    option_years: Float[Data, " month"]
    """The years from the curve's settlement to each option's expiry, or 0 where none is given."""
    option_day: Int[Data, " month"]
    """The last day whose settlement is no later than that expiry."""
    in_lease: Bool[Data, " day"]
    date: Int[Data, " day"]
    """Days since 1970-01-01."""
    day_of_year: Int[Data, " day"]
    """0 on 1 January."""
    month_of_year: Int[Data, " day"]
    """1 in January."""
    moves: Bool[Data, " day"]
    """Whether the day brings new prices. Day 0 does not."""
    fresh: Bool[Data, " day"]
    """Whether the day's cash price is a new one, and not carried over a closed day."""
    weekend: Bool[Data, " day"]
    """Whether the day shares its price with others."""
    last_covered: Int[Data, " day"]
    """The last day of each day's nomination: the days that one price and one decision cover."""
    lags: Bool[Data, ""]
    """Whether a day's forwards are too old to deal at, so that orders fill at their next move."""
    length: Int[Data, ""]
    """The number of days, less any padding."""
    pace: Scalar
    """Calendar days to each move of prices, on average."""

    @property
    def days(self) -> int:
        return self.shape.shape[0]

    def today(self, default: Scalar) -> Scalar:
        """Today's spot, or `default` where none was given."""
        return self.spot + ~self.spot_given * default

    def forwards(self) -> Float[Data, " day"]:
        """The price of each day of the lease on the curve alone."""
        return self.curve[self.month] * self.shape + self.bend @ self.curve

    def daily(self) -> Float[Data, " day"]:
        """The forward price of each day of the lease, with today's spot on the days it covers."""
        return self._with_spot(self.forwards())

    def quoted(self) -> Float[Data, " day"]:
        """The price of each day without any smoothing, which is what futures can lock in."""
        return self._with_spot(self.curve[self.month] * self.shape)

    def _with_spot(self, forward: Float[Data, " day"]) -> Float[Data, " day"]:
        excess = self.covered * (self.today(forward) - forward)
        most = balance.MOST_TAKEN * abs(forward[0])
        taken = (excess * self.gives).sum().clip(-most, most)
        return ~self.covered * (forward - self.takes * taken) + self.covered * self.today(forward)

    def padded(self, days: int, months: int) -> "Market":
        """The market with days added on which nothing moves, and months that have expired."""
        by_month = {"curve": None, "derived": False, "opens": days, "expiry": -1}
        by_month |= dict.fromkeys(("volatility", "option_years", "option_day"), 0)
        off = "in_lease", "moves", "fresh", "weekend", "covered", "gives", "takes"
        by_day = dict.fromkeys(off, False)

        def longer(name: str, array: np.ndarray) -> np.ndarray:
            size, fill = (months, by_month[name]) if name in by_month else (days, by_day.get(name))
            return np.append(array, np.full(size - len(array), array[-1] if fill is None else fill))

        changes = {name: longer(name, a) for name, a in vars(self).items() if np.ndim(a) == 1}
        changes["last_covered"] = np.append(self.last_covered, np.arange(self.days, days))
        changes["bend"] = np.pad(self.bend, ((0, days - self.days), (0, months - len(self.curve))))
        return dataclasses.replace(self, **changes)


@dataclass(frozen=True)
class Timeline:
    """A `Market` with the dates that its axes stand for."""

    days: Days
    months: Months
    market: Market
    hub: Hub
    timing: Timing
    warnings: tuple[str, ...]
    carried: bool = False
    """Whether a month that has expired goes on with the prompt's returns."""
    sources: balance.Sources = dataclasses.field(default_factory=dict)
    assumed: tuple[str, ...] = ()
    """How the months without a quote were priced. From a history that is routine, and untold."""
    basis: Float[np.ndarray, " day"] | None = None
    """At a location, each day's price there less the hub's. The `market`, the models and the
    stages see cash prices less this, and the lease's tariff adds it back."""

    def local(self, prices: Float[np.ndarray, "day *n"], sign: int = 1) -> np.ndarray:
        """The first days' cash prices as they are at the location. A `sign` of -1 undoes that."""
        if self.basis is None:
            return prices
        return prices + sign * self.basis[: len(prices)].reshape(-1, *[1] * (prices.ndim - 1))

    def basis_on(self, day: int) -> float:
        return 0.0 if self.basis is None else float(self.basis[day])

    @property
    def exposed(self) -> Months:
        """The `months`, with any other whose price one of them takes."""
        return np.union1d(self.months, np.array(list(self.sources.values()), "M8[M]"))

    def by_quote(self, exposures: Float[np.ndarray, "*n month"]) -> Float[np.ndarray, "*n exposed"]:
        """Exposures to the `months` as those to `exposed`. A derived month passes its own on."""
        source = np.array([self.sources.get(month, month) for month in self.months])
        return exposures[..., : len(self.months)] @ (source[:, None] == self.exposed[None])


def lay_out(
    today: dt.date,
    lease: tuple[dt.date, dt.date],
    curve: Curve,
    spot: float | None,
    nearby: int,
    hub: Hub,
    timing: Timing,
    smooth: bool = False,
    live: bool = False,
    whole_balance: bool = False,
    basis: Basis | None = None,
) -> Timeline:
    """Arrays from `today` to the end of the lease.

    `nearby` is how many nearby futures spot depends on. With none, spot follows its own delivery
    month, which then trades to its last day as the balance of the month. With `whole_balance`, a
    quote for that balance is the mean of today's gas and of the days after it.
    """
    days = days_until(today, lease[1])
    in_lease = days >= np.datetime64(lease[0])
    delivery = np.maximum(days, np.datetime64(lease[0])).astype("M8[M]")
    quoted, settled = timing.price_dates(hub, days)
    local = None
    if basis is not None:
        local = daily_basis(basis, days, np.datetime64(lease[0]))
        if spot is not None:  # today's price is that of all of its days, in whatever month
            local[quoted == quoted[0]] = local[0]
            spot -= float(local[0])
    driver = hub.prompt(np.maximum(settled, days[0])) if nearby else delivery
    last = max(delivery[-1], driver[-1] + max(nearby - 1, 0) * ONE_MONTH)
    first = min(delivery[0], driver[0])
    if smooth:  # the months before the lease and after it bend its curve too
        first = min(first, max(curve.starts[0].astype("M8[M]"), days[0].astype("M8[M]")))
    end = max((last + ONE_MONTH).astype("M8[D]"), curve.last_day() + ONE_DAY if smooth else days[0])
    span = np.arange(max(days[0], first.astype("M8[D]")), end)
    filled = balance.completed(curve, span, days[0], hub, spot)
    prices, warnings = filled.prices, curve.doubts(days[-1])
    whole = Delivered.of(span, prices, hub)
    monthly, leased = whole.monthly, np.isin(span, days[in_lease])
    count = int((last - first).astype(int)) + 1
    needed = leased | (np.isnan(monthly)[whole.month] & (whole.month < count))
    if (needed & np.isnan(prices)).any():
        raise _missing(
            span[needed & np.isnan(prices)], curve, days, np.array([first, last]), delivery
        )

    bend = np.zeros((len(days), len(monthly)))
    if smooth:
        count += int(np.isfinite(monthly[count : count + BEYOND]).cumprod().sum())
        dealt, _ = timing.price_dates(hub, span)
        bend[in_lease] = _by_nomination(whole.bend(), whole, dealt)[leased]
        # Farther months bend it very little, and are counted with the last that is kept.
        bend[:, count - 1] += (
            bend[:, count:] @ np.nan_to_num(monthly[count:]) / (monthly[count - 1] or 1)
        )
    months, month = first + np.arange(count) * ONE_MONTH, (delivery - first).astype(int)
    shape = np.ones(len(days))
    if not curve.monthly:
        own = monthly[month[in_lease]]
        if (prices[leased][own == 0] != 0).any():
            raise InputError(
                "market.curve: a month's prices average exactly 0. Change one a little."
            )
        shape[in_lease] = np.divide(prices[leased], own, out=np.ones(len(own)), where=own != 0)
    expiry = (months + ONE_MONTH).astype("M8[D]") - ONE_DAY
    if nearby:
        trades = months >= driver[0]
        expiry[trades], expiry[~trades] = hub.last_trade(months[trades]), days[0] - ONE_DAY
        np.maximum.at(expiry.view(int), (driver - first).astype(int), days.view(int))

    covered = balance.covered_by_spot(days, quoted == quoted[0], curve, hub)
    gives, takes = np.zeros(len(days)), np.zeros(len(days), bool)
    if whole_balance and in_lease[0] and filled.quoted[0]:
        gives, takes = balance.shares_of_balance(whole, covered)
    if spot is not None:
        warnings += balance.doubts_of_spot(spot, prices[0], gives, days[covered & in_lease], hub)
        if in_lease[0] and timing.day_ahead:
            warnings += balance.doubts_of_expired(curve, quoted[0], days[0], hub, spot)
    flows = hub.flows(quoted)
    market = Market(
        curve=monthly[:count],
        spot=float(spot or 0),
        spot_given=np.asarray(spot is not None),
        live=np.asarray(live),
        covered=covered,
        gives=gives,
        takes=takes,
        derived=np.bincount(whole.month, filled.quoted)[:count] == 0,
        shape=shape,
        bend=bend[:, :count],
        month=month,
        driver=(driver - months[0]).astype(int),
        opens=(months.astype("M8[D]") - days[0]).astype(int),
        expiry=(expiry - days[0]).astype(int),
        volatility=np.zeros(count),
        option_years=np.zeros(count),
        option_day=np.zeros(count, int),
        in_lease=in_lease,
        date=days.astype(int),
        day_of_year=(days - days.astype("M8[Y]")).astype(int),
        month_of_year=days.astype("M8[M]").astype(int) % 12 + 1,
        moves=np.append(False, quoted[1:] > quoted[:-1]),
        fresh=hub.trades(quoted),
        weekend=(flows[1] - flows[0] > ONE_DAY) & timing.day_ahead,
        last_covered=np.searchsorted(quoted, quoted, "right") - 1,
        lags=np.asarray(timing.lag(hub) > 0),
        length=np.asarray(len(days)),
        pace=timing.pace,
    )
    told = tuple(warnings), False, filled.sources, filled.notes
    return Timeline(days, months, market, hub, timing, *told, local)


def _by_nomination(
    daily: Float[np.ndarray, "day month"], whole: Delivered, dealt: Days
) -> Float[np.ndarray, "day month"]:
    """The mean over each run of a month's days that are dealt together, and so at one price."""
    begins = np.append(True, (dealt[1:] != dealt[:-1]) | (np.diff(whole.month) > 0))
    firsts, weights = np.flatnonzero(begins), whole.delivery[:, None]
    means = np.add.reduceat(weights * daily, firsts) / np.add.reduceat(weights, firsts)
    return means[begins.cumsum() - 1]


def _missing(
    lacking: Days, curve: Curve, days: Days, months: Months, delivery: Months
) -> MissingPrices:
    absent = np.unique(lacking.astype("M8[M]"))
    listed = ", ".join(map(str, absent[:6])) + (" and more" if len(absent) > 6 else "")
    whole = curve.monthly or (len(absent) == 1 and len(lacking) >= 28)
    message = f"market.curve: no price for {listed if whole else lacking[0]}. "
    if absent[0] < delivery[0] or absent[-1] > delivery[-1]:
        message += "In this model spot follows the nearest futures, from today to the lease's end. "
    message += f"Give prices from {months[0]} to {months[-1]}"
    if absent[0] == days[0].astype("M8[M]"):
        message += ", or market.spot to stand in for today, and the rest of the month is derived"
    error = MissingPrices(message + ".")
    error.months = listed
    return error
