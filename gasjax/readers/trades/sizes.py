"""How much gas each trade is, and at what price, in the hub's units."""

import functools
import re
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from gasjax.market.days import ONE_DAY, Days
from gasjax.market.hub import Hub
from gasjax.market.units import ENERGY, SPACE
from gasjax.readers.price_units import price_unit
from gasjax.readers.products.contracts import Cell, as_month, contract_code, month_number
from gasjax.readers.products.listed import product_of
from gasjax.readers.tables import cells
from gasjax.readers.tables.table import Column
from gasjax.readers.trades.delivery import Delivery, symbols
from gasjax.readers.trades.options import by_hand
from gasjax.readers.trades.roles import Roles
from gasjax.readers.trades.rows import each
from gasjax.readers.trades.units import VolumeUnit, volume_unit
from gasjax.readers.trades.words import OF_NO_SIZE, spelt, symbol_of

ByRow = Float[np.ndarray, " row"]
WITH_UNIT = re.compile(r"([-+(]?[\d.,' ]*\d\)?) ?((?![eE][-+\d])[a-zA-Z].*)")
OTHER_SCALE = re.compile(
    r"\b(thousands?|millions?|000s|lots|therms|[kg]wh|mdth|m?mcf)\b|'000", re.I
)
AGREE = 0.01
TWO_VOLUMES = (
    f"If they are purchases and sales, {by_hand('columns.bought and columns.sold')}. Otherwise "
    "correct or ignore one."
)


def numbers(roles: Roles, column: Column) -> ByRow:
    """A column's numbers. No price runs to thousands, so a mark in one is the decimal mark."""
    price = roles.needed("price")
    marked = any(isinstance(c, str) and ("." in c or "," in c) for c in price.cells[:1000])
    like = [price] if marked else [column]
    return roles.table.prices([column], like)[0]


def prices(roles: Roles) -> ByRow:
    """In the hub's unit, from that of the heading, of a column of units, or of the cell."""
    column, table, hub = roles.needed("price"), roles.table, roles.table.context.hub
    found = numbers(roles, column)
    for text in (c for c in roles.all("harmless") if "description" in spelt(c.name)):
        # Some brokers give a fill's price only there, as `Bought 4 /NGN6 @ 3.315`.
        described = np.array(each(text, _price_after_at))
        lacking = (np.nan_to_num(found) == 0) & np.isfinite(described)
        found = np.where(lacking, described, found)
        if lacking.any():
            roles.details[text.name] = f", but for the price where {column.name[:40]} has none"
    for row in np.flatnonzero(~np.isfinite(found))[:1]:
        table.refuse(row, column, "is no price. Give a number.")
    heading = replace(column, cells=[column.name] * len(found))
    own = replace(column, cells=each(column, lambda cell: re.sub(r"[-+()\d.,' ]+", "", str(cell))))
    factors = np.ones(len(found))
    for source in heading, own, *roles.all("price unit"):
        units, named = each(source, price_unit), source in roles.all("price unit")
        stated = [
            unit.factor(hub) if unit else None if named and cell else 1.0
            for unit, cell in zip(units, source.cells, strict=True)
        ]
        if None in stated:
            problem = (
                f"is not in the hub's money, {hub.currency}. Convert the price, or remove the row."
            )
            table.refuse(stated.index(None), source, problem)
        factors = np.where(np.isclose(np.array(stated, float), 1), factors, np.array(stated, float))
    if (factors != 1).any():
        roles.details[column.name] = f", turned into {hub.currency}/{hub.unit}"
    return found * factors


def _price_after_at(cell: Cell) -> float:
    found = re.search(r"@ ?(-?\d+(\.\d+)?)$", str(cell))
    return float(found[1]) if found else np.nan


def commissions(roles: Roles, volumes: ByRow, delivery: Delivery) -> ByRow:
    """What each trade paid. Some brokers write a charge as negative, so the usual sign is one."""
    paid = np.zeros(len(volumes))
    for column in roles.all("commission"):
        found, name = np.nan_to_num(numbers(roles, column)), spelt(column.name)
        unit = volume_unit(name).unit if re.search(r"\bper\b|/", column.name.lower()) else None
        if unit == "lots" or re.search(r"per side\b", name):
            lots = hours_and_lots(roles.table.context.hub, delivery.first, delivery.end)[1]
            found = found * abs(volumes) / lots * _months(delivery)
        elif unit in ENERGY:
            found = found * abs(volumes) * ENERGY[roles.table.context.hub.unit] / ENERGY[unit]
        paid += found * (np.sign(found.sum()) or 1)
    return paid


@functools.lru_cache(4096)
def _hours_and_lots(hub: Hub, first: np.datetime64, end: np.datetime64) -> tuple[float, float]:
    """A period's hours, and the volume of one lot in each of its months."""
    months = np.arange(first, end).astype("M8[M]")
    hours = hub.hours(np.arange(first, end)).sum() if hub.lot.per == "hour" else 24.0 * len(months)
    return float(hours), sum(hub.lot_size(month) for month in np.unique(months))


def hours_and_lots(hub: Hub, first: Days, end: Days) -> tuple[ByRow, ByRow]:
    periods, which = np.unique(
        np.column_stack([first, end]).astype(int), axis=0, return_inverse=True
    )
    found = np.array([_hours_and_lots(hub, *period) for period in periods.astype("M8[D]")])
    return found[which, 0], found[which, 1]


def _months(delivery: Delivery) -> ByRow:
    last = (delivery.end - ONE_DAY).astype("M8[M]")
    return (last - delivery.first.astype("M8[M]")).astype(int) + 1.0


def volumes(
    roles: Roles, delivery: Delivery, is_gas: bool, prices: ByRow
) -> tuple[ByRow, np.ndarray]:
    """Each trade's whole volume with any sign that it has, and the period that it is given by.

    Where two columns give it, they must agree.
    """
    table, columns = roles.table, roles.all("volume", "bought", "sold")
    found, periods = np.full(len(prices), np.nan), np.full(len(prices), "", object)
    for column in columns or [roles.needed("volume")]:
        own, pers = _Sizes(roles, column, delivery, is_gas).volumes(prices)
        periods = np.where(np.isin(pers, ["", "deal"]) | np.isnan(own), periods, pers)
        if column in roles.all("bought", "sold"):
            own = abs(own) * (1 if column in roles.all("bought") else -1)
            found = np.where(np.isnan(own), found, np.nan_to_num(found) + own)
            continue
        for row in np.flatnonzero(abs(abs(own) - abs(found)) > AGREE * abs(found))[:1]:
            sizes = (
                f"is {abs(own[row]):,.10g}, and {columns[0].name[:40]} is {abs(found[row]):,.10g}"
            )
            table.refuse(row, column, f"{sizes} {table.context.hub.unit}. {TWO_VOLUMES}")
        first = volume_unit(columns[0].name).unit
        if (
            column is not columns[0]
            and volume_unit(column.name).unit == first
            and not roles.all("side")
        ):
            for row in np.flatnonzero(np.isnan(found) & (own > 0))[:1]:
                table.refuse(
                    row,
                    column,
                    f"could go the other way than {columns[0].name[:40]}. {TWO_VOLUMES}",
                )
        found = np.where(np.isnan(found) | (own < 0), own, found)
    for row in np.flatnonzero(~np.isfinite(found))[:1]:
        table.refuse(row, columns[0], "is no volume. Give a number.")
    return found, periods


class _Sizes:
    """One column of volumes, on rows that are all gas or all futures."""

    def __init__(self, roles: Roles, column: Column, delivery: Delivery, is_gas: bool) -> None:
        self.roles, self.column, self.is_gas, self.hub = (
            roles,
            column,
            is_gas,
            roles.table.context.hub,
        )
        self.days = (delivery.end - delivery.first) / ONE_DAY
        self.months = _months(delivery)
        self.hours, self.lots = hours_and_lots(self.hub, delivery.first, delivery.end)
        split = each(column, _number_and_unit)
        self.numbers = numbers(roles, replace(column, cells=[number for number, _ in split]))
        self.suffixes = replace(column, cells=[unit for _, unit in split])
        self.given = np.isfinite(self.numbers) & (self.numbers != 0)
        self.alone = len(roles.all("volume")) < 2

    def refuse(self, rows: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(rows & self.given)[:1]:
            self.roles.table.refuse(row, self.column, problem)

    def question(self, heading: VolumeUnit) -> None:
        """A word that is not known is named. After `per` or a slash it changes the size."""
        words, name = " ".join(heading.strange), self.column.name
        if re.search(rf"(/|\bper )\s*({'|'.join(heading.strange)})", name.lower()):
            self.refuse(
                self.given, f"is by a period that is not known. Rename it, or {by_hand('per')}."
            )
        if name not in (self.roles.options.columns or {}).values():
            self.roles.note(f"{words!r} in the heading {name[:40]!r} is not understood.")

    def question_title(self) -> None:
        table = self.roles.table
        above = table.sheet.rows[: table.numbers[0] - 1][:20]
        titles = (str(cell) for row in above if sum(c != "" for c in row) == 1 for cell in row)
        for title in filter(OTHER_SCALE.search, titles):
            remedy = by_hand('unit, such as "MDth" or "lots"')
            self.refuse(
                self.given,
                f"may be in the unit of {title[:40]!r}. Put that in its heading, or {remedy}.",
            )

    def stated(self) -> tuple[np.ndarray, np.ndarray, ByRow]:
        """Each row's unit, period and scale, as far as the file or the book says."""
        roles, count, heading = self.roles, len(self.numbers), volume_unit(self.column.name)
        if heading.strange and not (roles.options.unit or roles.options.per):
            self.question(heading)
        elif not (heading.unit or roles.options.unit or roles.all("unit")):
            self.question_title()
        units, pers = (np.full(count, part or "", object) for part in heading[:2])
        scales = np.full(count, heading.scale)
        for source in (
            self.suffixes,
            *(roles.all("unit", "per") if heading.unit != "lots" else roles.all("per")),
        ):
            found: list[VolumeUnit] = each(source, volume_unit)
            for row in np.flatnonzero(self.given & [bool(own.strange) for own in found])[:1]:
                roles.table.refuse(
                    row, source, "is no unit of gas that is known. Write MMBtu, MWh or lots."
                )
            own = np.array([own.unit or "" for own in found], object)
            for row in np.flatnonzero(self.given & (own != "") & (units != "") & (own != units))[
                :1
            ]:
                roles.table.refuse(
                    row, source, f"is not the unit of {self.column.name[:40]}. Correct one."
                )
            units = np.where(own == "", units, own)
            pers = np.array([own.per or per for own, per in zip(found, pers, strict=True)], object)
            scales *= [own.scale for own in found]
        # A file's futures may be in lots, but hardly its gas as well.
        usual = roles.options.unit if not (self.is_gas and roles.options.unit == "lots") else None
        return (
            np.where(units == "", usual or "", units),
            np.where(pers == "", roles.options.per or "", pers),
            scales,
        )

    def volumes(self, prices: ByRow) -> tuple[ByRow, np.ndarray]:
        (units, pers, scales), hub = self.stated(), self.hub
        column = self.roles.one("multiplier")
        multipliers = (
            numbers(self.roles, column)
            if column and (self.alone or "lots" in units)
            else np.nan * scales
        )
        multiplied = np.isfinite(multipliers) & np.isin(units, ["", "lots"])
        if (unknown := (units == "") & ~multiplied & self.given).any():
            units = np.where(unknown, self.unit_by_values(unknown, pers, prices), units)
        self.refuse(np.isin(units, list(SPACE)), f"is in space, not energy. Give it in {hub.unit}.")
        in_lots, by_hour = (units == "lots") & ~multiplied, (units == "MW") | (pers == "hour")
        if self.roles.all("hour"):
            self.refuse(by_hour, f"is for one hour, not a whole day. Give it in {hub.unit}.")
        self.refuse(
            multiplied & ~(multipliers > 0), "has a multiplier that is not above 0. Correct it."
        )
        sizes = (
            np.array(
                [ENERGY.get("MWh" if unit == "MW" else unit, ENERGY[hub.unit]) for unit in units]
            )
            / ENERGY[hub.unit]
        )
        sizes = np.where(multiplied, multipliers, sizes)
        if hub.lot.per and not self.is_gas:  # a multiplier of one megawatt is no volume
            in_lots |= multiplied & np.isclose(multipliers, hub.lot.number)
        if in_lots.any():
            sizes = np.where(in_lots, self.lot_sizes(in_lots), sizes)
        times = np.select(
            [by_hour, pers == "day", pers == "month"], [self.hours, self.days, self.months], 1.0
        )
        remedy = f"Say so in its heading, or {by_hand('per')} to "
        if self.is_gas:
            self.refuse(
                (pers == "") & ~by_hour & (self.days > 1) & self.alone,
                f'could be for each day or for the whole deal. {remedy}"day" or "deal".',
            )
            times = np.where((pers == "") & ~by_hour & (self.days > 1), np.nan, times)
        elif hub.lot.per:
            times = np.where(in_lots, self.months, times)  # a lot is a rate, through all of a strip
        else:
            strip = (in_lots | multiplied) & (pers == "") & (self.months > 1)
            self.refuse(
                strip & self.alone,
                f'could be lots in each month or in all. {remedy}"month" or "deal".',
            )
            times = np.where(strip, np.nan, times)
        self.describe(units, pers, multiplied)
        periods = np.select([by_hour, in_lots], ["hour", ""], pers)
        return self.numbers * scales * sizes * times, periods

    def lot_sizes(self, rows: np.ndarray) -> ByRow:
        """One lot of one month. Some symbols have a size of their own."""
        self.refuse(
            rows & self.is_gas, f"is in lots, but gas has none. Give it in {self.hub.unit}."
        )
        usual = self.lots / self.months
        if self.hub.lot.per:
            return usual
        remedy = "Add a column Multiplier, with the size of a lot."
        listed, strange = self._listed_sizes()
        unlisted = rows & np.isnan(listed)
        for column in self.roles.all("exchange"):
            ice = np.array(each(column, lambda cell: bool(re.match(r"ice|ifed|ifus", spelt(cell)))))
            self.refuse(unlisted & ice, f"is in lots of ICE, which has several sizes. {remedy}")
        own = [bool(self.roles.own_word(root, ("ours",))) for root in symbols(self.roles)]
        unknown = (rows & own) | (unlisted & strange)
        self.refuse(unknown, f"is in lots of a contract whose size is not known. {remedy}")
        return np.where(np.isnan(listed), usual, listed)

    def _listed_sizes(self) -> tuple[ByRow, np.ndarray]:
        """The lot of each row's product, and whether that has a name which is only partly known."""
        roles = self.roles
        sizes, strange = np.full(len(self.numbers), np.nan), np.zeros(len(self.numbers), bool)
        if self.hub.name != "henry" or self.hub.lot == self.hub.basis_lot:
            return sizes, strange

        def size_of(cell: Cell) -> float:
            product = product_of(cell) or product_of(symbol_of(cell) if _is_plain(cell) else "")
            return product.size if product and product.size else np.nan

        # Beside a column of years, H is March.
        for column in roles.all("product") + roles.all("month") * (not roles.all("year")):
            own = np.array(each(column, size_of))
            clash = np.isfinite(own + sizes) & (own != sizes)
            self.refuse(clash, f"is in lots of two sizes, by {column.name[:40]}. Correct one.")
            sizes = np.where(np.isnan(own), sizes, own)
            strange |= ~np.array(each(column, _is_plain)) & (column in roles.all("product"))
        return sizes, strange

    def unit_by_values(self, rows: np.ndarray, pers: np.ndarray, prices: ByRow) -> str:
        """The unit of bare numbers. Futures are taken to be in lots only where that shows."""
        beside_lots = any(volume_unit(c.name).unit == "lots" for c in self.roles.all("volume"))
        if self.is_gas or beside_lots or _own_layout(self.roles):
            return self.hub.unit
        sizes, lot = abs(self.numbers[rows]), (self.lots / self.months)[rows]
        for column in self.roles.all("notional"):
            ratio = (
                abs(numbers(self.roles, column) / np.where(prices == 0, np.nan, prices))[rows]
                / sizes
            )
            if np.allclose(ratio, 1, AGREE):
                return self.hub.unit
            if np.allclose(ratio, self.lot_sizes(rows)[rows], AGREE):
                return "lots"
        listed = all(root for root, row in zip(symbols(self.roles), rows, strict=True) if row)
        whole_lots = np.allclose(sizes / self.lots[rows], np.rint(sizes / self.lots[rows]), 0, 1e-6)
        # Where a lot is a rate, a large number may well be a day's volume.
        large = not self.hub.lot.per and (sizes >= (lot if listed else lot / 4)).all()
        if whole_lots or large:
            return self.hub.unit
        if (
            listed
            and (sizes == np.rint(sizes)).all()
            and (sizes < lot / 4).all()
            and "day" not in pers
        ):
            return "lots"
        remedy = by_hand(f'unit = "lots" or "{self.hub.unit}"')
        self.refuse(
            rows, f"could be lots or {self.hub.unit}. Say which in its heading, or {remedy}."
        )
        return self.hub.unit

    def describe(self, units: np.ndarray, pers: np.ndarray, multiplied: np.ndarray) -> None:
        ways = {
            ("times the multiplier" if times else f"in {unit}") + (f" a {per}" if per else "")
            for unit, per, times in set(
                zip(units[self.given], pers[self.given], multiplied[self.given], strict=True)
            )
        }
        if ways:
            said = f"; {'gas' if self.is_gas else 'futures'} {' or '.join(sorted(ways))}"
            self.roles.details[self.column.name] = (
                self.roles.details.get(self.column.name, "") + said
            )


def _is_plain(cell: Cell) -> bool:
    """Whether a product's name has no word that could mean another size of lot."""
    if contract_code(cell):
        return True
    words = spelt(cell).split()[bool(product_of(symbol_of(cell))) :]
    return all(re.fullmatch(OF_NO_SIZE, w) or month_number(w) or as_month(w) for w in words)


def _number_and_unit(cell: Cell) -> tuple[Cell, str]:
    found = (
        WITH_UNIT.fullmatch(cell)
        if isinstance(cell, str) and not cells.looks_numeric(cell)
        else None
    )
    return (found[1], found[2]) if found else (cell, "")


def _own_layout(roles: Roles) -> bool:
    """Whether the file has gasjax's own columns, whose signed volumes are in the hub's unit."""
    kinds = [c for c in roles.all("kind") if spelt(c.name) in ("kind", "type", "instrument")]
    months = [c for c in roles.all("month") if re.search("month|^contract$", spelt(c.name))]
    plain = all(
        spelt(cell) in ("futures", "future") for column in kinds for cell in set(column.cells)
    )
    return bool(kinds and months and plain and not roles.all("side"))
