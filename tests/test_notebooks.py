import re

import nbclient
import nbformat
import pytest

from tests.cases import ROOT


def number(path):
    return int(path.stem.partition("_")[0])


NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"), key=number)


def check(path, tmp_path):
    book = nbformat.read(path, 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in book.cells)
    nbclient.NotebookClient(book, timeout=1200).execute(cwd=tmp_path)
    outputs = [output for cell in book.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    return str(outputs)


def quick_or_study(path):
    """The later ones compile programs that no other test shares."""
    return pytest.param(path, marks=[pytest.mark.study] * (number(path) > 1))


@pytest.mark.parametrize("path", [*map(quick_or_study, NOTEBOOKS)], ids=lambda path: path.stem)
def test_it_is_kept_without_output_and_runs_offline_at_a_small_size(path, tmp_path, monkeypatch):
    monkeypatch.setenv("GASJAX_QUICK", "1")
    monkeypatch.delenv("GASJAX_SPOT", raising=False)
    assert ("SIMULATED" in check(path, tmp_path)) == ("**simulated**" in path.read_text("utf-8"))


def test_the_notebook_of_a_model_of_ones_own_has_the_examples_model():
    example = (ROOT / "examples" / "own_model.py").read_text("utf-8")
    cells = [cell.source for cell in nbformat.read(NOTEBOOKS[6], 4).cells]
    (model,) = (source for source in cells if source.startswith("class Reverting"))
    assert model in example


@pytest.mark.study
@pytest.mark.parametrize("path", [*NOTEBOOKS[:4], NOTEBOOKS[6]], ids=lambda path: path.stem)
def test_it_runs_at_full_size_on_real_prices(path, tmp_path, monkeypatch, market_data):
    """These futures begin in 2007, so a notebook must find its own dates."""
    monkeypatch.delenv("GASJAX_QUICK", raising=False)
    monkeypatch.setenv("GASJAX_SPOT", str(market_data / "henry_hub_spot.csv"))
    monkeypatch.setenv("GASJAX_FUTURES", str(market_data / "nymex_nearby_1_36.csv"))
    assert "SIMULATED" not in check(path, tmp_path)


@pytest.mark.study
def test_the_neural_policy_earns_nearly_what_the_regressions_do(tmp_path, monkeypatch):
    monkeypatch.delenv("GASJAX_QUICK", raising=False)
    (share,) = re.findall(r"The network earns ([\d.]+)%", check(NOTEBOOKS[10], tmp_path))
    assert float(share) >= 95
