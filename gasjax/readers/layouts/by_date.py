"""A row for each trade date: series side by side, or one under another with a column of names."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from gasjax.market.days import Days
from gasjax.market.quotes import Quote
from gasjax.readers.layouts.by_delivery import DELIVERY
from gasjax.readers.layouts.declared import FLOW
from gasjax.readers.layouts.labels import read_labels
from gasjax.readers.layouts.quotes import curve_series
from gasjax.readers.layouts.units import hub_prices
from gasjax.readers.products.periods import as_period
from gasjax.readers.series import Reading, Series, add_series
from gasjax.readers.tables.columns import candidates, date_columns, price_column
from gasjax.readers.tables.table import Column, DataTable

NAMES = r"series( id)?|variable|nearby|position|tenor|contract|symbol|ticker|ric"
NUMBERED_FILE = r"(?:.*[^a-z])?(?:(?:ng|tfm|ttf|nbp|rngc)[-_ ]?[cm]?|m|c|nearby[-_ ]?)(\d\d?)"
"""Quandl has a file for each nearby, such as CME_NG1.csv."""


def read(table: DataTable, reading: Reading) -> bool:
    trades = date_columns(table)
    if not trades:
        return False
    column = next((c for c in trades if not c.named(DELIVERY)), trades[0])
    dates, known = table.days(column), len(reading.series)
    if flows := next((c for c in trades if c is not column and c.named(DELIVERY)), None):
        # A weekend's trade has a row for each of its days. The last is the day ahead's.
        days = table.days(flows)
        last = pd.Series(days).groupby(dates).transform("max").to_numpy("M8[D]") == days
        table, dates = table.where(last.tolist()), dates[last]
    names = next((c for c in table.columns if c.named(NAMES) and c not in table.dated), None)
    if names is not None and len(np.unique(dates)) < len(dates):
        _long(table, names, dates, reading)
    else:
        _wide(table, dates, reading)
    by_flow = table.options.dated_by == "flow" if table.options.dated_by else None
    by_flow = True if by_flow is None and column.named(FLOW) else by_flow
    reading.series[known:] = [replace(each, by_flow=by_flow) for each in reading.series[known:]]
    found = reading.series[known:]
    if strips := [repr(series.name[:30]) for series in found if series.kind == "strip"]:
        listed = ", ".join(strips[:8]) + " and more" * (len(strips) > 8)
        reading.note(
            table,
            f"{listed}: quarters, seasons, years or other periods are no nearby months, and are "
            "not used.",
        )
    numbered = re.fullmatch(
        NUMBERED_FILE, PurePath(table.sheet.place.partition(", sheet ")[0]).stem.lower()
    )
    if numbered and int(numbered[1]) and [series.kind for series in found] == ["price"]:
        reading.series[-1] = replace(
            found[0], kind="nearby", key=int(numbered[1]), named_by_file=True
        )
    return True


def _long(table: DataTable, names: Column, dates: Days, reading: Reading) -> None:
    columns = [column for column in candidates(table) if column is not names]
    (prices,) = hub_prices(table, [price_column(table, columns)], reading)
    table.used[names.name] = "the name of each series"
    each_row = np.array([str(cell).removesuffix(".0") for cell in names.cells])
    found = [str(name) for name in np.unique(each_row)]
    for name, label in zip(found, read_labels([(name,) for name in found], table), strict=True):
        series = Series(name, label.kind, label.key, dates, prices)
        add_series(table, reading, series, np.flatnonzero(each_row == name))


def _wide(table: DataTable, dates: Days, reading: Reading) -> None:
    labels = dict(
        zip(table.amounts, read_labels([c.labels for c in table.amounts], table), strict=True)
    )
    columns = candidates(table)
    if len(columns) > 1 and any(column.named(r"(open|high|low)( price.*)?") for column in columns):
        columns = [price_column(table, columns)]
    priced = dict(zip(columns, hub_prices(table, columns, reading), strict=True))
    if priced and all(labels[column].period for column in priced):
        _strips_alone(table, dates, {labels[c].period: row for c, row in priced.items()}, reading)
        return
    for column, prices in priced.items():
        series = Series(column.name, labels[column].kind, labels[column].key, dates, prices)
        add_series(table, reading, series, np.arange(len(prices)))


def _strips_alone(
    table: DataTable, dates: Days, prices: dict[str, np.ndarray], reading: Reading
) -> None:
    """A history of quarters or years gives one curve: that of the date wanted, or else its last."""
    wanted = np.datetime64(table.context.date or dates.max())
    row = int(np.where(dates <= max(wanted, dates.min()), dates, dates.min()).argmax())
    day, quotes = dates[row].item(), []
    for name, column in prices.items():
        if (period := as_period(name, table.context.hub, day)) and column[row] > 0:
            quotes.append(Quote(str(name), *period, float(column[row])))
        else:
            reading.note(table, f"{name} is left out: its days or its price on {day} are unknown.")
    if quotes:
        reading.series.append(curve_series(table, f"the strips of {day}", day, quotes))
        reading.warnings += reading.series[-1].conflicts
