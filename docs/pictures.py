"""Draws the manual's pictures from the examples: `make pictures`."""

from pathlib import Path

import gasjax

DOCS = Path(__file__).parent
EXAMPLES = DOCS.parent / "examples"


def draw(folder):
    lease = gasjax.value(gasjax.load_case(EXAMPLES / "desk.toml"))
    book = gasjax.mark(gasjax.load_book(EXAMPLES / "book" / "book.toml"), since="2026-04-09")
    for result, name in (lease, "inventory"), (lease, "wealth"), (book, "hedge"), (book, "profit"):
        result.plot(name).savefig(folder / f"{name}.png", dpi=110)


if __name__ == "__main__":
    draw(DOCS / "pictures")
