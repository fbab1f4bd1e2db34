"""Sphinx builds the README and these pages as they stand in the repository."""

import gasjax

project, release = "gasjax", gasjax.__version__
extensions = ["myst_parser"]
root_doc, include_patterns = "README", ["README.md", "docs/**.md"]
myst_heading_anchors, nitpicky, smartquotes = 3, True, False
html_theme, html_title, html_show_copyright = "furo", f"gasjax {release}", False

SECTIONS = {
    "Guides": [
        f"guides/{page}" for page in ("bid", "location", "book", "stress", "calibrate", "python")
    ],
    "Topics": [
        *("case-file", "market", "locations", "valuation", "book"),
        *("models", "running", "glossary"),
    ],
    "Evidence": ["record", "accuracy", "paper", "speed"],
    "Reference": [
        *(f"reference/{page}" for page in ("commands", "keys", "python", "files", "models")),
        *("reference/studies", "reference/service", "development"),
    ],
}


def add_menu(app, name, source):
    """Here, so that the README has none of Sphinx's markup. A page that is left out fails."""
    for caption, pages in SECTIONS.items() if name == root_doc else ():
        entries = "\n".join(f"docs/{page}" for page in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def setup(app):
    app.connect("source-read", add_menu)
