"""A case: a contract, a market, a model and the numerics."""

import contextlib
import datetime as dt
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import tomli_w
from pydantic import Field, PrivateAttr, StrictStr, model_validator

from gasjax import limits
from gasjax.case.market_table import MarketTable
from gasjax.contract.amounts import Amounts, capacity_of
from gasjax.contract.storage import COSTS, Storage
from gasjax.contract.swing import Contract, Swing
from gasjax.contract.totals import used_on
from gasjax.errors import InputError
from gasjax.files import PathLike, write_atomically
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.table import Hedging
from gasjax.market.timing import PAPER, TIMINGS, Timing
from gasjax.models.base import PriceModel
from gasjax.models.kinds import AnyModelTable
from gasjax.readers.taken import Taken
from gasjax.schema import Flag, Integer, Table, plain, validated

FORMAT = 1
"""The format of case files, model files and results. A file that names none has format 1."""
PATHS = 5000
WHOLE = (
    *("market.curve", "market.rate", "market.expiries", "market.hub", "market.volatilities"),
    *("market.basis", "hedging.bid_ask", "swing.strike"),
    *(f"storage.{key}" for key in COSTS),
)
"""Tables that a change replaces, where it would otherwise add to them."""


class Numerics(Table):
    paths: Annotated[Integer, Field(ge=limits.MIN_PATHS, le=limits.FIT_PATHS)] = PATHS
    """The number of paths that fit the policy. If it is left out, a tolerance may choose it, and
    the kind `desk` takes half as many."""
    default_paths: Flag | None = None
    """Set where `paths` was not given, so that a saved case still lets a tolerance choose them."""
    evaluation_paths: (
        Annotated[Integer, Field(ge=limits.MIN_PATHS, le=limits.EVALUATION_PATHS)] | None
    ) = None
    """Fresh paths, to value the policy. By default as many."""
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    """The seed of the random numbers. It gives the same paths however the work is chunked."""
    precision: Literal["float32", "float64"] = "float32"
    """The precision of the simulation's arithmetic."""
    levels: Annotated[Integer, Field(ge=3, le=limits.LEVELS)] | None = None
    """About how many points the grid of inventories has. By default automatic."""

    @model_validator(mode="before")
    @classmethod
    def _mark_default(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "paths" not in data:
            return {"default_paths": True} | data
        return data if plain(data["paths"]) == PATHS else data | {"default_paths": None}


class Origin(NamedTuple):
    """Where a case was read from."""

    source: str = ""
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    fitted_to: dt.date | None = None
    """The last day of the prices that its model file was fitted to."""
    fitted_at: str | None = None
    """The hub of those prices."""
    columns: tuple[Taken, ...] = ()
    """How each column of its curve's files was taken."""


class Case(Table):
    """A lease, its market, a model and the numerics, with the keys of a case file.

    Make one with `load_case`, `parse_case` or `paper_case`. It is immutable, and complete in
    itself: the files that it named have been read.
    """

    format: Literal[1] = 1
    """The version of the file's format."""
    name: Annotated[StrictStr, Field(max_length=500)] | None = None
    """The case's name in reports."""
    storage: Storage | None = None
    """The lease. A case has either this or `swing`."""
    swing: Swing | None = None
    """A swing contract, in place of a storage lease."""
    market: MarketTable
    """Prices and money on the valuation date."""
    model: AnyModelTable | None = None
    """How prices move. Intrinsic value needs none."""
    hedging: Hedging | None = None
    """What futures cost to deal, and what risk is worth."""
    numerics: Numerics = Numerics()
    """How much to compute."""
    _origin: Origin = PrivateAttr(Origin())

    @model_validator(mode="before")
    @classmethod
    def _has_a_contract(cls, data: Any) -> Any:
        """A misspelt key is left to its own error, since it is then the cause."""
        known = isinstance(data, dict) and set(data) <= set(cls.model_fields)
        if known and data.get("storage") is None and data.get("swing") is None:
            raise ValueError("storage: is missing. Add it, or a [swing] table in its place")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.storage and self.swing:
            raise ValueError(
                "storage and swing are both given. Keep one, and give each its own case"
            )
        date, end, table = self.market.date, self.contract.end, "swing" if self.swing else "storage"
        if date >= end:
            raise ValueError(
                f"market.date ({date}) is not before {table}.end ({end}), so no day of the lease "
                "is left. Set an earlier date"
            )
        if (end - date).days > limits.HORIZON_DAYS:
            raise ValueError(
                f"{table}.end is over {limits.HORIZON_DAYS} days after market.date. Shorten the "
                "lease"
            )
        try:
            capacity_of(self.contract, self.market.venue)
            if self.storage:
                amounts = Amounts(self.storage, self.market.venue)
                for number, ratchet in enumerate(self.storage.ratchets):
                    amounts.levels(ratchet, f"storage.ratchets[{number}]")
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    def to_dict(self) -> dict[str, Any]:
        """The case as nested dictionaries, as a JSON case file has it."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, changes: Mapping[str, Any] | None = None, **tables: Any) -> "Case":
        """A checked copy: `case.replace({"model.spot.a2": 0.4}, storage={"capacity": 50})`.

        Args:
            changes: Values by dotted key. A key that is set to None is removed.
            **tables: Tables, which are merged key by key. `model` may also be a `PriceModel`, which
                takes the place of the case's model and keeps its timing.

        Raises:
            InputError: The changed case is not valid.
        """
        data = self.model_dump(exclude_none=True)
        if self.numerics.default_paths:
            del data["numerics"]["paths"], data["numerics"]["default_paths"]
        for key, value in {**(changes or {}), **tables}.items():
            data = _changed(data, key.split("."), value, key)
        changed = validated(Case, data, self.origin.source, context={"model": self.model})
        # What the origin says of a model file is untrue of any other model.
        same_model = changed.model and not isinstance(data["model"], PriceModel)
        return changed.read_from(
            self.origin if same_model else self.origin._replace(fitted_to=None, fitted_at=None)
        )

    def opened_with(self, inventory: float) -> dict[str, Any]:
        """The changes that give the contract this inventory on `market.date`."""
        if self.swing is None:
            return {"storage.initial_inventory": inventory}
        floor = self.swing.volume(self.swing.total_min, self.market.venue)
        return {"swing.taken": max(floor - inventory, 0.0)}

    def used_after(self, moves: Sequence[float], since: dt.date, date: dt.date) -> dict[str, Any]:
        """The changes that give each limit what is `used` on `date`, after daily moves `since`."""
        amounts = self.storage and Amounts(self.storage, self.market.venue)
        return used_on(amounts, since, moves, date) if amounts else {}

    def read_from(self, origin: Origin) -> Self:
        self._origin = origin
        return self

    @property
    def contract(self) -> Contract:
        """The storage lease or the swing, whichever the case has."""
        found = self.storage or self.swing
        assert found is not None
        return found

    @property
    def origin(self) -> Origin:
        return self._origin

    @property
    def title(self) -> str:
        """The name, or else that of the file."""
        kind = "Swing" if self.swing else "Lease"
        lease = f"{kind} from {self.contract.start} to {self.contract.end}"
        return self.name or Path(self.origin.source).stem or lease

    @property
    def timing(self) -> Timing:
        """The model's: when prices move, and what a decision sees."""
        return TIMINGS[self.model.timing] if self.model else PAPER

    @property
    def smooth(self) -> bool:
        """Whether the daily curve is smooth. That is the market's choice, or else the model's."""
        return (self.market.shape or (self.model.usual_shape if self.model else "flat")) == "smooth"

    @property
    def dealing(self) -> Dealing:
        """The terms on which the lease's futures are dealt."""
        hub = self.market.venue
        capacity = capacity_of(self.contract, hub)
        return Dealing.of(self.hedging, hub, self.market.bid_ask, capacity)

    def fit_warnings(self) -> tuple[str, ...]:
        """Warnings of a model file that knows what `market.date` cannot, or is of another hub."""
        found, fitted_to, fitted_at = [], self.origin.fitted_to, self.origin.fitted_at
        if fitted_to and fitted_to > self.market.date:
            found.append(
                f"model.file was fitted to prices up to {fitted_to}, after market.date "
                f"({self.market.date}), so the model knows the future."
            )
        if fitted_at and fitted_at != self.market.venue.name:
            found.append(
                f"model.file was fitted at the hub {fitted_at}, and the case's is "
                f"{self.market.venue.name}."
            )
        return tuple(found)

    def save(self, path: PathLike) -> None:
        """Write the case as JSON if the name ends in `.json`, and else as TOML."""
        if self.model:
            self.model.check_storable()
        data = self.to_dict()
        as_json = Path(path).suffix.lower() == ".json"
        write_atomically(
            path, json.dumps(data, indent=1) + "\n" if as_json else tomli_w.dumps(data)
        )


def _changed(data: Any, steps: list[str], value: Any, whole: str) -> Any:
    """`data` with the value at these steps. In a list, a step is a position."""
    if not steps:
        if isinstance(value, Mapping) and isinstance(data, Mapping) and whole not in WHOLE:
            for key, inner in value.items():
                data = _changed(data, [key], inner, f"{whole}.{key}")
            return data
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(data, tuple | list | np.ndarray):
        if not step.isdigit() or int(step) >= len(data):
            raise InputError(
                f"{whole}: {step!r} is no position in a list of {len(data)}. Count from 0."
            )
        return [
            _changed(item, rest, value, whole) if i == int(step) else item
            for i, item in enumerate(data)
        ]
    table = {str(key): item for key, item in data.items()} if isinstance(data, Mapping) else {}
    table[str(step)] = _changed(table.get(str(step)), rest, value, whole)
    return {key: item for key, item in table.items() if item is not None}


@contextlib.contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the file's name before input errors that lack it."""
    try:
        yield
    except InputError as error:
        if not source or str(error).startswith(source):
            raise
        error.args = (f"{source}: {error}",)
        raise
