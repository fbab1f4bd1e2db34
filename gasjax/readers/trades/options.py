"""What a book can say by hand of a file of trades."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StrictStr

from gasjax.market.units import energy_unit
from gasjax.readers.options import ReadOptions

Role = Literal[
    "date", "start", "end", "kind", "lease", "month", "product", "side", "volume", "bought",
    "sold", "multiplier", "unit", "price", "commission", "status", "index",
]  # fmt: skip
Meaning = Literal[
    "buy", "sell", "dealt", "cancelled", "gas", "futures", "ours", "other",
    "fixed", "monthly", "daily",
]  # fmt: skip


def _unit(text: str) -> str:
    return text if text in ("lots", "MW") else energy_unit(text)


class TradeOptions(ReadOptions):
    """The reader's options, and those that settle what a file of trades leaves open."""

    columns: dict[Role, StrictStr] | None = None
    """The heading of any of `date`, `start`, `end`, `kind`, `lease`, `month`, `product`, `side`,
    `volume`, `multiplier`, `unit`, `price`, `commission`, `status` and `index`. `bought` and `sold`
    are two columns of volumes, in place of `volume` and `side`."""
    ignore: Annotated[tuple[StrictStr, ...], Field(max_length=1000)] | None = None
    """The headings of columns that do not matter."""
    words: dict[StrictStr, Meaning] | None = None
    """What the file's own words mean: `buy` or `sell`, `dealt` or `cancelled`, `gas` or `futures`,
    for a product `ours` or `other`, and for an index `fixed`, `monthly` or `daily`."""
    unit: Annotated[StrictStr, AfterValidator(_unit)] | None = None
    """The unit of the volumes: `"lots"`, `"MW"`, or one of energy such as `"MMBtu"`."""
    per: Literal["day", "month", "deal"] | None = None
    """Whether a volume is for each day, for each month, or for the whole deal."""
    lease: StrictStr | None = None
    """The lease of the gas, where the file names none."""


def by_hand(setting: str) -> str:
    """A remedy as messages give it."""
    return f"set {' '.join(setting.split())} under the book's [[trades]]"
