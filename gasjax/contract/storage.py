"""The terms of a lease, as the case file's `[storage]` table gives them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from gasjax import limits
from gasjax.market.units import heat_content, parse_quantity
from gasjax.schema import (
    Date,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Share,
    Table,
    either,
    to_date,
)

Column = Field(min_length=1, max_length=200)
RATES = "injection_rate", "withdrawal_rate"
COSTS = (
    "injection_cost",
    "withdrawal_cost",
    "holding_cost",
    "loan_cost",
    "injection_fuel",
    "withdrawal_fuel",
)
"""The fees and fuel that may be given by date."""


def _volume(text: str) -> str:
    if parse_quantity(text).per:
        raise ValueError(f'{text!r} is a rate. Give a volume, as "400 GWh" or "90%"')
    return text


def unsigned(text: str) -> str:
    """An amount's text without any minus sign."""
    return text.strip().removeprefix("-")


def _signed_volume(text: str) -> str:
    _volume(unsigned(text))
    return text


def is_negative(amount: float | str) -> bool:
    """Whether an amount, as a number or as text, is below 0."""
    return amount.strip().startswith("-") if isinstance(amount, str) else amount < 0


def _rate(text: str) -> str:
    if not parse_quantity(text).per:
        raise ValueError(f'{text!r} is a volume. Give a rate, as "{text.strip()}/day" or "200 MW"')
    return text


def _capacity(text: str) -> str:
    capacity = parse_quantity(_volume(text))
    if capacity.unit == "%" or not capacity.number > 0:
        raise ValueError(f'{text!r} is no capacity. Give a volume above 0, as "400 GWh"')
    return text


def _percent(value: Any) -> Any:
    found = (
        re.fullmatch(r"(\d{1,3}(\.\d{1,15})?) ?%", value.strip())
        if isinstance(value, str)
        else None
    )
    return float(found[1]) / 100 if found else value


def _part(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool) and 1 <= value < 100:
        raise ValueError(
            f'must be less than 1, as it is a fraction. For a percent, write "{value:g}%"'
        )
    return _percent(value)


def _heat(value: Any) -> Any:
    if isinstance(value, int | float) and 8 < value < 1300:
        unit = "kWh/m3" if value < 14 else "MJ/m3" if value < 50 else "Btu/cf"
        raise ValueError(
            f'{value:g} is not MMBtu in a thousand cubic feet. Give its unit, as "{value:g} {unit}"'
        )
    return heat_content(value) if isinstance(value, str) else value


def _monthly(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError(
            "must be a number: the whole charge for one month. Divide a yearly one by 12, and "
            "multiply one for each unit of capacity by the capacity"
        )
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def first_day(key: str) -> Date:
    """The day from which an entry of a table by month or by day holds."""
    return to_date(f"{key}-01" if re.fullmatch(r"\d{4}-\d\d", key) else key)


def _in_order(table: Mapping[Any, Any]) -> dict[str, Any]:
    keyed = {str(key).strip(): value for key, value in table.items()}
    try:
        days = {first_day(key): key for key in keyed}
    except ValueError:
        raise ValueError('its keys must be months or days, as "2026-04" or "2026-04-15"') from None
    if len(days) < len(table):
        raise ValueError("has two entries for one day. Keep one")
    return {days[day]: keyed[days[day]] for day in sorted(days)}


def _or_by_date(number: Any) -> Any:
    size = Field(min_length=1, max_length=limits.TERM_ROWS)
    return either(number, Annotated[dict[str, number], size, BeforeValidator(_in_order)], Mapping)


def entries(cost: float | dict[str, float]) -> list[float]:
    """The amounts of a fee or of fuel, whether or not it is given by date."""
    return list(cost.values()) if isinstance(cost, dict) else [cost]


Amount = float | str
"""A bare number in the hub's unit, or text with a unit of its own."""
Volume: Any = either(NonNegative, Annotated[str, AfterValidator(_volume)], str)
Inventory: Any = either(Number, Annotated[str, AfterValidator(_signed_volume)], str)
Rate: Any = either(NonNegative, Annotated[str, AfterValidator(_rate)], str)
Capacity: Any = either(Positive, Annotated[str, AfterValidator(_capacity)], str)
Monthly = Annotated[NonNegative, BeforeValidator(_monthly)]
HeatContent = Annotated[Number, Field(ge=0.5, le=2), BeforeValidator(_heat)]
Part = Annotated[Fraction, BeforeValidator(_part)]
Left = Annotated[Share, BeforeValidator(_percent)]
Fee: Any = _or_by_date(NonNegative)
Fuel: Any = _or_by_date(Part)


class Ratchet(Table):
    """Rates by inventory. Each is in force from a date until the next table that gives it."""

    start: Date = Field(alias="from")
    """The first day of the table."""
    inventory: Annotated[tuple[Inventory, ...], Column]
    """Rising inventories. One that is given twice is a step."""
    injection_rate: Annotated[tuple[Rate, ...], Column] | None = None
    """One for each inventory. Without it, injection goes on under its own table or plain rate."""
    withdrawal_rate: Annotated[tuple[Rate, ...], Column] | None = None
    """One for each inventory. It may be left out likewise."""

    @property
    def columns(self) -> dict[str, tuple[Amount, ...]]:
        """The rates that the table gives, by their keys."""
        return {key: getattr(self, key) for key in RATES if getattr(self, key)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.columns:
            raise ValueError("gives no rates. Give injection_rate, withdrawal_rate or both")
        if any(len(column) != len(self.inventory) for column in self.columns.values()):
            raise ValueError(
                f"inventory, {' and '.join(self.columns)} differ in length. "
                "Give one rate of each kind for each inventory"
            )
        return self


class Period(Table):
    """A run of days, both ends included."""

    start: Date = Field(alias="from")
    """The first day."""
    to: Date | None = None
    """The last day. By default the first."""

    @property
    def last(self) -> Date:
        """The period's last day, which is its first if it names no other."""
        return self.to or self.start

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.last < self.start:
            raise ValueError(f"to ({self.to}) is before from ({self.start}). Swap them")
        return self


class Gate(Period):
    """Bounds on the opening inventory."""

    min: Inventory | None = None
    """The least opening inventory on those days."""
    max: Inventory | None = None
    """The most."""
    penalty: NonNegative | None = None
    """Money for each unit short or over, on each of those days. Without it the gate is firm."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a gate limits nothing without min or max. Give at least one")
        return self


class Outage(Period):
    """The share of each rate that is left. A rate that is not named is untouched."""

    injection: Left | None = None
    """The share of the injection rate that is left. Of overlapping outages the deepest counts."""
    withdrawal: Left | None = None
    """The share of the withdrawal rate that is left."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.injection is None and self.withdrawal is None:
            raise ValueError("give injection or withdrawal, the share of the rate that is left")
        return self


class Limit(Table):
    """A maximum or a minimum for the total that flows in a span of days, or in each month of it."""

    flow: Annotated[Literal["injection", "withdrawal"], BeforeValidator(_lower)]
    """What is counted. It is the change in inventory, before fuel."""
    each: Annotated[Literal["month"], BeforeValidator(_lower)] | None = None
    """With `"month"`, each calendar month has the whole limit anew, even a part of one."""
    start: Date | None = Field(default=None, alias="from")
    """The first day. By default the lease's."""
    to: Date | None = None
    """The last day. By default the lease's."""
    max: Volume | None = None
    """The most that may flow."""
    min: Volume | None = None
    """The least that must flow."""
    used: Volume | None = None
    """What has flowed before `market.date` in its span or month. A book fills it in."""

    @field_validator("max", "min", mode="before")
    @classmethod
    def _no_rate(cls, amount: Any) -> Any:
        if isinstance(amount, str) and re.search(r"/|\bper\b", amount):
            raise ValueError('is a rate. Give the total, and for a monthly one add each = "month"')
        return amount

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a limit limits nothing without min or max. Give at least one")
        if self.start and self.to and self.to < self.start:
            raise ValueError(f"to ({self.to}) is before from ({self.start}). Swap them")
        return self


def _free_or_volume(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return "free" if _lower(value) == "free" else handler(value)
    except ValueError:
        raise ValueError(f'must be "free" or a volume or a table, not {value!r:.40}') from None


class FinalRange(Table):
    """A range for the inventory at the end."""

    min: Inventory = 0.0
    """The least that may be left."""
    max: Inventory | None = None
    """The most. By default the capacity."""
    price: Number | None = None
    """What each unit that is left fetches, or else 0. A unit that is still owed costs as much."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if is_negative(self.min) and self.price is None:
            raise ValueError("gas that is still owed at the end would cost nothing. Give its price")
        return self


Final: Any = either(
    Annotated[Inventory, WrapValidator(_free_or_volume)], FinalRange, dict, FinalRange
)


Rows = Field(default=(), max_length=limits.TERM_ROWS)


class Dated(Table):
    """What a lease and a swing both have: their days."""

    start: Date
    """The first day."""
    end: Date
    """The first day after the last."""

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.end <= self.start:
            raise ValueError(
                f"end ({self.end}) is not after start ({self.start}). "
                "Set end to the first day after the contract"
            )
        return self


class Storage(Dated):
    """A lease. Bare volumes are in the unit of the prices, and bare rates are per calendar day."""

    capacity: Capacity
    """The most inventory."""
    injection_rate: Rate | None = None
    """The most that goes in on a day. Leave it out where ratchets give it from the start."""
    withdrawal_rate: Rate | None = None
    """The most that comes out, likewise."""
    min_inventory: Inventory = 0.0
    """The least inventory. Below 0, gas may be borrowed."""
    initial_inventory: Inventory = 0.0
    """The inventory on the later of `start` and `market.date`. In a book it is that of `start`."""
    final_inventory: Final = 0.0
    """The inventory at the end, or a table of its range. With `"free"`, what is left is sold at the
    last day's spot."""
    heat_content: HeatContent | None = None
    """For volumes given as space: MMBtu in a thousand cubic feet, or text such as `"11.25 kWh/m3"`.
    Without it 1, with a warning."""
    injection_cost: Fee = 0.0
    """Money for each unit injected. This fee, the next three and fuel may each be a table by month
    or day, in which an entry holds until the next."""
    withdrawal_cost: Fee = 0.0
    """Money for each unit withdrawn."""
    holding_cost: Fee = 0.0
    """Money for each unit held, a day."""
    loan_cost: Fee = 0.0
    """Money for each unit borrowed, a day."""
    fixed_cost: Monthly = 0.0
    """Money a month, whatever is done. `net_value` is after it, and `value` before."""
    injection_fuel: Fuel = 0.0
    """Gas that is burnt, as a fraction of the volume injected."""
    withdrawal_fuel: Fuel = 0.0
    """Gas that is burnt, as a fraction of the volume withdrawn."""
    loss: Part = 0.0
    """The fraction of the inventory that is lost each day."""
    ratchet_interpolation: Annotated[Literal["linear", "step"], BeforeValidator(_lower)] = "linear"
    """How rates run between rows. Under `step`, a row holds up to the next row's inventory."""
    ratchets: tuple[Ratchet, ...] = Rows
    """Rates that depend on the inventory. Each table holds until the next."""
    gates: tuple[Gate, ...] = Rows
    """Bounds on the inventory on some days."""
    outages: tuple[Outage, ...] = Rows
    """Days with lower rates."""
    limits: tuple[Limit, ...] = Rows
    """Limits on the total that flows, such as monthly entitlements and caps on cycles."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in RATES:
            dates = [table.start for table in self.ratchets if key in table.columns]
            plain = getattr(self, key) is not None
            if not plain and not dates:
                raise ValueError(f"{key} is missing. Give both rates, or ratchets in their place")
            if len(set(dates)) < len(dates):
                twice = next(date for date in dates if dates.count(date) > 1)
                raise ValueError(f"two ratchets start on {twice}. Keep one")
            if plain and dates and min(dates) <= self.start:
                raise ValueError(
                    f"{key} would never apply, as ratchets give that rate from the start. Leave "
                    "out one or the other"
                )
        for key in COSTS:
            cost = getattr(self, key)
            if isinstance(cost, dict) and first_day(first := next(iter(cost))) > self.start:
                raise ValueError(
                    f"{key} begins with {first}, after start ({self.start}). Give an entry for the "
                    "start, which may be 0"
                )
        return self

    @model_validator(mode="after")
    def _check_loan(self) -> Self:
        if self.lends and self.loss:
            raise ValueError("loss has no meaning for borrowed gas. Remove it, or min_inventory")
        if self.lends:
            return self
        if any(entries(self.loan_cost)):
            raise ValueError("loan_cost would never apply. Set min_inventory below 0, or remove it")
        for key, amounts in self.inventories().items():
            if any(map(is_negative, amounts)):
                raise ValueError(f"{key} is below 0. To borrow gas, set min_inventory below 0")
        return self

    @property
    def lends(self) -> bool:
        """Whether gas may be borrowed."""
        return is_negative(self.min_inventory)

    def inventories(self) -> dict[str, list[Amount]]:
        """The amounts of inventory that the terms name, by key."""
        final = self.final_inventory
        ends = [final.min, final.max] if isinstance(final, FinalRange) else [final]
        found = {
            "min_inventory": [self.min_inventory],
            "initial_inventory": [self.initial_inventory],
            "final_inventory": ends,
        }
        found |= {f"ratchets[{n}].inventory": [*r.inventory] for n, r in enumerate(self.ratchets)}
        found |= {f"gates[{n}]": [gate.min, gate.max] for n, gate in enumerate(self.gates)}
        return {key: [a for a in own if a not in (None, "free")] for key, own in found.items()}
