"""The page at `/`. It holds nothing secret, and asks the routes for all else as a program would."""

import functools
from importlib import resources

from fastapi import APIRouter
from fastapi.responses import HTMLResponse, Response

from gasjax.case.starter import DEMO_DATE, starter_files
from gasjax.market.hubs import HUBS
from gasjax.report.html import templates
from gasjax.service.sheet import SHEET

HEADERS = {
    # A report, which is shown in a frame, has its styles and its pictures within it.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}
EXAMPLES = {
    "A salt cavern at Henry Hub": ("henry", "fast"),
    "A depleted field at Henry Hub": ("henry", "slow"),
    "A cavern at TTF": ("ttf", "fast"),
}


@functools.cache
def _page() -> str:
    examples = {name: starter_files(hub, DEMO_DATE, unit) for name, (hub, unit) in EXAMPLES.items()}
    hubs = {name: hub() for name, hub in HUBS.items()}
    template = templates(__package__).get_template("page.html")
    return template.render(sheet=SHEET, hubs=hubs, examples=examples)


def _file(name: str, kind: str) -> Response:
    content = (resources.files(__package__) / "templates" / name).read_bytes()
    return Response(content, headers=HEADERS, media_type=kind)


def router() -> APIRouter:
    found = APIRouter()
    found.get("/")(lambda: HTMLResponse(_page(), headers=HEADERS))
    found.get("/page.css")(lambda: _file("page.css", "text/css"))
    found.get("/page.js")(lambda: _file("page.js", "text/javascript"))
    return found
