"""HTML for reports and notebooks. Every piece of text is escaped on its way in."""

import base64
import functools
import io
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import pandas as pd

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

Content: TypeAlias = pd.DataFrame | Mapping[str, str] | str | list["Content"]
"""A table, facts by their labels, paragraphs with one on each line, or several of these."""

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def number(value: float, size: float | None = None) -> str:
    """A number as text, with the decimals that give five digits to `size`, by default its own."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    size = abs(value) if size is None else size
    if 0 < size < 1e-3:
        return f"{value:.3e}"
    places = min(max(4 - math.floor(math.log10(size)), 0), 5) if size else 0
    return f"{round(value, places) + 0.0:,.{places}f}"


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text. A column shares its decimals, unless the table marks its rows as unlike."""

    def column(values: pd.Series) -> Any:
        if values.dtype.kind != "f":
            return values.map(lambda value: "" if value is None else str(value))
        size = values.abs().replace(math.inf, 0).fillna(0).max()
        return values.map(lambda value: number(value, None if table.attrs.get("unlike") else size))

    text = table.apply(column)
    if table.index.nlevels > 1:
        return text
    return text.rename_axis(index=None, columns=table.index.name)  # saves a line of the header


class Document(NamedTuple):
    """All that a report shows, in its order."""

    title: str
    opening: str
    headline: Mapping[str, str]
    urgent: Mapping[str, Content]
    """The sections that come before the warnings."""
    warnings: Sequence[str]
    sections: Mapping[str, Content]
    pictures: Mapping[str, "Figure"]
    beside: Mapping[str, Sequence[str]]
    """The pictures that go with a section, by its heading. Any others come last."""
    footer: str

    def render(self, template: str) -> str:
        """As a `page.html` of its own, or as a `cell.html` that keeps to a notebook's colours."""
        shown = [*self.urgent, *self.sections]
        beside = {
            heading: [name for name in self.beside.get(heading, ()) if name in self.pictures]
            for heading in shown
        }
        placed = {name for names in beside.values() for name in names}
        others = [name for name in self.pictures if name not in placed]
        found = self._asdict() | {"beside": beside, "others": others, "policy": POLICY}
        return templates("gasjax.report").get_template(template).render(found)


@functools.cache
def templates(package: str) -> "jinja2.Environment":
    """Those in a package's folder `templates`. All that is put into them is escaped."""
    import jinja2
    from markupsafe import Markup

    found = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.tests["table"] = lambda content: isinstance(content, pd.DataFrame)
    found.filters["table"] = lambda table: Markup(formatted(table).to_html(border=0, escape=True))
    found.filters["png"] = as_address
    return found


def as_address(figure: "Figure") -> str:
    """The picture itself, as the address of an image."""
    return f"data:image/png;base64,{base64.b64encode(png(figure)).decode()}"


def png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()
