"""The README and docs: their links, and their commands as a new user would type them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gasjax
from docs import pictures, reference
from gasjax.book.book import BookFile
from tests.cases import ROOT
from tests.program import run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    found = re.findall(
        r"(<!-- not run -->\n)?```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.S
    )
    return [(language, code) for skipped, language, code in found if not skipped]


def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    ]
    assert len(links) > 20
    assert [link for link in links if not link.exists()] == []


def test_the_reference_is_that_of_the_code():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, "run make docs"


def test_the_reference_has_every_table_of_keys():
    tables = {name for cls in (gasjax.Case, BookFile) for name in cls.model_json_schema()["$defs"]}
    assert tables - {cls.__name__ for cls in reference.TABLES.values()} == set()


@pytest.mark.study
@pytest.mark.parametrize(
    "page", list(filter(blocks, PAGES)), ids=lambda page: f"{page.parent.name}-{page.stem}"
)
def test_commands_run_as_written(page, tmp_path, request):
    if "$GASJAX_MARKET_DATA" in page.read_text("utf-8"):
        request.getfixturevalue("market_data")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, code in blocks(page):
        assert "gasjax fetch" not in code, "it would reach the internet"
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        assert subprocess.run(command, cwd=tmp_path, env=environment).returncode == 0, code


@pytest.mark.study
@pytest.mark.parametrize("command", ["value examples/desk.toml", "book examples/book/book.toml"])
def test_the_readme_shows_what_its_examples_print(command):
    """To 1%, since another processor rounds otherwise."""
    block = rf"gasjax {command}\n```\n\n```text\n(.*?)```"
    shown = re.search(block, PAGES[0].read_text("utf-8"), re.S)[1]
    verb, file = command.split()
    printed = run(verb, ROOT / file).out
    number = r"-?\d[\d,]*\.?\d*"
    for ours, theirs in zip(shown.splitlines(), printed.splitlines(), strict=False):
        assert re.sub(number, "", ours).split() == re.sub(number, "", theirs).split()
        figures = [
            [float(n.replace(",", "")) for n in re.findall(number, t)] for t in (ours, theirs)
        ]
        assert figures[0] == pytest.approx(figures[1], rel=0.01, abs=100)


@pytest.mark.study
def test_the_script_makes_the_pictures(tmp_path):
    pictures.draw(tmp_path)
    pictures.draw_page(tmp_path)
    assert sorted(os.listdir(tmp_path)) == sorted(os.listdir(ROOT / "docs" / "pictures"))
