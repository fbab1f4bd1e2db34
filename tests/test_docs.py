"""The README and docs: their links, and their commands as a new user would type them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.study
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_commands_run_as_written(page, tmp_path, market_data):
    """All but the download, whose workbook is put in its place."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(market_data / "as-downloaded" / "NG_PRI_FUT_S1_D.xls", tmp_path)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, code in blocks(page):
        shell = ["bash", "-ec", re.sub(r"(?m)^gasjax fetch.*", "", code)]
        command = shell if language == "sh" else [sys.executable, "-c", code]
        assert subprocess.run(command, cwd=tmp_path, env=environment).returncode == 0, code
