"""Today's prices and the calendar, as the arrays that compiled programs take."""

import dataclasses
import datetime as dt
from dataclasses import dataclass

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.arrays import Data, Scalar
from gasjax.errors import InputError
from gasjax.market.curve import Curve, Delivered
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days, Months, days_until
from gasjax.market.hub import Hub
from gasjax.market.timing import Timing

BEYOND = 3
"""Under a smooth shape, how many months after the lease have a delta of their own."""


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
    stands_in: Bool[Data, " day"]
    """The days of the lease for which the curve has no price, so that they have today's spot."""
    spot_share: Float[Data, " month"]
    """The share of each month's price that is today's spot, standing in for missing days."""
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
    """Implied by the option at the money; 0 where none is given."""
    option_years: Float[Data, " month"]
    """From the curve's settlement to that option's expiry; 0 where none is given."""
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

    def daily(self) -> Float[Data, " day"]:
        """The forward price of each day of the lease. Today's spot covers its whole nomination."""
        return self._with_spot(self.curve[self.month] * self.shape + self.bend @ self.curve)

    def quoted(self) -> Float[Data, " day"]:
        """The same without any smoothing: the prices that futures can lock in."""
        return self._with_spot(self.curve[self.month] * self.shape)

    def _with_spot(self, forward: Float[Data, " day"]) -> Float[Data, " day"]:
        first = self.moves.cumsum() == 0
        return ~first * forward + first * self.today(forward)

    def padded(self, days: int, months: int) -> "Market":
        """With days on which nothing moves, and months that have expired. On the host."""
        by_month = {"curve": None, "spot_share": 0, "opens": days, "expiry": -1}
        by_month |= dict.fromkeys(("volatility", "option_years", "option_day"), 0)
        by_day = dict.fromkeys(("in_lease", "stands_in", "moves", "fresh", "weekend"), False)

        def longer(name: str, array: np.ndarray) -> np.ndarray:
            size, fill = (months, by_month[name]) if name in by_month else (days, by_day.get(name))
            return np.append(array, np.full(size - len(array), array[-1] if fill is None else fill))

        changes = {name: longer(name, a) for name, a in vars(self).items() if np.ndim(a) == 1}
        changes["last_covered"] = np.append(self.last_covered, np.arange(self.days, days))
        changes["bend"] = np.pad(self.bend, ((0, days - self.days), (0, months - len(self.curve))))
        return dataclasses.replace(self, **changes)

    def at_spot(self, spot: Scalar) -> "Market":
        """With another `spot`, also where that stands in for the curve."""
        forward = ~self.stands_in * self.curve[self.month] * self.shape + self.stands_in * spot
        whole = self.spot_share == 1
        curve = ~whole * (self.curve + self.spot_share * (spot - self.spot)) + whole * spot
        shape = self.in_lease * forward / curve[self.month] + ~self.in_lease
        return dataclasses.replace(self, spot=spot, curve=curve, shape=shape)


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


def lay_out(
    today: dt.date,
    lease: tuple[dt.date, dt.date],
    curve: Curve,
    spot: float | None,
    nearby: int,
    hub: Hub,
    timing: Timing,
    smooth: bool = False,
) -> Timeline:
    """Arrays from `today` to the end of the lease.

    `nearby` is how many nearby futures spot depends on. With none, spot follows its own delivery
    month, which then trades to its last day as the balance of the month.
    """
    days = days_until(today, lease[1])
    in_lease = days >= np.datetime64(lease[0])
    delivery = np.maximum(days, np.datetime64(lease[0])).astype("M8[M]")
    quoted, settled = timing.price_dates(hub, days)
    driver = hub.prompt(np.maximum(settled, days[0])) if nearby else delivery
    last = max(delivery[-1], driver[-1] + max(nearby - 1, 0) * ONE_MONTH)
    first = min(delivery[0], driver[0])
    if smooth:  # the months before the lease and after it bend its curve too
        first = min(first, max(curve.starts[0].astype("M8[M]"), days[0].astype("M8[M]")))
    end = max((last + ONE_MONTH).astype("M8[D]"), curve.last_day() + ONE_DAY if smooth else days[0])
    span = np.arange(max(days[0], first.astype("M8[D]")), end)
    prices, warnings = curve.on(span), curve.doubts(days[-1])
    stands_in = (
        (span.astype("M8[M]") == days[0].astype("M8[M]")) & np.isnan(prices) & (spot is not None)
    )
    prices[stands_in] = spot
    if (stands_in & (span > days[0])).any():
        warnings.append(f"market.curve has no price for {first}; market.spot stands in for it.")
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
        bend[in_lease] = whole.bend()[leased]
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
        live = months >= driver[0]
        expiry[live], expiry[~live] = hub.last_trade(months[live]), days[0] - ONE_DAY
        np.maximum.at(expiry.view(int), (driver - first).astype(int), days.view(int))

    market = Market(
        curve=monthly[:count],
        spot=float(spot or 0),
        spot_given=np.asarray(spot is not None),
        stands_in=np.isin(days, span[stands_in]) & in_lease,
        spot_share=whole.by_month(stands_in)[:count],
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
        weekend=~hub.trades(quoted + ONE_DAY) & timing.day_ahead,
        last_covered=np.searchsorted(quoted, quoted, "right") - 1,
        lags=np.asarray(timing.lag(hub) > 0),
        length=np.asarray(len(days)),
        pace=timing.pace,
    )
    return Timeline(days, months, market, hub, timing, tuple(warnings))


def _missing(
    lacking: Days, curve: Curve, days: Days, months: Months, delivery: Months
) -> MissingPrices:
    absent = np.unique(lacking.astype("M8[M]"))
    listed = ", ".join(map(str, absent[:6])) + (" and more" if len(absent) > 6 else "")
    message = f"market.curve: no price for {listed if curve.monthly else lacking[0]}. "
    if absent[0] < delivery[0] or absent[-1] > delivery[-1]:
        message += "In this model spot follows the nearest futures, from today to the lease's end. "
    message += f"Give prices from {months[0]} to {months[-1]}"
    if absent[0] == days[0].astype("M8[M]"):
        message += ", or market.spot to stand in for the current month"
    error = MissingPrices(message + ".")
    error.months = listed
    return error
