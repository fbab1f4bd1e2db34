import shutil

import pandas as pd
import pytest

from tests.cases import ROOT, small
from tests.program import COMMAND, run, run_apart


@pytest.fixture
def case(tmp_path):
    small().save(tmp_path / "case.toml")
    return tmp_path / "case.toml"


def test_value_gives_the_librarys_number_under_the_promised_keys(case, small_value, tmp_path):
    ran = run("value", case, "--json", "--triggers", tmp_path / "triggers.csv")
    content = ran.json
    assert content["value"] == small_value.value
    assert content["extrinsic"] == content["value"] - content["intrinsic"]
    assert list(content["std"]) == ["unhedged", "volume", "tangent", "pathwise"]
    assert list(content["seconds"]) == ["compile", "run"]
    assert content["hedge"] == small_value.hedge
    assert (content["standard_error"], content["warnings"]) == (small_value.standard_error, [])
    assert len(pd.read_csv(tmp_path / "triggers.csv")) == len(small_value.triggers())


def test_intrinsic_with_a_report(tmp_path):
    ran = run("intrinsic", ROOT / "examples" / "fast.toml", "--report", tmp_path / "plan.html")
    assert "Intrinsic value  223.80" in ran.out
    assert "223.80" in (tmp_path / "plan.html").read_text("utf-8")


def test_rolling_intrinsic(case):
    content = run("intrinsic", case, "--rolling", "--json").json
    assert content["rolling_intrinsic"] > content["intrinsic"] > 0
    assert sum(content["positions"].values()) == pytest.approx(0)


def test_sample_then_inspect(tmp_path, sample_history):
    out = tmp_path / "history.csv"
    assert run("sample", "--out", out, "--from", "2003-01-01", "--to", "2007-12-31").status == 0
    content = run("inspect", out, "--json").json
    spot = {"name": "spot", "kind": "spot", "rows": len(sample_history.spot)}
    spot |= {"first": "2003-01-02", "last": "2007-12-31"}
    assert content["series"][0] == spot | {"mean": pytest.approx(sample_history.spot.mean())}
    assert len(content["series"]) == 25
    assert "SIMULATED" in content["warnings"][0]


def test_calibrate_then_value_with_that_model(case, sample_file, tmp_path):
    history = "--spot", sample_file, "--futures", sample_file
    fit = run(
        "calibrate", *history, "--to", "2007-03-09", "--out", tmp_path / "model.toml", "--json"
    )
    assert fit.json["diagnostics"]["converged"]
    assert abs(fit.json["model"]["spot"]["a2"] - 0.511) < 4 * fit.json["standard_errors"]["spot.a2"]
    case.write_text(case.read_text().replace('preset = "henry-hub-2007"', 'file = "model.toml"'))
    content = run("value", case, "--json").json
    assert content["value"] > content["intrinsic"]
    assert "SIMULATED" in content["warnings"][0]


def test_backtest_and_model_risk(case, sample_file, tmp_path):
    ledger = "--ledger", tmp_path / "ledger.csv"
    ran = run(
        "backtest",
        case,
        "--spot",
        sample_file,
        "--years",
        "2007:2007",
        "--lead",
        20,
        *ledger,
        "--json",
    )
    (year,) = ran.json["years"]
    assert {"year", "intrinsic", "value", "wealth_hedged"} < set(year)
    assert pd.read_csv(ledger[1])["cash"].sum() == pytest.approx(year["wealth_unhedged"])
    risk = run("model-risk", case, "--spot", sample_file, "--members", 3, "--json").json
    assert (len(risk["members"]), risk["pi1"] > 0, risk["pi2"]) == (3, True, None)


def test_devices():
    assert "cpu:0" in run("devices").out
    assert "cuda" in run("devices", "--json").json["install"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["value", "absent.toml"], "absent.toml: cannot be read"),
        (["value", "case.toml", "--paths", 3], "numerics.paths"),
        (["value", "case.toml", "--device", "tpu"], "tpu is not there"),
        (["value", "case.toml", "--tolerance", 5], "tolerance"),
        (["value", "case.toml", "--report", "case.toml"], "is an input"),
        (["value", "case.toml", "--report", "absent/page.html"], "does not exist"),
        (["value", "case.toml", "--seed", -1, "--report", "old.html"], "numerics.seed"),
        (["demo", "--year", 1999], "2003 to 2013"),
        (["intrinsic", "case.toml", "--every", 3], "--rolling"),
        (["inspect", "old.html"], "no prices found"),
        (["backtest", "case.toml", "--spot", "old.html", "--years", "2012:2007"], "--years"),
        (["serve", "--host", "192.0.2.1"], "GASJAX_TOKEN"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_changes_no_file(
    case, monkeypatch, arguments, cause
):
    monkeypatch.chdir(case.parent)
    (case.parent / "old.html").write_text("old")
    before = {file: file.read_bytes() for file in case.parent.iterdir()}
    ran = run(*arguments)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert cause in ran.err
    assert {file: file.read_bytes() for file in case.parent.iterdir()} == before


@pytest.mark.study
def test_the_cache_on_disk_is_used_and_may_be_corrupt_or_unwritable(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    cache, options = tmp_path / "cache", ["--to", "1997-03-01", "--out", tmp_path / "history.csv"]

    def sample():
        ran = run_apart(*COMMAND, "sample", *options, "--json", GASJAX_CACHE=str(cache))
        assert ran.err == ""
        return ran.json["series"]

    first = sample()
    assert sum("simulate" in entry.name for entry in cache.iterdir()) == 2, "traced and compiled"
    for entry in cache.iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert sample() == first
    shutil.rmtree(cache)
    cache.write_text("not a folder, so not even root can write into it")
    assert sample() == first
