"""The words that brokers and trading systems write in cells, and what each means."""

import functools
import re
import unicodedata

from gasjax.market.hub import Hub
from gasjax.market.hubs import HUBS
from gasjax.readers.products.contracts import Cell, contract_code, month_number
from gasjax.readers.products.listed import OTHER_HUBS, product_of

_OPEN_CLOSE = r"( (to )?(open|close|cover|short|long))?"
INJECT = r"i|in|inj|inject(ion|ed|s)?|einspeicher(ung|n)"
WITHDRAW = r"w|out|w ?d|wdl?r?|wth(dr)?|with|withdraw(al|n|s)?|ausspeicher(ung|n)"
SIDES = {
    "buy": rf"(we )?(b|buy|bot|bought|long|purchased?){_OPEN_CLOSE}|bt[oc]|kauf|achat|koop|compra"
    rf"|acquisto|{INJECT}",
    "sell": rf"(we )?(s|sell|sld|sold|short|sale){_OPEN_CLOSE}|st[oc]|verkauf|vente|verkoop|venta"
    rf"|vendita|{WITHDRAW}",
}
STATUSES = {
    "dealt": r"(fully )?(fill|filled|executed)|done|dealt|traded?|confirmed|cleared|matched|"
    r"settled|booked|verified|validated|approved|completed?|ok|ausgefuhrt",
    "cancelled": r"cancell?(ed)?( \w+)*|cxl(d|ed)?|canc|void(ed)?|bust(ed)?|reject(ed)?|"
    r"deleted|expired|killed|unfilled|not filled|working|draft|storn(o|iert)|annule|geannuleerd",
    "partly": r"part(ial(ly)?|ly)?( ?fill(ed)?)?",
}
KINDS = {
    "gas": r"gas|phys(ical)?( gas)?|cash|spot|storage|day ahead|next day",
    "futures": r"futures?|futs?",
    "other": r"options?|opt|fop|(futures? )?options?( on futures?)?|calls?|puts?|stk|stocks?|"
    r"equity|bond|fx|forex",
}
INDICES = {
    "fixed": r"fix(ed)?( price)?|fp|none",
    "monthly": r"month(ly)?( index)?|fom|first of month|iferc|inside ferc|bid ?week|"
    r"(nymex )?(ld|ld1|last day)|nymex",
    "daily": r"(gas )?daily( index)?|gdd?|gda|day ahead|da",
}
ORDER_TYPES = r"limit|lmt|market|mkt|stop|stp|stop limit|block|screen|voice|exchtrade|tas|efp"
OUR_GAS = r"nat(ural)? ?gas|gas|erdgas|aardgas"
OTHER_GOODS = (
    r"crude|oil|wti|brent|gasoil|gasoline|rbob|ulsd|diesel|power|electricity|coal|carbon|eua|"
    r"emissions?|lng|jkm|gold|silver|copper|corn|wheat|soybeans?|basis|options?|calls?|puts?|"
    r"spread"
)
NO_SYMBOLS = r"CAL|SUM|WIN|SMR|WTR|GY|CY|YR|YEAR|QTR|WK|KW|WEEK|FUT|BASE|GAS|NAT|DA|WE|WD|BOM"
OF_NO_SIZE = r"henry|hub|natural|nat|gas|ng|nymex|cme|globex|futures?|fut|physical|\d+"
"""A product that is named by these words alone is the hub's usual contract."""


@functools.lru_cache(4096)
def spelt(cell: Cell) -> str:
    """Lower-case words without accents or marks. `FillQty` and `fill_qty` are `fill qty`."""
    text = str(cell).removesuffix(".0")[:200]
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text = re.sub(r"(?i)(mm ?btu|[kmg]wh)s?", lambda unit: f" {unit[1].lower()} ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def meaning(cell: Cell, vocabulary: dict[str, str]) -> str | None:
    return next(
        (key for key, words in vocabulary.items() if re.fullmatch(words, spelt(cell))), None
    )


def moves_gas(cell: Cell) -> bool:
    return re.fullmatch(f"{INJECT}|{WITHDRAW}", spelt(cell)) is not None


def symbol_of(cell: Cell) -> str:
    """The exchange's symbol in `NGN6`, `NG JUL26` or `NG`; otherwise ""."""
    if code := contract_code(cell):
        return code.symbol
    found = re.match(r"[/@]?([A-Z]{1,4})(?: |$)", str(cell))
    plain = found and (month_number(found[1]) or re.fullmatch(NO_SYMBOLS, found[1]))
    return found[1] if found and not plain else ""


def goods(cell: Cell, hub: Hub) -> str | None:
    """`ours` for the hub's gas, `other` for what is plainly something else, and else None."""
    text = spelt(cell)

    def has(words: str) -> bool:
        return re.search(rf"\b({words})\b", text) is not None

    if hub.lot == hub.basis_lot and has("basis"):
        return "ours"
    # One letter may as well be a month's code.
    if (product := product_of(cell)) and (product.hub == hub.name or len(text) > 2):
        return "ours" if product.hub == hub.name or hub.name not in HUBS else "other"
    if has(OTHER_GOODS):
        return "other"
    if hub.name in HUBS and re.search(rf"\b({OTHER_HUBS})\b", re.sub(hub.words, "", text)):
        return "other"
    if has(hub.words) or (product and product.size and hub.unit == "MMBtu"):
        return "ours"
    # `NG` alone is natural gas at any hub, and a hub of one's own may be hedged at another.
    if hub.name in HUBS and text != "ng" and any(has(other().words) for other in HUBS.values()):
        return "other"
    return "ours" if has(f"{OUR_GAS}|ng") else None
