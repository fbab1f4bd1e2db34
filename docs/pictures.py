"""Draws the manual's pictures from the examples: `make pictures`."""

import tempfile
from pathlib import Path

import gasjax

DOCS = Path(__file__).parent
EXAMPLES = DOCS.parent / "examples"


def draw(folder):
    lease = gasjax.value(gasjax.load_case(EXAMPLES / "desk.toml"))
    book = gasjax.mark(gasjax.load_book(EXAMPLES / "book" / "book.toml"), since="2026-04-09")
    for result, name in (lease, "inventory"), (lease, "wealth"), (book, "hedge"), (book, "profit"):
        result.plot(name).savefig(folder / f"{name}.png", dpi=110)


def draw_page(folder):
    """The service's page with its first example. It needs Firefox and geckodriver."""
    from selenium.webdriver.support.select import Select
    from selenium.webdriver.support.wait import WebDriverWait

    from bench.browser import firefox
    from bench.server import serving

    with (
        tempfile.TemporaryDirectory() as scratch,
        serving(Path(scratch, "jobs.sqlite")) as (_, client),
        firefox(scratch) as page,
    ):
        page.get(str(client.base_url))
        Select(page.find_element("id", "example")).select_by_index(1)
        WebDriverWait(page, 300).until(
            lambda _: "change" in page.find_element("id", "what-if").text
        )
        page.execute_script("scrollTo(0, 0)")
        page.save_screenshot(str(folder / "page.png"))


if __name__ == "__main__":
    draw(DOCS / "pictures")
    draw_page(DOCS / "pictures")
