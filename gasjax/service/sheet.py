"""The page's term sheet, and the reading of a case from it or from files that were sent."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import tomli_w
from pydantic import Field, StrictStr

from gasjax.case.case import Case
from gasjax.case.load import parse_document, read_document, resolve
from gasjax.errors import InputError
from gasjax.models.kinds import usual_table
from gasjax.report.facts import market_facts, model_facts, term_facts
from gasjax.service.bodies import WithFiles, check_size

TEXT = "The other terms"


class Entry(NamedTuple):
    key: str
    label: str
    hint: str = ""
    kind: str = "text"


SHEET = {
    "The lease": (
        Entry("name", "Name"),
        Entry("storage.start", "First day", "2027-04-01"),
        Entry("storage.end", "Day after the last", "2028-04-01"),
        Entry("storage.capacity", "Capacity", "1000000, or 2 Bcf"),
        Entry("storage.injection_rate", "Injection a day", "40000, or 250 MW"),
        Entry("storage.withdrawal_rate", "Withdrawal a day", "60000, or 2%/day"),
        Entry("storage.initial_inventory", "Opening inventory", "0"),
        Entry("storage.final_inventory", "Final inventory", "0"),
        Entry("storage.injection_cost", "Fee for a unit injected", "0"),
        Entry("storage.withdrawal_cost", "Fee for a unit withdrawn", "0"),
        Entry("storage.injection_fuel", "Fuel on injection", "0, or 1.5%"),
        Entry("storage.withdrawal_fuel", "Fuel on withdrawal", "0"),
        Entry("storage.fixed_cost", "Fixed fee a month", "0"),
    ),
    "The market": (
        Entry("market.hub", "Hub", kind="hub"),
        Entry("market.date", "Valuation date", "2027-03-02"),
        Entry("market.spot", "Cash price", "if the lease has begun"),
        Entry("market.bid_ask", "Bid-ask", "0.005"),
        Entry("market.rate", "Interest, as a fraction", "0"),
        Entry("market.location", "Location", "if not at the hub"),
        Entry("market.curve", "The hub's curve", "Paste months and prices", "prices"),
        Entry("market.basis", "The location's basis", "Paste months and differences", "prices"),
    ),
}


class ReadBody(WithFiles):
    """A `case` and more of it as TOML `text`. Without either, the case is one of the `files`."""

    case: dict[str, Any] | None = None
    text: Annotated[StrictStr, Field(max_length=2**20)] = ""

    def read(self) -> dict[str, Any]:
        with self.opened():
            data, source, notes = _joined(self._text(), self.case or {}), "", list[str]()
            if not data:
                source = self.one_with("a case", "storage", "swing")
                data, notes = read_document(source)
            case = resolve(data, Path(), source)
        check_size(case)
        usual = usual_table(case.market.venue.name)
        case = case if case.model else case.replace(model=usual)
        content = case.to_dict()
        return {
            "case": content,
            "toml": tomli_w.dumps(content),
            "facts": term_facts(case) | market_facts(case) | model_facts(case, None),
            "columns": [list(map(str, column)) for column in case.origin.columns],
            "warnings": [*notes, *case.origin.notes],
            **_as_sheet(case, usual),
        }

    def _text(self) -> dict[str, Any]:
        return parse_document(self.text, False, TEXT)


def _joined(one: Mapping[str, Any], other: Mapping[str, Any], place: str = "") -> dict[str, Any]:
    found = dict(one)
    for key, value in other.items():
        if isinstance(found.get(key), dict) and isinstance(value, dict):
            found[key] = _joined(found[key], value, f"{place}{key}.")
        elif key in found:
            raise InputError(f"{place}{key}: is among the other terms too. Keep one.")
        else:
            found[key] = value
    return found


def _as_sheet(case: Case, usual_model: dict[str, Any]) -> dict[str, Any]:
    """The `fields` of the term sheet, and the `text` of all that it has no field for."""
    rest, fields = case.model_dump(mode="json", exclude_none=True, exclude_defaults=True), {}
    rest.pop("model")
    if case.replace(model=None).replace(model=usual_model).model != case.model:
        rest["model"] = case.to_dict()["model"]
    numerics = rest.setdefault("numerics", {})
    numerics.pop("default_paths", None)
    if not case.numerics.default_paths:
        numerics["paths"] = case.numerics.paths
    for entry in (entry for entries in SHEET.values() for entry in entries):
        *tables, key = entry.key.split(".")
        table = rest.get(tables[0], {}) if tables else rest
        value = table.get(key)
        if entry.kind == "prices" and isinstance(value, dict):
            fields[entry.key] = "".join(f"{k}\t{price}\n" for k, price in table.pop(key).items())
        elif isinstance(value, str | int | float):
            fields[entry.key] = table.pop(key)
    return {"fields": fields, "text": tomli_w.dumps({k: v for k, v in rest.items() if v != {}})}
