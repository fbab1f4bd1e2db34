"""The products that exchanges list. A name or a code counts only if it matches whole."""

import re
from typing import NamedTuple


class Product(NamedTuple):
    code: str
    exchange: str
    """The exchange, or the vendor whose code it is."""
    hub: str
    tenor: str = "month"
    size: float | None = None
    """The MMBtu in a lot, where a lot is a volume and that is known."""
    names: tuple[str, ...] = ()


def _by_tenor(root: str, exchange: str, hub: str) -> list[Product]:
    """The four products whose codes differ only in their last letter."""
    tenors = "month", "quarter", "season", "year"
    return [Product(root + tenor[0].upper(), exchange, hub, tenor) for tenor in tenors]


# Sizes are from the contract pages of CME and ICE, and ICE's names from its report of settlements.
# Of a hub's products with one tenor, the first is the one that is read by default.
PRODUCTS = (
    Product("NG", "NYMEX", "henry", size=10_000),
    Product("HH", "NYMEX", "henry", size=10_000),
    Product("HP", "NYMEX", "henry", size=10_000),
    Product("NN", "NYMEX", "henry", size=2_500),
    Product("QG", "NYMEX", "henry", size=2_500, names=("e mini natural gas",)),
    Product("MNG", "NYMEX", "henry", size=1_000, names=("micro henry hub natural gas",)),
    Product("H", "ICE", "henry", size=2_500, names=("ng ld1", "henry ld1 fixed price")),
    Product("HHL", "ICE", "henry", size=25_000, names=("ng ld1 25k ice lots",)),
    Product("HHP", "ICE", "henry", size=25_000, names=("ng pen 25k ice lots",)),
    Product("PHH", "ICE", "henry", names=("ng pen ice lots",)),
    Product("TFM", "ICE", "ttf", names=("dutch ttf natural gas",)),
    Product("M", "ICE", "nbp", names=("uk nbp natural gas",)),
    Product("GWM", "ICE", "nbp"),
    Product("GNM", "ICE", "the", names=("german the",)),
    Product("IGA", "ICE", "psv", names=("italian psv natural gas",)),
    Product("PEG", "ICE", "peg", names=("french peg natural gas",)),
    Product("AVM", "ICE", "cegh", names=("austrian cegh vtp natural gas",)),
    *_by_tenor("G3B", "EEX", "ttf"),
    *_by_tenor("G0B", "EEX", "the"),
    *_by_tenor("GCB", "EEX", "psv"),
    *_by_tenor("G5B", "EEX", "peg"),
    *_by_tenor("G8B", "EEX", "cegh"),
    *_by_tenor("TFMB", "LSEG", "ttf"),
    *_by_tenor("TRNLTTF", "LSEG", "ttf"),
    *_by_tenor("NGLN", "LSEG", "nbp"),
    *_by_tenor("TRGBNBP", "LSEG", "nbp"),
    Product("TZT", "Bloomberg", "ttf"),
    Product("FN", "Bloomberg", "nbp"),
)
OTHER_HUBS = (
    r"ncg|gaspool|gpl|psv|peg|cegh|vtp|ztp|zeebrugge|pvb|waha|socal|chicago|aeco|dominion|transco|"
    r"malin|algonquin|katy|dawn|ship channel|panhandle"
)
"""Places whose names often stand beside a hub's in one file."""
BY_CODE = {product.code: product for product in PRODUCTS}
_BY_NAME = {name: product for product in PRODUCTS for name in product.names}


def product_of(text: object) -> Product | None:
    """The product with this code or this name. A name may have the word futures in it too."""
    if not isinstance(text, str) or len(text) > 80:
        return None
    words = [word for word in re.findall(r"[a-z\d]+", text.lower()) if word[:6] != "future"]
    return BY_CODE.get(text.strip().upper()) or _BY_NAME.get(" ".join(words))
