"""When gas is priced, and what is known by then. The timeline turns this into arrays."""

from typing import Literal, NamedTuple

from gasjax.market.days import TRADING_DAYS, Days
from gasjax.market.hub import Hub

TimingName = Literal["paper", "traded"]


class Timing(NamedTuple):
    name: TimingName
    day_ahead: bool
    """Whether gas is bought on the trading day before it flows, or else on the day itself."""

    @property
    def pace(self) -> float:
        """Calendar days to each move of prices, on average."""
        return 365 / TRADING_DAYS if self.day_ahead else 1.0

    def lag(self, hub: Hub) -> int:
        """By how many trading days the settlement that a cash price has seen is older than it."""
        return hub.lag if self.day_ahead else 0

    def price_dates(self, hub: Hub, days: Days) -> tuple[Days, Days]:
        """When each day's gas is priced, and the latest settlement that is known by then."""
        if not self.day_ahead:
            return days, days
        quoted = hub.before(days)
        return quoted, hub.before(quoted, hub.lag)


PAPER, TRADED = Timing("paper", False), Timing("traded", True)
TIMINGS: dict[str, Timing] = {timing.name: timing for timing in (PAPER, TRADED)}
