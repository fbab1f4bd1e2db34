"""The volumes and rates of a lease, as numbers in the unit in which its hub quotes."""

import itertools
from collections.abc import Iterator
from typing import Any

from gasjax import limits
from gasjax.contract.measure import Measure, periods_in_day
from gasjax.contract.storage import Amount, Ratchet, Storage, entries, is_negative, unsigned
from gasjax.contract.swing import Contract, Swing
from gasjax.errors import InputError
from gasjax.market.hub import Hub
from gasjax.market.units import parse_quantity

MOST_LIKELY = {"injection_fuel": 0.08, "withdrawal_fuel": 0.08, "loss": 0.002}
"""A larger fraction is far more likely to be a percent."""


def capacity_of(contract: Contract, hub: Hub) -> float:
    """A lease's capacity with any gas that it lends, or the most that a swing can deliver."""
    if isinstance(contract, Swing):
        return contract.most(hub)
    amounts = Amounts(contract, hub)
    return amounts.capacity - min(amounts.volume(contract.min_inventory), 0)


class Amounts:
    """A storage lease's amounts at a hub. A percent is one of the capacity."""

    def __init__(self, storage: Storage, hub: Hub) -> None:
        self.storage = storage
        self.measure = Measure(hub, storage.heat_content)
        self.capacity = self.volume(storage.capacity)
        if not 1 / limits.MAGNITUDE < self.capacity <= limits.MAGNITUDE and isinstance(
            storage.capacity, str
        ):
            raise InputError(f"storage.capacity: is {self.capacity:g} {hub.unit}. Check its unit.")

    def volume(self, amount: Amount) -> float:
        """An amount in the hub's unit. It may be negative, or a percent of the capacity."""
        if not isinstance(amount, str):
            return amount
        if is_negative(amount):
            return -self.volume(unsigned(amount))
        quantity = parse_quantity(amount)
        if quantity.unit == "%":
            return quantity.number / 100 * self.capacity
        return self.measure.volume(amount)

    def rate(self, amount: Amount, hours: float = 24) -> float:
        """A rate as the volume of a gas day of this many hours."""
        return self.volume(amount) * periods_in_day(amount, hours)

    def sizes(self) -> tuple[float, float, float]:
        """The capacity, and the highest injection and withdrawal rates of a day of 24 hours."""
        storage = self.storage
        injection = [storage.injection_rate or 0]
        withdrawal = [storage.withdrawal_rate or 0]
        for table in storage.ratchets:
            injection += table.injection_rate or ()
            withdrawal += table.withdrawal_rate or ()
        return self.capacity, max(map(self.rate, injection)), max(map(self.rate, withdrawal))

    def scaled(self, term: str, factor: float) -> dict[str, Any]:
        """The terms in bare numbers, with the capacity or one of the two rates multiplied.

        All volumes grow with the capacity, but for the first and a fixed last inventory, and what
        is `used` of a limit.
        """

        def converted(key: str, item: Any) -> Any:
            if isinstance(item, dict):
                return {inner: converted(inner, value) for inner, value in item.items()}
            if isinstance(item, tuple):
                return [converted(key, each) for each in item]
            if key.endswith("_rate"):
                return self.rate(item) * (factor if key == term else 1)
            if key in ("capacity", "min_inventory", "inventory", "min", "max"):
                return self.volume(item) * (factor if term == "capacity" else 1)
            fixed = key in ("initial_inventory", "final_inventory", "used") and item != "free"
            return self.volume(item) if fixed else item

        return converted("", self.storage.model_dump(exclude_none=True))

    def levels(self, ratchet: Ratchet, name: str) -> list[float]:
        """A level that is given twice is a step in the rates."""
        levels = [self.volume(amount) for amount in ratchet.inventory]
        if any(a > b for a, b in itertools.pairwise(levels)):
            raise InputError(f"{name}: inventory must rise from row to row. Sort the rows.")
        if any(a == c for a, c in zip(levels, levels[2:], strict=False)):
            raise InputError(f"{name}: has one inventory three times. Give it twice for a step.")
        return levels

    def doubts(self) -> list[str]:
        """Warnings of bare numbers that look like shares, and of an unknown heat content."""
        found = []
        amounts = dict(self._named())
        for name, given in amounts.items():
            bare = [abs(amount) for amount in given if not isinstance(amount, str)]
            if bare and self._looks_like_share(name, max(bare)):
                example = (
                    f"{max(bare) * (100 if max(bare) <= 1 else 1):g}%"
                    + "/day" * name.endswith("rate")
                )
                cycles = ' Two cycles are "200%".' * name.startswith("limits")
                found.append(
                    f"storage.{name} ({max(bare):g}) is taken as a volume, but looks like a "
                    "percent or "
                    f"a fraction of the capacity ({self.capacity:,.12g}). If it is, write "
                    f'"{example}".{cycles}'
                )
        texts = [
            unsigned(a)
            for a in itertools.chain([self.storage.capacity], *amounts.values())
            if isinstance(a, str)
        ]
        for name, most in MOST_LIKELY.items():
            if (share := max(entries(getattr(self.storage, name)))) > most:
                taken = f"{100 * share:g}%" + " a day" * (name == "loss")
                found.append(
                    f"storage.{name} ({share:g}) is taken as {taken}, which is very "
                    f'high. If it is a percent, write "{share:g}%".'
                )
        return found + self.measure.doubts(texts, "storage")

    def _looks_like_share(self, name: str, largest: float) -> bool:
        if name.endswith("rate"):
            return 0 < largest <= min(100, self.capacity / 5000)
        if name.startswith("ratchets") and largest in (1, 100):
            return largest < self.capacity
        return 0 < largest <= 100 <= self.capacity / 10 or 0 < largest < 1 <= self.capacity / 20

    def _named(self) -> Iterator[tuple[str, list[Amount]]]:
        storage = self.storage
        rates = ("injection_rate", "withdrawal_rate")
        for key in rates:
            if getattr(storage, key) is not None:
                yield key, [getattr(storage, key)]
        for key in "min_inventory", "initial_inventory", "final_inventory":
            yield key, storage.inventories()[key]
        for number, ratchet in enumerate(storage.ratchets):
            for key in "inventory", *ratchet.columns:
                yield f"ratchets[{number}].{key}", list(getattr(ratchet, key))
        for number, limit in enumerate(storage.limits):
            for key in "max", "min":
                if getattr(limit, key) is not None:
                    yield f"limits[{number}].{key}", [getattr(limit, key)]
        gates = [bound for gate in storage.gates for bound in (gate.min, gate.max) if bound]
        bare = [bound for bound in gates if not isinstance(bound, str)]
        if gates:
            yield "gates", [*(b for b in gates if isinstance(b, str)), *sorted(bare)[:1]]
