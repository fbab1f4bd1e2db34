"""The series of prices that a file is read as, and what was dropped on the way."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.market.days import Days
from gasjax.market.history import OfPast
from gasjax.market.hub import Hub
from gasjax.market.quotes import Quote
from gasjax.readers.options import option
from gasjax.readers.tables.table import DataTable
from gasjax.readers.taken import Taken

Kind = Literal["spot", "nearby", "contract", "curve", "strip", "price", "expiries"]


@dataclass(frozen=True)
class Series:
    """Prices on ascending dates or, for a curve, by delivery day or month."""

    name: str
    kind: Kind
    key: str | int | None
    """A contract's month, a nearby's number or a curve's trade date."""
    dates: Days
    prices: np.ndarray
    sheet: str = ""
    zero: str | None = None
    """Where the first price of 0 was dropped. A history may have them; a curve may not."""
    negative: str | None = None
    """Where the first negative price is. A history's futures may have none."""
    place: str | None = None
    """The series' hub or item, in a table of several."""
    named_by_file: bool = False
    """Whether only the file's name says that it is a nearby contract."""
    quotes: tuple[Quote, ...] = ()
    """The quotes that a curve was built from."""
    conflicts: tuple[str, ...] = ()
    """The warnings of building it from them."""
    by_flow: bool | None = None
    """Whether its dates are those of its gas, and not of its trades. None if nothing says."""

    def by_trade_date(self, hub: Hub) -> tuple[pd.Series, list[str]]:
        """Cash prices as a history has them, and a note of any change in their dates."""
        prices = pd.Series(self.prices, pd.DatetimeIndex(self.dates))
        if not (_shares_with_monday(prices) if self.by_flow is None else self.by_flow):
            return prices, []
        # Where a weekend has its own price, the last day of each trade is the day ahead.
        prices = prices.groupby(pd.DatetimeIndex(hub.dealt_on(self.dates))).last()
        guessed = (
            f"{self.name[:60]!r} has one price from each Saturday to Monday, so it is taken as "
            f"dated by its flow days. If it is not, set {option('dated_by')} to trade."
        )
        return prices, [guessed] if self.by_flow is None else []


def _shares_with_monday(prices: pd.Series) -> bool:
    """Whether weekends have Monday's price, as by flow day, more often than Friday's."""
    day = pd.Timedelta(days=1)
    saturdays = prices[prices.index.day_of_week == 5]
    friday, monday = (prices.reindex(saturdays.index + n * day).to_numpy() for n in (-1, 2))
    return bool((saturdays == monday).sum() > max((saturdays == friday).sum(), len(saturdays) / 2))


@dataclass
class Reading:
    """The series of a file, and what was dropped or assumed on the way."""

    series: list[Series] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    losses: dict[str, list[tuple[str, list[int], np.datetime64]]] = field(default_factory=dict)
    """For each cause, the series that lost cells to it, their rows, and the last of their dates."""
    columns: list[Taken] = field(default_factory=list)
    foreign: set[str] = field(default_factory=set)
    """The units of prices that are in another currency than the hub's."""

    def note(self, table: DataTable, text: str) -> None:
        self.warnings.append(f"{table.sheet.place}: {text}")

    def report_losses(self, table: DataTable) -> None:
        for why, losses in self.losses.items():
            rows = sorted({row for _, lost, _ in losses for row in lost})
            whose = repr(losses[0][0][:60]) if len(losses) == 1 else f"{len(losses)} series"
            listed = ", ".join(map(str, rows[:5])) + (" and more" if len(rows) > 5 else "")
            count = sum(len(lost) for _, lost, _ in losses)
            text = f"dropped {count} cell(s) of {whose} with {why}, in row {listed}."
            last = max(day for *_, day in losses)
            self.warnings.append(OfPast.until(last, f"{table.sheet.place}: {text}"))
        self.losses.clear()


def _nears_zero(prices: np.ndarray) -> bool:
    """Whether other prices come so near 0 that it is one too, and no mark of a missing one."""
    others = prices[np.isfinite(prices) & (prices != 0)]
    return len(others) > 0 and others.min() < 0.1 * np.median(abs(others))


def add_series(table: DataTable, reading: Reading, series: Series, rows: np.ndarray) -> None:
    """Add the series on these rows: sorted, with no empty cells and one price for each date."""
    place, prices = f"{table.sheet.place}, {series.name[:60]}", series.prices[rows]
    present = np.flatnonzero(~np.isnan(prices))
    if not len(present):
        return

    real_zeros = table.context.basis or (series.kind in ("spot", "price") and _nears_zero(prices))

    def kept(prices: np.ndarray) -> np.ndarray:
        others = (prices < 0) | ((prices == 0) & real_zeros)
        return (prices > 0) | (others & (not table.options.drop_nonpositive))

    def first_at(where: np.ndarray) -> str | None:
        found = [] if table.options.drop_nonpositive else rows[where]
        return f"{table.sheet.place}, row {table.numbers[found[0]]}" if len(found) else None

    inner = rows[present[0] : present[-1] + 1] if series.kind == "contract" else rows
    for dropped, why in (
        (np.isnan(series.prices[inner]), "no price"),
        (~kept(series.prices[inner]) & ~np.isnan(series.prices[inner]), "a price of 0 or less"),
    ):
        if dropped.any():
            reading.losses.setdefault(why, []).append(
                (
                    series.name,
                    [table.numbers[i] for i in inner[dropped]],
                    series.dates[inner[dropped]].max(),
                )
            )
    zero = None if real_zeros else first_at(prices == 0)
    series = replace(series, sheet=table.sheet.name, zero=zero, negative=first_at(prices < 0))
    rows = rows[kept(prices)]
    rows = rows[np.argsort(series.dates[rows], kind="stable")]
    dates, prices = series.dates[rows], series.prices[rows]
    repeated = dates[1:] == dates[:-1]
    if repeated.any():
        clash = np.flatnonzero(repeated & (prices[1:] != prices[:-1]))
        rule = table.options.duplicates
        if len(clash) and rule is None:
            i = clash[0]
            raise InputError(
                f"{place}: {dates[i]} has two prices, {prices[i]:g} in row "
                f"{table.numbers[rows[i]]} and "
                f"{prices[i + 1]:g} in row {table.numbers[rows[i + 1]]}. Remove one, or set "
                f"{option('duplicates')} to first, last or mean."
            )
        reading.warnings.append(
            f"{place}: merged {repeated.sum()} repeated row(s), from {dates[1:][repeated][0]}."
        )
        prices = pd.Series(prices).groupby(dates.astype(int)).agg(rule or "first").to_numpy()
        dates = np.unique(dates)
    if len(dates):
        reading.series.append(replace(series, dates=dates, prices=prices))
