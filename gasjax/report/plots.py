"""The few kinds of chart that results use. None touches pyplot or its global state."""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gasjax.report.html import number, png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0b6aa8", "#d9730d", "#2e8b57", "#a83279", "#6b7280", "#b59b00")
MOST_WRITTEN = 16
"""A heat map with no more cells than this has its figures in them."""
_given_axes: ContextVar[Any] = ContextVar("axes", default=None)


@contextlib.contextmanager
def drawing_on(axes: Any) -> Iterator[None]:
    """Within this, a chart is drawn on a user's axes. With None it gets a figure of its own."""
    before = _given_axes.set(axes)
    try:
        yield
    finally:
        _given_axes.reset(before)


def canvas(title: str, x: str, y: str) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    if (axes := _given_axes.get()) is None:
        own = Figure(figsize=(6.4, 3.8), layout="constrained")
        own._repr_png_ = lambda: png(own)  # type: ignore[attr-defined]
        axes = own.add_subplot()
    axes.set_prop_cycle(color=COLOURS)
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold", parse_math=False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes.figure, axes


def finish(figure: "Figure", axes: Any, index: pd.Index | None = None) -> "Figure":
    from matplotlib.dates import ConciseDateFormatter
    from matplotlib.ticker import ScalarFormatter

    for axis in axes.xaxis, axes.yaxis:
        large = np.ptp(axis.get_view_interval()) > 1e4
        if large and isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter("{x:,.0f}")  # and not a power of ten in the corner
            axis.get_major_locator().set_params(nbins=6)
    if isinstance(index, pd.DatetimeIndex):
        axes.xaxis.set_major_formatter(
            ConciseDateFormatter(axes.xaxis.get_major_locator(), show_offset=False)
        )
    if len(axes.get_legend_handles_labels()[0]) > 1:
        axes.legend(frameon=False, fontsize=8)
    return figure


def lines(title: str, y: str, table: pd.DataFrame, x: str = "", marker: str = "") -> "Figure":
    figure, axes = canvas(title, x, y)
    for name in table:
        axes.plot(
            table.index,
            table[name].replace([np.inf, -np.inf], np.nan),
            marker=marker,
            lw=1.4,
            label=name,
        )
    return finish(figure, axes, table.index)


def fan(title: str, y: str, quantiles: pd.DataFrame, beside: Mapping[str, pd.Series]) -> "Figure":
    """A fan chart of the 5%, 25%, 50%, 75% and 95% quantiles."""
    figure, axes = canvas(title, "", y)
    for low, high in ("5%", "95%"), ("25%", "75%"):
        shade = {"color": COLOURS[0], "alpha": 0.14 if low == "5%" else 0.28, "lw": 0}
        axes.fill_between(
            quantiles.index, quantiles[low], quantiles[high], label=f"{low} to {high}", **shade
        )
    axes.plot(quantiles.index, quantiles["50%"], lw=1.4, label="median")
    for name, series in beside.items():
        axes.plot(series.index, series, lw=1.4, label=name)
    return finish(figure, axes, quantiles.index)


def bars(title: str, y: str, table: pd.DataFrame, x: str = "") -> "Figure":
    figure, axes = canvas(title, x, y)
    draw_bars(axes, table)
    return finish(figure, axes)


def draw_bars(axes: Any, table: pd.DataFrame) -> np.ndarray:
    """A group of bars for each row. It gives their places."""
    width, places = 0.8 / table.shape[1], np.arange(len(table))
    for column, name in enumerate(table):
        axes.bar(places + (column + 0.5) * width - 0.4, table[name], width, label=name)
    every = slice(None, None, len(table) // 20 + 1)
    labels = table.index.astype(str)[every]
    axes.set_xticks(places[every], labels, rotation=45, ha="right", fontsize=8, parse_math=False)
    axes.margins(y=0.25 if table.shape[1] > 1 else 0.05)  # room for the legend
    axes.axhline(0, color="black", lw=0.6)
    return places


def ranked(title: str, x: str, amounts: pd.Series) -> "Figure":
    """Bars that lie on their side, which leaves room for long names. Losses have another colour."""
    figure, axes = canvas(title, x, "")
    places = np.arange(len(amounts))
    axes.barh(places, amounts, color=np.where(amounts < 0, COLOURS[1], COLOURS[0]))
    every = slice(None, None, len(amounts) // 20 + 1)
    labels = [name[:40] for name in amounts.index.astype(str)]
    axes.set_yticks(places[every], labels[every], fontsize=8, parse_math=False)
    axes.invert_yaxis()
    axes.axvline(0, color="black", lw=0.6)
    return finish(figure, axes)


def heat_map(title: str, label: str, table: pd.DataFrame, centred: bool = False) -> "Figure":
    """A table as coloured cells. A `centred` scale is white at 0."""
    figure, axes = canvas(title, str(table.columns.name or ""), str(table.index.name or ""))
    most = float(table.abs().max().max()) or 1.0
    scale = {"cmap": "RdBu", "vmin": -most, "vmax": most} if centred else {"cmap": "viridis"}
    cells = axes.imshow(table.to_numpy(float), aspect="auto", **scale)
    figure.colorbar(cells, ax=axes, label=label, format="{x:,.7g}")
    style = {"fontsize": 8, "parse_math": False}
    for axis, names in (axes.xaxis, table.columns), (axes.yaxis, table.index):
        every = slice(None, None, len(names) // 20 + 1)
        labels = [f"{name:,.7g}" if isinstance(name, float) else str(name) for name in names]
        axis.set_ticks(np.arange(len(names))[every], labels[every], **style)
    axes.tick_params(axis="x", labelrotation=90 if len(table.columns) > 7 else 0)
    axes.grid(False)
    if table.size <= MOST_WRITTEN:
        box = {"facecolor": "white", "alpha": 0.8, "lw": 0}
        for (row, column), amount in np.ndenumerate(table.to_numpy(float)):
            axes.text(column, row, number(amount, most), ha="center", va="center", bbox=box)
    return figure


def histograms(
    title: str,
    x: str,
    samples: pd.DataFrame,
    marks: Mapping[str, float] | None = None,
    cut: float = 0.002,
) -> "Figure":
    """The outermost paths are left out of large samples, so that the rest can be seen."""
    figure, axes = canvas(title, x, "share")
    cut = cut * (cut * len(samples) > 1)
    low, high = np.quantile(samples.to_numpy(), [cut, 1 - cut])
    pad = 0.02 * (high - low) + 1e-3 * abs(high) + 1e-12
    edges = np.linspace(low - pad, high + pad, int(np.clip(len(samples) ** 0.5, 10, 70)))
    for name in samples:
        axes.stairs(np.histogram(samples[name], edges)[0] / len(samples), edges, lw=1.5, label=name)
    for (name, place), style in zip((marks or {}).items(), ("--", ":", "-."), strict=False):
        axes.axvline(place, color="black", lw=1, ls=style, label=name)
    return finish(figure, axes)
