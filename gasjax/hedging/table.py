"""The `[hedging]` table of a case or a book."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from gasjax.schema import Integer, NonNegative, Number, Table, either

MOST_PRODUCTS = 120
Count = Annotated[Integer, Field(ge=0, le=MOST_PRODUCTS)]
Listed = Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MOST_PRODUCTS)]
ByDistance: Any = either(NonNegative, Listed, list, tuple)


class BidAsks(Table):
    """Each is one number, or a list from the nearest on, whose last holds for all further ones."""

    months: ByDistance
    """The bid-ask of single months."""
    quarters: ByDistance | None = None
    """That of quarters. By default each has the mean of its months'."""
    seasons: ByDistance | None = None
    """That of summers and winters, with the same default."""


class Products(Table):
    """How many of each can be dealt, from the nearest on. One that is left out is the hub's."""

    months: Count | None = None
    """Single months."""
    quarters: Count | None = None
    """Calendar quarters."""
    seasons: Count | None = None
    """The hub's summers and winters."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.months == 0:
            raise ValueError(
                "months is 0, but a strip that has begun can only be closed month by month. Give "
                "at least 1"
            )
        return self


BidAsk: Any = either(NonNegative, BidAsks, dict, BidAsks)


class Hedging(Table):
    """What futures cost to deal, which can be dealt, and what risk is worth."""

    bid_ask: BidAsk | None = None
    """The full spread of futures, in money: one number, or a table by product and distance. By
    default it is `market.bid_ask`."""
    products: Products | None = None
    """What can be dealt. By default it is what is liquid at the hub."""
    least_lots: Annotated[Integer, Field(ge=1, le=10_000)] | None = None
    """Tickets are multiples of so many lots. By default that is 5 at TTF and NBP, as on ICE's
    screen, and 1 elsewhere."""
    aversion: Annotated[Number, Field(gt=0, le=1000)] | None = None
    """What risk is worth against bid-ask. A higher one deals more, and hedges more closely."""
