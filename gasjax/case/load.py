"""Case files and model files, in TOML or JSON, and the files that they name."""

import datetime as dt
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax import limits
from gasjax.case.case import FORMAT, Case, Origin, naming
from gasjax.case.market_table import MarketTable, Venue
from gasjax.errors import InputError
from gasjax.files import PathLike, decode, read_bytes
from gasjax.market.hub import Hub
from gasjax.market.quotes import cash_quotes, curve_from_quotes
from gasjax.market.timing import PAPER, TIMINGS, Timing
from gasjax.models.kinds import KINDS, AnyModelTable
from gasjax.readers.layouts import OTHER_HUB
from gasjax.readers.options import ReadOptions
from gasjax.readers.products.periods import is_product
from gasjax.readers.reader import ReadCurve, curve_of, expiries_of
from gasjax.readers.taken import Taken
from gasjax.readers.volatilities import volatilities_of
from gasjax.schema import Date, Table, merged, to_date, validated

POINT_OF_THOUSANDS = re.compile(
    r'\b(capacity|\w+_rate|\w+_inventory|(?:daily|total)_m..|taken)"? *[=:] *'
    r"([1-9]\d{0,2}\.\d\d0)(?![\d_e])"
)


class _DataFile(ReadOptions):
    file: Any
    date: Date | None = None


class _ModelFile(Table):
    format: int = FORMAT
    model: AnyModelTable
    fit: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)


def load_case(path: PathLike) -> Case:
    """Read a TOML or JSON case file.

    Args:
        path: The file. Those that it names are relative to it.

    Returns:
        The checked case, with the files that it names read.

    Raises:
        InputError: With the key that is wrong, the cause and the remedy.
    """
    document, notes = read_document(path)
    case = resolve(document, Path(path).parent, str(path))
    return case.read_from(case.origin._replace(notes=(*notes, *case.origin.notes)))


def parse_case(data: Mapping[str, Any]) -> Case:
    """A case from nested dictionaries.

    Args:
        data: The tables of a case file. The curve may be a pandas Series.

    Returns:
        The checked case, with the files that it names read.

    Raises:
        InputError: With the key that is wrong, the cause and the remedy.
    """
    return resolve(data, Path(), "")


def read_document(path: PathLike) -> tuple[Any, list[str]]:
    """The content, and a warning if its code page had to be guessed."""
    content = read_bytes(path, limits.CASE_BYTES)
    text, guessed = decode(content, str(path))
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    notes = [f"{path}: is not UTF-8, and was read as {guessed}."] if guessed else []
    notes += [
        f"{path}: {key} = {number} is taken as {float(number):g}. If the point marks thousands, "
        f"write {number.replace('.', '_')}."
        for key, number in POINT_OF_THOUSANDS.findall(text)
    ]
    return parse_document(text, is_json, str(path)), notes


def parse_document(text: str, is_json: bool, name: str) -> Any:
    try:
        if is_json:
            data = json.loads(text, object_pairs_hook=_unique)
        else:
            data = tomllib.loads(re.sub(r"\r\n?", "\n", text))
        _check_nesting(data, 0)
        return data
    except RecursionError:
        raise InputError(
            f"{name}: is nested more than {limits.NESTING} deep. Flatten it."
        ) from None
    except ValueError as error:
        raise InputError(
            f"{name}: is not valid {'JSON' if is_json else 'TOML'}: {error}. Correct it."
        ) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key[:40]!r} is there twice")
        table[key] = value
    return table


def _check_nesting(data: Any, depth: int) -> None:
    if depth > limits.NESTING:
        raise RecursionError
    if isinstance(data, dict | list):
        for inner in data.values() if isinstance(data, dict) else data:
            _check_nesting(inner, depth + 1)


def check_format(data: Any, name: str) -> None:
    if not isinstance(data, Mapping):
        raise InputError(
            f"{name or 'The case'}: must be a table of keys, not a {type(data).__name__}."
        )
    if isinstance(version := data.get("format"), int) and version > FORMAT:
        raise InputError(
            f"{name or 'The case'}: is of format {version}, and this gasjax reads {FORMAT}. "
            "Upgrade it."
        )


def resolve(data: Any, folder: Path | None, source: str) -> Case:
    """The case, with the files that it names read. With no folder, none may be named."""
    check_format(data, source)
    data, files = dict(data), _Files(folder, [source] if source else [], [], [])
    fitted_to = fitted_at = None
    with naming(source):
        if isinstance(data.get("model"), Mapping) and "file" in data["model"]:
            changes = dict(data["model"])
            path = files.locate(changes.pop("file"), "model.file")
            data["model"], fitted_to, fitted_at = _with_file(path, changes, files.notes)
        if isinstance(data.get("market"), Mapping):
            data["market"] = _read_market(dict(data["market"]), data.get("model"), files)
        case = validated(Case, data)
    # A book's leases have one price, to hold the place of its own.
    if len(case.market.curve) > 1 and not any(OTHER_HUB in note for note in files.notes):
        files.notes.extend(case.market.venue.doubts_of(case.market.curve.values()))
    files.notes.extend(_doubts_of_basis(case.market))
    read = tuple(dict.fromkeys(files.notes)), tuple(files.read)
    return case.read_from(Origin(source, *read, fitted_to, fitted_at, tuple(files.columns)))


def _doubts_of_basis(market: MarketTable) -> list[str]:
    if not isinstance(market.basis, dict):
        return []
    least = min(market.basis.values())
    if least <= min(market.curve.values()) / 2 or least <= 0:
        return []
    return [
        f"market.basis is never below {least:g}, which looks like whole prices. It must be the "
        "location's price less the hub's."
    ]


class _Files(NamedTuple):
    """Finds the files that a case names, and gathers them with the warnings of reading them."""

    folder: Path | None
    read: list[str]
    notes: list[str]
    columns: list[Taken]

    def locate(self, name: Any, key: str) -> Path:
        if self.folder is None:
            raise InputError(f"{key}: files are not read here. Put the content in the case itself.")
        if not isinstance(name, str | Path):
            raise InputError(f"{key}: must be the name of a file, not {name!r:.40}.")
        self.read.append(str(self.folder / name))
        return self.folder / name


def _named(market: Mapping[str, Any], key: str) -> _DataFile | None:
    given = market.get(key)
    table = {"file": given} if isinstance(given, str | Path | list) else given
    if isinstance(table, Mapping) and "file" in table:
        return validated(_DataFile, table, f"market.{key}")
    return None


def _read_market(market: dict[str, Any], model: Any, files: _Files) -> dict[str, Any]:
    """The table, with what its files hold in place of their names."""
    if entry := _named(market, "expiries"):
        market["expiries"] = expiries_of(files.locate(entry.file, "market.expiries"), entry)

    def venue_and_dates(entry: _DataFile | None) -> tuple[Hub, list[dt.date]]:
        hub = validated(Venue, {key: market.get(key) for key in Venue.model_fields}, "market").venue
        return hub, [entry.date] if entry and entry.date else _curve_dates(market, model, hub)

    if (entry := _named(market, "curve")) or _has_products(market.get("curve")):
        hub, dates = venue_and_dates(entry)
        if entry:
            names = entry.file if isinstance(entry.file, list) and entry.file else [entry.file]
            sources: list[Any] = [files.locate(name, "market.curve") for name in names]
        else:
            sources = [dict(market["curve"])]
        flow = _date_of(market) if _timing_of(model).day_ahead else None
        read = curve_of(sources, entry or ReadOptions(), dates, hub, flow)
        prices, doubts = _curve_and_spot(read, market.get("spot"), flow, hub)
        market |= prices
        files.columns.extend(read.columns if entry else ())
        files.notes.extend(doubts)
    if (entry := _named(market, "basis")) or _has_products(market.get("basis")):
        hub, dates = venue_and_dates(entry)
        if not isinstance(place := market.get("location"), str):
            raise InputError('market.basis: is of no place. Name that, as location = "Chicago".')
        source = files.locate(entry.file, "market.basis") if entry else dict(market["basis"])
        read = curve_of([source], entry or ReadOptions(), dates, hub, basis_of=place)
        market["basis"] = read.prices
        files.columns.extend(read.columns if entry else ())
        files.notes.extend(read.warnings)
    if entry := _named(market, "volatilities"):
        hub, dates = venue_and_dates(entry)
        path = files.locate(entry.file, "market.volatilities")
        curve = validated(MarketTable, market | {"volatilities": None}, "market").curve
        market["volatilities"], doubts = volatilities_of(path, entry, dates, hub, curve)
        files.notes.extend(doubts)
    return market


def _curve_and_spot(
    read: ReadCurve, spot: Any, flow: dt.date | None, hub: Hub
) -> tuple[dict[str, Any], list[str]]:
    """The market's curve and spot, and warnings. Today's cash quote is spot, if none is given."""
    if not (flow and read.by_product and (cash := cash_quotes(read.quotes, flow, hub))):
        return {"curve": read.prices}, read.warnings
    curve, notes, todays = read.prices, read.warnings, cash[0].first <= np.datetime64(flow)
    others = [quote for quote in read.quotes if quote != cash[0]]
    if others and (todays or spot is None):
        # As spot it is a passing basis, and other prices of it can be tried for the triggers.
        curve, conflicts = curve_from_quotes(others, hub)
        notes = read.of_reading + [f"market.curve: {note}" for note in conflicts]
    if todays and spot not in (None, cash[0].price):
        notes = [*notes, f"market.curve: {cash[0].name} is left out, since market.spot is given."]
    return {"curve": curve, "spot": cash[0].price if spot is None else spot}, notes


def _has_products(curve: Any) -> bool:
    """Whether the curve has quotes such as `Q3-26`, which are read as a file of them would be."""
    return isinstance(curve, dict | pd.Series) and any(map(is_product, curve.keys()))


def _date_of(market: Mapping[str, Any]) -> dt.date:
    try:
        return to_date(market.get("date"))
    except ValueError as error:
        raise InputError(f"market.date: {error}.") from None


def _timing_of(model: Any) -> Timing:
    """The timing of a `[model]` table that has not been checked yet."""
    given = model if isinstance(model, Mapping) else {}
    usual = (
        KINDS[kind].model_fields["timing"].default
        if (kind := str(given.get("kind"))) in KINDS
        else None
    )
    return TIMINGS.get(str(given.get("timing", usual)), PAPER)


def _curve_dates(market: Mapping[str, Any], model: Any, hub: Hub) -> list[dt.date]:
    """The trade date of the curve that the valuation date sees; failing that, its own."""
    date = _date_of(market)
    quoted, settled = _timing_of(model).known_on(hub, date)
    return [(quoted if market.get("live") is True else settled).item(), date]


def _with_file(
    path: Path, changes: dict[str, Any], notes: list[str]
) -> tuple[dict[str, Any], dt.date | None, str | None]:
    """The file's `[model]` table with the changes, and the last day and the hub of its fit."""
    document, _ = read_document(path)  # no text of a model file is shown
    check_format(document, str(path))
    stored = validated(_ModelFile, document, str(path))
    table = stored.model.model_dump(exclude_none=True)
    for key in "kind", "timing":
        if changes.get(key, table[key]) != table[key]:
            raise InputError(
                f'model.{key}: {path} was fitted as "{table[key]}", and its parameters mean '
                f"nothing as {changes[key]!r:.40}. Remove the key, or calibrate again."
            )
    for key in "spikes", "spreads", "cash":
        if changes.get(key) is True and table.get(key):
            del changes[key]
    if stored.fit.get("simulated"):
        notes.append(f"{path}: was fitted to SIMULATED prices, not market data.")
    try:
        fitted_to = to_date(stored.fit.get("to"))
    except ValueError:  # a file that was written by hand need not say
        fitted_to = None
    return merged(table, changes), fitted_to, stored.fit.get("hub")
