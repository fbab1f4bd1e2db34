"""Programs on disk, each in processes of their own."""

import shutil
import sys

import pytest

from tests.cases import ROOT
from tests.program import COMMAND, run_apart

UPGRADED_WHILE_RUNNING = """
import pathlib, sys, gasjax, gasjax.api.reading
path = pathlib.Path(gasjax.__file__).parent / "models" / "joint" / "spot.py"
path.write_text(path.read_text().replace("return 1 + basis", "return 1.5 + basis"))
print(gasjax.sample_history("1997-01-01", "1997-02-15").spot.iloc[-1])
"""


@pytest.mark.study
def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_new(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "gasjax", tmp_path / "gasjax")
    monkeypatch.chdir(tmp_path)
    command, cache = (sys.executable, "-c", UPGRADED_WHILE_RUNNING), str(tmp_path / "cache")
    old, new = (run_apart(*command, GASJAX_CACHE=cache).json for _ in range(2))
    assert new > 1.2 * old


@pytest.fixture
def sample(tmp_path, monkeypatch):
    for name in "JAX_COMPILATION_CACHE_DIR", "GASJAX_CACHE":
        monkeypatch.delenv(name)

    def run():
        options = "--to", "1997-03-01", "--out", tmp_path / "history.csv", "--json"
        ran = run_apart(*COMMAND, "sample", *options, XDG_CACHE_HOME=str(tmp_path))
        assert ran.err == ""
        return ran.json["series"]

    return run


def test_the_command_line_keeps_traces_by_default_and_mends_what_is_cut_short(sample, tmp_path):
    first, entries = sample(), list((tmp_path / "gasjax").glob("*all_prices*"))
    assert len(entries) == 2, "traced and compiled"
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert sample() == first
    assert min(entry.stat().st_size for entry in entries) > 1000


@pytest.mark.study
def test_the_cache_may_be_unwritable(sample, tmp_path):
    (tmp_path / "gasjax").write_text("not a folder, so not even root can write into it")
    assert len(sample()) == 25
