"""What every result can do: a summary, JSON, tables, plots and a report."""

import abc
import datetime as dt
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import gasjax
from gasjax.case.case import Case
from gasjax.errors import InputError
from gasjax.files import PathLike, printable, write_atomically
from gasjax.market.hub import Hub
from gasjax.report import html, plots
from gasjax.runtime.executor import Executor
from gasjax.schema import nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawings = Mapping[str, Callable[[], "Figure"]]
Sections = Mapping[str, html.Content]
SUMMARY_ROWS, WIDTH = 40, 100


@dataclass(frozen=True)
class RunInfo:
    """What made a result."""

    seed: int | None = None
    paths: int | None = None
    precision: str = "float64"
    device: str = "cpu:0"
    timing: str | None = None
    seconds: dict[str, float] | None = None
    tolerance: float | None = None
    hub: str | None = None
    units: str | None = None
    """The units of prices. Volumes are in their unit of gas, and values in their money."""
    version: str = gasjax.__version__

    @classmethod
    def of(
        cls,
        executor: Executor,
        seed: int | None = None,
        paths: int | None = None,
        timing: str | None = None,
    ) -> "RunInfo":
        return cls(seed, paths, executor.precision, executor.name, timing, executor.seconds)

    def at(self, hub: Hub) -> "RunInfo":
        return replace(self, hub=hub.name, units=f"{hub.currency}/{hub.unit}")

    def __str__(self) -> str:
        parts = [f"gasjax {self.version}", self.precision, self.device]
        parts += [f"{self.paths:,} paths"] if self.paths else []
        parts += [f"seed {self.seed}"] if self.seed is not None else []
        parts += [f"{self.timing} timing"] if self.timing else []
        parts += [f"hub {self.hub}, {self.units}"] if self.hub else []
        if self.seconds:
            parts.append("{compile:.1f} s to compile, {run:.1f} s to run".format(**self.seconds))
        return ", ".join(parts)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(abc.ABC):
    """What every result has."""

    title: str
    """What the result is of."""
    run: RunInfo
    """The seed, paths, precision, device, timing, hub, version and seconds that made it."""
    warnings: tuple[str, ...]
    """What to know before trusting it."""
    case: Case | None = None
    """The case that was valued. A calibration, a curve and a book have none of their own."""

    @abc.abstractmethod
    def _headline(self) -> dict[str, str]:
        """The few figures that answer the question."""

    @abc.abstractmethod
    def _sections(self) -> Sections:
        """The result's tables, lists of facts and paragraphs, by heading."""

    @abc.abstractmethod
    def _drawings(self) -> Drawings:
        """The functions that draw the result's plots, by name."""

    @abc.abstractmethod
    def _content(self) -> dict[str, Any]:
        """The JSON keys of this kind of result."""

    def _opening(self) -> str:
        """A sentence under the title, which says what the result is of and in which units."""
        return ""

    def _before_warnings(self) -> tuple[str, ...]:
        """The headings of the sections that a page shows before its warnings."""
        return ()

    def _beside(self) -> Mapping[str, tuple[str, ...]]:
        """The plots that a page shows with a section, by its heading."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        run = {key: value for key, value in asdict(self.run).items() if value is not None}
        return jsonable({**self._content(), **run, "name": self.title, "warnings": self.warnings})

    def summary(self) -> str:
        """The result as text, as the command line prints it."""
        opening = textwrap.fill(self._opening(), WIDTH)
        blocks = [f"{self.title}\n{opening}".rstrip(), _as_text(self._headline())]
        blocks += [f"{name}\n{_as_text(content)}" for name, content in self._sections().items()]
        blocks += ["\n".join(f"Warning: {warning}" for warning in self.warnings), str(self.run)]
        return printable("\n\n".join(filter(None, blocks)))

    def plot(self, name: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """One of the `plot_names`, by default the first, on Matplotlib's `ax` if that is given."""
        drawings = self._drawings()
        if name is not None and name not in drawings:
            raise InputError(f"There is no plot {name!r}. {nearest(name, list(drawings))}")
        with plots.drawing_on(ax):
            return drawings[name or next(iter(drawings))]()

    @property
    def plot_names(self) -> tuple[str, ...]:
        """The plots that it has."""
        return tuple(self._drawings())

    def to_html(self) -> str:
        """One page with its plots inside, which needs no network."""
        return self._document(self.plot_names).render("page.html")

    def report(self, path: PathLike) -> None:
        """Write `to_html` to a file."""
        write_atomically(path, self.to_html())

    def _repr_html_(self) -> str:
        return self._document(()).render("cell.html")

    def _document(self, plot_names: Iterable[str]) -> html.Document:
        sections, drawings = dict(self._sections()), self._drawings()
        urgent = {name: sections.pop(name) for name in self._before_warnings() if name in sections}
        pictures = {name: drawings[name]() for name in plot_names}
        top = self.title, self._opening(), self._headline(), urgent, self.warnings
        return html.Document(*top, sections, pictures, self._beside(), str(self.run))

    def _brief(self) -> str:
        """The one figure that `repr` shows."""
        return next((f"{label} {text}" for label, text in self._headline().items()), "")

    def __repr__(self) -> str:
        warnings = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"<{type(self).__name__} {self.title[:60]!r}: {self._brief()}{warnings}>"

    def __str__(self) -> str:
        return self.summary()


def _as_text(content: html.Content) -> str:
    """A section for the terminal, indented under its heading."""
    if isinstance(content, pd.DataFrame):
        text = html.formatted(content).to_string(max_rows=SUMMARY_ROWS, min_rows=SUMMARY_ROWS)
    elif isinstance(content, str):
        text = "\n".join(textwrap.fill(line, WIDTH - 2) for line in content.splitlines())
    elif isinstance(content, Mapping):
        width = max(map(len, content), default=0) + 2
        text = "\n".join(
            label.ljust(width) + f"\n{' ' * width}".join(textwrap.wrap(fact, WIDTH - 2 - width))
            for label, fact in content.items()
        )
    else:
        return "\n".join(map(_as_text, content))
    return textwrap.indent(text, "  ")


def with_error(mean: float, error: float) -> str:
    """A mean and its error as text, to the digits that the error leaves meaningful."""
    if error <= 1e-7 * abs(mean) or error == 0:
        return html.number(mean)
    places = min(max(1 - math.floor(math.log10(error)), 0), 12)
    return f"{mean:,.{places}f} ± {error:,.{places}f}"


def by_source(warnings: Mapping[Any, Iterable[str]]) -> list[str]:
    """Each warning once, after the names of all that gave it."""
    sources: dict[str, list[str]] = {}
    for name, own in warnings.items():
        for warning in own:
            sources.setdefault(warning, []).append(str(name))
    return [f"{', '.join(names)}: {warning}" for warning, names in sources.items()]


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.reset_index().to_dict("records")


def jsonable(data: Any) -> Any:
    """Plain lists, dictionaries and numbers. A number that does not exist is None."""
    if isinstance(data, Mapping | pd.Series):
        return {str(jsonable(key)): jsonable(value) for key, value in data.items()}
    if isinstance(data, np.ndarray | np.generic):
        return jsonable(data.tolist())
    if isinstance(data, list | tuple):
        return [jsonable(item) for item in data]
    if isinstance(data, dt.date | pd.Period):
        return str(data)[:10]
    if isinstance(data, float):
        return data + 0.0 if math.isfinite(data) else None
    return data
