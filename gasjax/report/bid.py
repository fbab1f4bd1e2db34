"""What a value comes to once its costs are paid, and the fee at which a lease breaks even."""

from typing import NamedTuple

from gasjax.case.case import Case
from gasjax.contract.amounts import capacity_of
from gasjax.contract.cash import months_left
from gasjax.contract.lease import Lease


class Bid(NamedTuple):
    """What turns a contract's amounts into the terms in which it is bid on."""

    capacity: float
    months: float
    """What a charge of 1 a month for the rest of the contract is worth today."""
    fixed_cost: float
    """What the contract's own monthly charge is worth today."""

    @classmethod
    def of(cls, case: Case, lease: Lease) -> "Bid":
        months = months_left(lease.cash, lease.terms.days)
        capacity = capacity_of(case.contract, lease.timeline.hub)
        return cls(capacity, months, case.contract.fixed_cost * months)

    def per_unit(self, amounts: dict[str, float | None]) -> dict[str, float]:
        return {key: x / self.capacity for key, x in amounts.items() if x is not None}

    def fee(self, amount: float) -> dict[str, float]:
        """A fee that is worth this amount today, in each of the ways in which fees are quoted."""
        return {
            "total": amount,
            "per_unit": amount / self.capacity,
            "per_month": amount / self.months,
            "per_unit_per_month": amount / self.capacity / self.months,
        }
