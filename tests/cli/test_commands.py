import datetime as dt
import os
import re

import pandas as pd
import pytest

import gasjax
from gasjax.case.build import job_of
from tests.cases import ROOT, small
from tests.program import run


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


def test_rolling_intrinsic(case, tmp_path):
    content = run("intrinsic", case, "--rolling", "--json", "--report", tmp_path / "a.html").json
    assert "Rolling intrinsic" in (tmp_path / "a.html").read_text("utf-8")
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
    assert "is not two orders" in run("calibrate", *history, "--garch", "one").err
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


@pytest.mark.parametrize("hub", ["henry", "ttf", "nbp"])
def test_init_writes_a_case_for_the_coming_year_and_keeps_what_is_there(hub, tmp_path):
    assert "made up" in run("init", tmp_path / "new", "--hub", hub).out
    path = tmp_path / "new" / "case.toml"
    job = job_of(case := gasjax.load_case(path))
    assert 0 < (case.storage.start - dt.date.today()).days <= 366
    assert (case.market.hub, case.model.kind, "made up" in job.warnings[0]) == (hub, "desk", True)
    assert gasjax.intrinsic(case).intrinsic > 0
    path.write_text(re.sub(r"(?m)^# (\w+ =|\[)", r"\1", path.read_text()))
    assert job_of(gasjax.load_case(path)).lease.timeline.market.option_years.any()
    edited = path.read_text()
    assert "is there already" in run("init", tmp_path / "new").err
    assert path.read_text() == edited


def test_the_desk_demo_has_no_warning_and_says_what_to_run_next():
    ran = run("demo", "--desk", "--paths", 1000)
    assert (ran.status, ran.err, "Warning" in ran.out) == (0, "", False)
    assert "made-up prices" in ran.out.splitlines()[0]
    assert "gasjax init" in ran.out


def test_the_version():
    assert run("--version").out == f"gasjax {gasjax.__version__}\n"


def test_progress_shows_on_a_terminal_and_stays_out_of_the_json(case, small_value, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ran = run("value", case, "--json", terminal=True)
    assert ran.json["value"] == small_value.value
    assert "Valuing on fresh paths" in ran.err


def test_inspect_knows_an_expiry_table(tmp_path):
    (tmp_path / "own.csv").write_text("month,last trade\nFeb-15,2015-01-15\nMar-15,2015-02-16\n")
    (series,) = run("inspect", tmp_path / "own.csv", "--json").json["series"]
    assert (series["kind"], series["first"], series["mean"]) == ("expiries", "2015-02", 15)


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
        (["demo", "--desk", "--year", 2007], "Leave it out"),
        (["init", "new", "--hub", "tff"], "Did you mean ttf?"),
        (["intrinsic", "case.toml", "--every", 3], "--rolling"),
        (["inspect", "old.html"], "no prices found"),
        (["backtest", "case.toml", "--spot", "old.html", "--years", "2012:2007"], "--years"),
        (["value", "case.toml", "--report", "."], "is a folder"),
        (["value", "case.toml", "--report", "a", "--triggers", "a"], "named for two outputs"),
        (["sample", "--out", "a.csv", "--from", "2007-01-01", "--to", "2007-01-09"], "30 days"),
        (["fetch", "--url", "old.html"], "give an http or https address"),
        (["batch", "case.toml", "--out", "case.toml"], "cannot be made a folder"),
        (["batch", "case.toml", "--out", "a", "--set", "spot.a2"], "gives no settings"),
        (["batch", "case.toml", "--out", "a", "--set", "a=1", "--set", "a=2"], "there twice"),
        (["batch", "case.toml", "--out", "a", "--set", "spot.a2=0.5,0.50"], "would both write"),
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


def test_programs_that_we_start_take_a_gpus_memory_only_as_needed(monkeypatch):
    name, seen = "XLA_PYTHON_CLIENT_PREALLOCATE", []
    monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("gasjax.cli.main.app", lambda **_: seen.append(os.environ.get(name)))
    run("devices")
    monkeypatch.setenv(name, "true")
    run("devices")
    assert seen == ["false", "true"]
    assert f"{name}=false" in (ROOT / "docker" / "Dockerfile").read_text()
