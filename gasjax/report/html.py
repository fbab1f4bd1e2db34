"""HTML for reports and notebooks. Every piece of text is escaped on its way in."""

import base64
import io
import math
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Content: TypeAlias = pd.DataFrame | Mapping[str, str] | str | list["Content"]
"""A table, facts by their labels, paragraphs with one on each line, or several of these."""

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 1100px; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.6rem; margin-bottom: .3rem } h3 { font-size: 1.05rem; margin: 1.8rem 0 .4rem }
h2, p, dd { overflow-wrap: anywhere } p { max-width: 52rem; margin: .4rem 0 }
dt { color: #526070 } dd { margin: 0 }
.headline { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(300px, 100%), 1fr));
  gap: .6rem }
.headline div { background: #f1f5f9; border-radius: 6px; padding: .6rem .9rem }
.headline dt { font-size: .85rem } .headline dd { font-weight: 600; font-size: 1.1rem }
.facts { margin: .4rem 0; max-width: 52rem }
.facts div { display: grid; grid-template-columns: minmax(6rem, 26%) 1fr; gap: .8rem;
  padding: .15rem 0; border-bottom: 1px solid #e2e8f0 }
.warning { background: #fff6e0; border-left: 4px solid #d99400; padding: .4rem .8rem;
  margin: .8rem 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr));
  gap: 1rem; margin-top: 1.5rem }
img { width: 100%; max-width: 760px } .table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e2e8f0 }
td { white-space: nowrap } thead th { vertical-align: bottom }
tr > :first-child { text-align: left; padding-left: 0 }
tbody th { text-align: left; font-weight: 400; min-width: 4.2em }
footer { color: #526070; font-size: .85rem; margin: 2rem 0 }
@media (max-width: 600px) { th, td { padding: .2rem .3rem } table { font-size: .8rem } }
@media print {
  html { font-size: 12px } body { font-size: 1rem; margin: 0; max-width: none }
  .headline { grid-template-columns: repeat(3, 1fr) } .headline div { border: 1px solid #cbd5e1 }
  .plots { grid-template-columns: 1fr 1fr } .table { overflow: visible }
  th, td { padding: .15rem .4rem } section, img { break-inside: avoid }
}
"""
CELL_STYLE = """
.gasjax .headline { display: flex; flex-wrap: wrap; gap: .5em 2em }
.gasjax .headline dd { font-weight: 600 }
.gasjax .facts div { display: grid; grid-template-columns: 12em 1fr }
.gasjax dd { margin: 0; float: none; width: auto }
.gasjax dt { float: none; width: auto; font-weight: 400; opacity: .7 }
.gasjax footer { opacity: .7 }
.gasjax .warning { border-left: 4px solid #d99400; padding-left: .6em }
"""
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


def top(title: str, opening: str, headline: Mapping[str, str]) -> str:
    parts = [f"<h2>{escape(title)}</h2>", f"<p>{escape(opening)}</p>" * bool(opening)]
    return "\n".join([*parts, _facts(headline, "headline") * bool(headline)])


def sections(contents: Mapping[str, Content]) -> str:
    return "\n".join(
        f"<section><h3>{escape(heading)}</h3>{_content(content)}</section>"
        for heading, content in contents.items()
    )


def warnings(texts: Iterable[str]) -> str:
    return "\n".join(f'<p class="warning">{escape(text)}</p>' for text in texts)


def bottom(plots: Mapping[str, "Figure"], footer: str) -> str:
    images = "\n".join(_image(name, plot) for name, plot in plots.items())
    return f'<div class="plots">{images}</div>\n<footer>{escape(footer)}</footer>'


def _content(content: Content) -> str:
    if isinstance(content, pd.DataFrame):
        return f'<div class="table">{formatted(content).to_html(border=0, escape=True)}</div>'
    if isinstance(content, str):
        return "".join(f"<p>{escape(line)}</p>" for line in content.splitlines())
    if isinstance(content, Mapping):
        return _facts(content, "facts")
    return "".join(map(_content, content))


def _facts(facts: Mapping[str, str], style: str) -> str:
    rows = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in facts.items())
    return f'<dl class="{style}">{"".join(rows)}</dl>'


def page(title: str, content: str) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{STYLE}</style></head>\n"
        f"<body>\n{content}\n</body></html>\n"
    )


def cell(content: str) -> str:
    """The content for a notebook, in a style that keeps to it and to the notebook's colours."""
    return f'<style>{CELL_STYLE}</style><div class="gasjax">{content}</div>'


def png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()


def _image(name: str, figure: "Figure") -> str:
    picture = base64.b64encode(png(figure)).decode()
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{picture}">'
