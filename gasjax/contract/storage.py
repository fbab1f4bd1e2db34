"""The terms of a lease, as the case file's `[storage]` table gives them."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from gasjax import limits
from gasjax.schema import Date, Fraction, NonNegative, Positive, Share, Table

Column = Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=200)]


class Ratchet(Table):
    """Rates by inventory, in force from a date until the next table's."""

    start: Date = Field(alias="from")
    inventory: Column
    injection_rate: Column
    withdrawal_rate: Column

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.inventory) == len(self.injection_rate) == len(self.withdrawal_rate):
            raise ValueError(
                "inventory, injection_rate and withdrawal_rate differ in length. "
                "Give one rate of each kind for each inventory"
            )
        if any(a >= b for a, b in itertools.pairwise(self.inventory)):
            raise ValueError("inventory must rise from row to row. Sort it and drop repeats")
        return self


class Period(Table):
    """A run of days, both ends included."""

    start: Date = Field(alias="from")
    to: Date | None = None

    @property
    def last(self) -> Date:
        return self.to or self.start

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.last < self.start:
            raise ValueError(f"to ({self.to}) is before from ({self.start}). Swap them")
        return self


class Gate(Period):
    """Bounds on the opening inventory."""

    min: NonNegative | None = None
    max: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a gate limits nothing without min or max. Give at least one")
        return self


class Outage(Period):
    """The share of each rate that is left. A rate that is not named is untouched."""

    injection: Share | None = None
    withdrawal: Share | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.injection is None and self.withdrawal is None:
            raise ValueError("give injection or withdrawal, the share of the rate that is left")
        return self


def _free_or_volume(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(value)
    except ValueError:
        raise ValueError(f'must be "free" or a volume of 0 or more, not {value!r:.40}') from None


Rows = Field(default=(), max_length=limits.TERM_ROWS)


class Storage(Table):
    """A lease. Volumes and money are in the user's units, and rates are per calendar day."""

    start: Date
    end: Date
    capacity: Positive
    injection_rate: NonNegative | None = None
    withdrawal_rate: NonNegative | None = None
    min_inventory: NonNegative = 0.0
    initial_inventory: NonNegative = 0.0
    final_inventory: Annotated[NonNegative | Literal["free"], WrapValidator(_free_or_volume)] = 0.0
    injection_cost: NonNegative = 0.0
    withdrawal_cost: NonNegative = 0.0
    holding_cost: NonNegative = 0.0
    injection_fuel: Fraction = 0.0
    withdrawal_fuel: Fraction = 0.0
    loss: Fraction = 0.0
    ratchet_interpolation: Literal["linear", "step"] = "linear"
    ratchets: tuple[Ratchet, ...] = Rows
    gates: tuple[Gate, ...] = Rows
    outages: tuple[Outage, ...] = Rows

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise ValueError(
                f"end ({self.end}) is not after start ({self.start}). "
                "Set end to the first day after the lease"
            )
        rates = {"injection_rate": self.injection_rate, "withdrawal_rate": self.withdrawal_rate}
        absent = [name for name, rate in rates.items() if rate is None]
        if len(absent) == 1 or (absent and not self.ratchets):
            raise ValueError(f"{absent[0]} is missing. Give both rates, or ratchets in their place")
        dates = [table.start for table in self.ratchets]
        if len(set(dates)) < len(dates):
            twice = next(date for date in dates if dates.count(date) > 1)
            raise ValueError(f"two ratchets start on {twice}. Keep one")
        if not absent and dates and min(dates) <= self.start:
            raise ValueError(
                "injection_rate and withdrawal_rate would never apply, as ratchets give the rates "
                "from the start. Leave out one or the other"
            )
        return self
