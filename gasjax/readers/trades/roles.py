"""What each column of a file of trades is, by its values as well as its heading."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from gasjax.errors import InputError
from gasjax.readers.price_units import price_unit
from gasjax.readers.products.contracts import Cell, as_month
from gasjax.readers.products.periods import is_product
from gasjax.readers.tables import cells
from gasjax.readers.tables.table import Column, DataTable
from gasjax.readers.taken import HARMLESS, UNKNOWN, Taken
from gasjax.readers.trades import words
from gasjax.readers.trades.options import TradeOptions, by_hand
from gasjax.readers.trades.units import volume_unit
from gasjax.readers.trades.words import meaning, spelt

ANY, MORE = r"(\w+ )*", r"( \w+)*"
SIZE = r"volume|vol|quantity|qty|lots?|contracts|size|menge|dcq|mw|mmbtu|[kmg]wh|therms"
SIZE += r"|m{0,2}dth|m{1,2}cf|gj"
FILLED = r"fill|filled|exec|executed|done|traded|last"
FEES = r"commissions?|comm|fees?|brokerage|gebuhr(en)?"
NOT_DEALT_AT = (
    r"limit|stop|trigger|c|close|closing|mark|market|settle|settlement|orig|order|net|cost"
)
HEADINGS = {
    # The first that matches decides, so the narrower ones come first.
    "strike": rf"{ANY}strike{MORE}|put call|call put|p c|c p|option type|right",
    "index": r"((price|pricing) )?index( name)?|pricing|price (type|basis)",
    "multiplier": rf"{ANY}(multiplier|mult|point value){MORE}|(contract|lot) size{MORE}",
    "unit": r"((volume|vol|quantity|qty) )?(units?|uom|unit of measure)|einheit",
    "per": r"((volume|quantity|qty) )?(frequency|freq|periodicity|per)",
    "price unit": r"price (units?|uom)|((price|trade) )?(currency|ccy|curr)( primary)?|wahrung",
    "commission": rf"(?!{ANY}(currency|ccy)\b){ANY}({FEES}){MORE}",
    "other price": rf"{ANY}({NOT_DEALT_AT}) (price|px){MORE}|decimal {ANY}\w+",
    "price": rf"{ANY}(price|px|preis|prijs|prix)(?! format| improvement){MORE}",
    "notional": rf"(trade )?(notional|proceeds|money){MORE}|(trade|contract|total) value{MORE}",
    "ordered": rf"{ANY}(order|ordered|orig|original|remaining|leaves|open|cum) ({SIZE}){MORE}|"
    rf"({SIZE}) (to fill|ordered|remaining|open)|tick size",
    "bought": rf"(buy|buys|bought|long|inj|injections?|injected|einspeicherung)( ({SIZE}){MORE})?",
    "sold": rf"(sell|sells|sold|short|wd|withdrawals?|withdrawn|ausspeicherung)"
    rf"( ({SIZE}){MORE})?",
    "volume": rf"{ANY}({SIZE}){MORE}|filled",
    "expiry": rf"{ANY}(expiry|expiration|exp|maturity|last trad(e|ing)){MORE}",
    "end": rf"{ANY}(end|to|until|thru|through|bis|lieferende)( (date|day))?|last (flow |gas )?day",
    "start": rf"{ANY}(start|begin|beg|from|von|lieferbeginn)( (date|day))?|"
    r"(first )?(flow|gas|delivery) (date|day)|first day|gastag",
    "date": r"((trade|trading|deal|transaction|trans|fill|exec|execution) )?(date|day)|datum|"
    r"handels(tag|datum)",
    "time": rf"((trade|deal|transact|transaction|execution|update|{FILLED}) )?(date )?"
    rf"(time|timestamp|datetime){MORE}",
    "their side": rf"{ANY}(counterparty|cpty|aggressor|initiator|contra|their) (side|b s|buy sell)",
    "hour": r"hour( ending)?|he|stunde",
    "version": r"version|revision|cycle|amendment",
    "side": r"side|direction|action|buy sell|b s|bs|long short|inj wd|kauf verkauf|richtung",
    "cancelled": r"(is )?(cancell?ed|deleted|void(ed)?|busted)( flag)?",
    "status": rf"{ANY}(status|state)",
    "kind": r"kind|type|instrument|(asset|sec|security|instrument) (class|category|type)",
    "lease": r"(lease|storage|facility)( name)?|speicher",
    "year": r"((contract|delivery) )?year",
    "month": r"((delivery|contract) )?(month|period)|contract|strip|delivery|term|tenor",
    "product": r"((underlying|product|contract|instrument|local) )?(symbol|ticker)|root|"
    r"(product|commodity) code|"
    r"(commodity|product|produkt|market|underlying)( name)?",
    "place": r"hub|location|(delivery )?point",
    "exchange": rf"{ANY}(exchange|exch|venue)",
    "id": r"(trade|deal|exec|execution|fill) (id|no|number|ref)",
    "harmless": rf"{ANY}(id|ids|no|number|ref|reference|account|acct|trader|user|broker|"
    r"counterparty|"
    r"cpty|company|firm|book|portfolio|strategy|desk|notes?|comments?|remarks?|memo|text|tag|"
    r"description|source|pipeline|tif|currency|ccy|pnl|p l|isin|cusip|conid|connection)( name)?|"
    r"name|"
    r"(settle|settlement|payment|invoice|report|entry|created|modified|updated)( \w+)?|"
    r"order (type|time|date)|open close( indicator)?|pos effect|create time|"
    r"time in force|unnamed \d+",
}
TEXTS = "side", "status", "kind", "month", "product", "unit"
"""The roles that a column's values can show."""
AS_TAKEN = {
    "date": "the date",
    "time": "the trade's time, whose date counts",
    "start": "the first day of delivery",
    "end": "the last day of delivery",
    "month": "the contract",
    "expiry": "the contract's expiry",
    "year": "the contract's year",
    "kind": "gas or futures",
    "strike": "the mark of an option",
    "index": "the index, over which the price is a premium",
    "per": "the period of the volume",
    "unit": "the unit of the volume",
    "price unit": "the unit of the price",
    "notional": "a check on the volume",
    "bought": "the volume bought",
    "sold": "the volume sold",
    "cancelled": "the mark of a cancelled row",
    **dict.fromkeys(("id", "version"), "a check for repeated rows"),
    "hour": "a check on the period of the volume",
    "their side": "someone else's side",
    "place": "a check on the hub",
    "exchange": "a check on the size of a lot",
    **dict.fromkeys(("harmless", "other price", "ordered"), HARMLESS),
    "unknown": UNKNOWN,
}


@dataclass(frozen=True)
class Roles:
    """A table, and the role of each of its columns."""

    table: DataTable
    roles: list[str]
    options: TradeOptions
    details: dict[str, str] = field(default_factory=dict)
    """More on how a column was read, by its heading."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: DataTable, options: TradeOptions) -> "Roles":
        given: dict[str, str] = {spelt(name): "ignored" for name in options.ignore or ()}
        given |= {spelt(name): role for role, name in (options.columns or {}).items()}
        headings = [spelt(column.name) for column in table.columns]
        for role, name in (options.columns or {}).items():
            if spelt(name) not in headings:
                raise InputError(
                    f"{table.sheet.place}: has no column {name[:40]!r}, which columns.{role} "
                    "names. Correct the name."
                )
        roles: list[str] = []
        for column, heading in zip(table.columns, headings, strict=True):
            found = given.get(heading) or _role(column, table, options)
            replaced = heading not in given and found in (options.columns or {})
            roles.append("unknown" if replaced else found)
        return cls(table, _preferred(roles, table.columns), options)

    def all(self, *roles: str) -> list[Column]:
        pairs = list(zip(self.table.columns, self.roles, strict=True))
        return [column for role in roles for column, own in pairs if own == role]

    def one(self, *roles: str) -> Column | None:
        """The column of the first of these roles that there is. Two of one role must be alike."""
        for role in roles:
            found = self.all(role)
            if any(column.cells != found[0].cells for column in found):
                raise InputError(
                    f"{self.table.sheet.place}: the columns {found[0].name[:40]!r} and "
                    f"{found[-1].name[:40]!r} could be the same thing. Remove one, or "
                    + by_hand(f'ignore = ["{found[-1].name[:40]}"]')
                    + "."
                )
            if found:
                return found[0]
        return None

    def needed(self, *roles: str) -> Column:
        if column := self.one(*roles):
            return column
        raise InputError(
            f"{self.table.sheet.place}: has no column {roles[0]}. Add it to the header, or "
            + by_hand(f'columns.{roles[0]} = "its heading"')
            + "."
        )

    def where(self, kept: list[bool]) -> "Roles":
        return self if all(kept) else replace(self, table=self.table.where(kept))

    def own_word(self, cell: Cell, among: tuple[str, ...]) -> str | None:
        """What the book says that a word means, if it is one of these meanings."""
        return _own_word(cell, self.options, among)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.table.sheet.place}: {text}")

    def taken(self) -> list[Taken]:
        described = AS_TAKEN | {"ignored": "ignored, as the book says", "empty": "empty"}
        return [
            Taken(
                self.table.sheet.place,
                column.name,
                described.get(role, f"the {role}") + self.details.get(column.name, ""),
            )
            for column, role in zip(self.table.columns, self.roles, strict=True)
            if column.labels or role != "empty"
        ]


def _own_word(cell: Cell, options: TradeOptions, among: tuple[str, ...]) -> str | None:
    found = (options.words or {}).items()
    text = str(cell).removesuffix(".0").casefold()
    return next(
        (means for word, means in found if word.casefold() == text and means in among), None
    )


def by_heading(name: str) -> str:
    text = spelt(re.sub(r"(?i)\b(deal|trade|order) ?#", r"\1 no", name))
    if (unit := price_unit(name)) and unit.gas and not re.search(HEADINGS["commission"], text):
        return "other price" if re.fullmatch(HEADINGS["other price"], text) else "price"
    return next((role for role, names in HEADINGS.items() if re.fullmatch(names, text)), "unknown")


def _role(column: Column, table: DataTable, options: TradeOptions) -> str:
    named = by_heading(column.name)
    present = [cell for cell in dict.fromkeys(column.cells) if cell != ""][:300]
    if not present:
        needed = named in ("date", "volume", "price", "month", "lease")
        return named if needed or not column.cells else "empty"
    if named in ("time", "date") and all(map(cells.is_time, present)):
        return "harmless"
    numeric = 2 * sum(map(cells.looks_numeric, present)) > len(present)
    free = (*TEXTS, "unknown", "harmless", "bought", "sold")
    if numeric or named not in free:
        return named
    shown = _by_values(present, table, options)
    if named == "harmless":
        # A note or an account may be a single letter, or name a month, by chance.
        both = len({meaning(cell, words.SIDES) for cell in present} - {None}) == 2
        return shown if shown == "status" or (shown == "side" and both) else named
    if named == "unknown" and shown == "side" and len(present) == 1 and len(str(present[0])) == 1:
        return named
    return shown or named


def _by_values(present: list[Cell], table: DataTable, options: TradeOptions) -> str | None:
    def among(vocabulary: dict[str, str]) -> Callable[[Cell], object]:
        return lambda cell: meaning(cell, vocabulary) or _own_word(cell, options, tuple(vocabulary))

    def is_kind(cell: Cell) -> object:
        return among(words.KINDS)(cell) or (words.moves_gas(cell) and len(str(cell)) > 2)

    hub = table.context.hub
    tests: dict[str, Callable[[Cell], object]] = {
        "side": among(words.SIDES),
        "status": among(words.STATUSES),
        "kind": is_kind,
        "month": lambda cell: as_month(cell) or is_product(cell),
        "product": lambda cell: words.goods(cell, hub),
        "unit": lambda cell: len(str(cell)) < 16 and volume_unit(cell).unit,
        "price unit": price_unit,
        "harmless": lambda cell: re.fullmatch(words.ORDER_TYPES, spelt(cell)),
    }
    counts = {role: sum(bool(test(cell)) for cell in present) for role, test in tests.items()}
    best = max(counts, key=counts.__getitem__)
    return best if 2 * counts[best] >= len(present) else None


def _preferred(roles: list[str], columns: list[Column]) -> list[str]:
    """What was filled counts before what was ordered, and a trade's date before its time."""
    roles, headings = list(roles), [spelt(column.name) for column in columns]

    def demote(role: str, to: str, unless: str) -> None:
        own = [n for n, found in enumerate(roles) if found == role]
        better = [n for n in own if re.search(rf"\b({unless})\b", headings[n])]
        for n in set(own) - set(better) if better else ():
            roles[n] = to

    demote("volume", "ordered", FILLED)
    demote("price", "other price", f"{FILLED}|avg|average|trade|deal")
    demote("commission", "harmless", "total")
    demote("time", "harmless", FILLED)
    named = {role: headings[roles.index(role)] for role in ("date", "time") if role in roles}
    if len(named) == 2:
        # Beside the time of a fill, a bare date may be that of the order.
        of_order = (
            named["date"] == "date" and "ordered" in roles and re.search(FILLED, named["time"])
        )
        roles = ["harmless" if role == ("date" if of_order else "time") else role for role in roles]
    for role in "volume", "price":
        own = [n for n, found in enumerate(roles) if found == role]
        for n in own[1:]:
            if _plain(columns[n]) == _plain(columns[own[0]]):
                roles[n] = "harmless"
    return roles


def _plain(column: Column) -> tuple[object, list[str]]:
    """A column's unit, and its numbers without the zeros that end their decimals."""
    texts = [re.sub(r"(\.\d*?)0+$", r"\1", str(cell)).rstrip(".") for cell in column.cells]
    return (volume_unit(column.name)[:3], price_unit(column.name)), texts
