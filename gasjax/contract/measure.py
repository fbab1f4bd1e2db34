"""Turns a contract's amounts, which may be text with a unit, into numbers in the hub's unit."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from gasjax.contract.storage import Amount
from gasjax.market.hub import Hub
from gasjax.market.units import SPACE, parse_quantity, two_readings


class Measure(NamedTuple):
    """How one contract's volumes are read at one hub."""

    hub: Hub
    heat_content: float | None
    """The MMBtu in a thousand cubic feet, if the contract gives it."""

    def volume(self, amount: Amount) -> float:
        """An amount that is not a percent, in the hub's unit."""
        if not isinstance(amount, str):
            return amount
        return parse_quantity(amount).measured_in(self.hub.unit, self.heat_content or 1.0)

    def doubts(self, texts: Iterable[str], table: str) -> list[str]:
        """Warnings of units that can be read in two ways. `table` is `storage` or `swing`."""
        texts = list(texts)
        found = [
            f"{doubt}. It is taken as the second." for doubt in map(two_readings, texts) if doubt
        ]
        if self.heat_content is None and any(parse_quantity(text).unit in SPACE for text in texts):
            found.append(
                "A thousand cubic feet are taken as 1 MMBtu. If the terms give another heat "
                f"content, set {table}.heat_content."
            )
        return found


def periods_in_day(rate: Amount, hours: Any) -> Any:
    """How often a rate flows in gas days of so many hours: each hour if it is hourly, else once."""
    return hours if isinstance(rate, str) and parse_quantity(rate).per == "hour" else 1
