import csv
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml
from distributed import Client, LocalCluster, Status

from gasjax.batch.plan import plan
from gasjax.batch.run import run_batch
from tests.cases import ROOT, small
from tests.program import COMMAND, run, started, wait_for


@pytest.fixture
def case(tmp_path):
    small().save(tmp_path / "lease.toml")
    return tmp_path / "lease.toml"


def statuses(ran):
    return [row["status"] for row in json.loads(ran.out)["cases"]]


def results(folder):
    return {path.name: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}


def test_a_grid_shares_one_program_and_a_rerun_skips_what_is_unchanged(case, small_value, tmp_path):
    out = "--out", tmp_path / "out", "--json"
    assert statuses(run("batch", case, "--set", "spot.a2=0.511,0.4", *out)) == ["done"] * 2
    found = results(tmp_path / "out")
    assert found["lease__spot.a2=0.511.json"]["value"] == small_value.value
    assert [result["seconds"]["compile"] for result in found.values()] == [0, 0]
    assert statuses(run("batch", case, "--set", "spot.a2=0.4,0.3", *out)) == ["skipped", "done"]
    small(storage={"injection_cost": 0.1}).save(case)
    assert statuses(run("batch", case, "--set", "spot.a2=0.4", *out)) == ["done"]


def test_one_bad_case_stops_no_other_and_the_summary_is_safe(tmp_path):
    small(model=None, name='=HYPERLINK("x")').save(tmp_path / "@plain.toml")
    small(storage={"final_inventory": 500}).save(tmp_path / "impossible.toml")
    (tmp_path / "broken.toml").write_text("[")
    files = [tmp_path / f"{name}.toml" for name in ("broken", "impossible", "@plain")]
    ran = run("batch", *files, "--out", tmp_path / "out", "--json")
    assert (ran.status, statuses(ran)) == (1, ["failed", "failed", "done"])
    with open(tmp_path / "out" / "summary.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert (rows[2]["case"], rows[2]["name"]) == ("'@plain", '\'=HYPERLINK("x")')
    assert "cannot be met" in rows[1]["error"]
    assert list(results(tmp_path / "out")) == ["@plain.json"]


def test_a_result_never_replaces_its_own_case(tmp_path):
    small(model=None).save(tmp_path / "lease.json")
    before = (tmp_path / "lease.json").read_text()
    assert run("batch", tmp_path / "lease.json", "--out", tmp_path).status == 1
    assert (tmp_path / "lease.json").read_text() == before


def test_bare_words_a_bad_setting_and_reports(tmp_path):
    small(model=None).save(tmp_path / "a.toml")
    batch = "batch", tmp_path / "a.toml", "--out", tmp_path / "out", "--json"
    batch += "--set", "storage.final_inventory=free,never"
    assert statuses(run(*batch)) == ["done", "failed"]
    assert statuses(run(*batch, "--reports")) == ["done", "failed"], "the report was missing"
    assert statuses(run(*batch, "--reports")) == ["skipped", "failed"]
    assert "<img" in (tmp_path / "out" / "a__storage.final_inventory=free.html").read_text("utf-8")


def test_a_file_that_is_no_result_is_kept(tmp_path):
    small(model=None).save(tmp_path / "a.toml")
    (tmp_path / "a.json").write_text('{"mine": 1}')
    ran = run("batch", tmp_path / "a.toml", "--out", tmp_path)
    assert (ran.status, (tmp_path / "a.json").read_text()) == (1, '{"mine": 1}')
    assert "is not a result that this gasjax wrote" in ran.err


@pytest.mark.study
def test_killing_a_worker_and_then_the_driver_loses_and_corrupts_nothing(
    case, small_value, tmp_path
):
    out, seeds = tmp_path / "out", "numerics.seed=" + ",".join(map(str, range(20)))
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        batch = (
            "batch",
            case,
            "--set",
            seeds,
            "--out",
            out,
            "--scheduler",
            cluster.scheduler_address,
        )
        with started(*COMMAND, *batch, stdout=subprocess.DEVNULL) as driver:
            wait_for(lambda: results(out))
            process = cluster.workers[0].process.process._process
            assert type(process).__name__ == "SpawnProcess"
            process.kill()
            done = len(results(out))
            wait_for(lambda: len(results(out)) > done + 1)
            driver.kill()
        kept = results(out)
        assert len(kept) < 20
        again = statuses(run(*batch, "--json"))
    assert (again.count("skipped"), again.count("done")) == (len(kept), 20 - len(kept))
    assert results(out).items() >= kept.items()
    assert results(out)["lease__numerics.seed=0.json"]["value"] == small_value.value


def test_it_says_when_every_worker_is_paused(tmp_path, monkeypatch, caplog):
    small(model=None).save(tmp_path / "a.toml")
    monkeypatch.setattr("gasjax.runtime.cluster.CHECK_SECONDS", 0.2)
    quiet = {"dashboard_address": "127.0.0.1:0", "memory_limit": None, "processes": False}
    cluster = LocalCluster(n_workers=1, host="127.0.0.1", protocol="tcp", **quiet)
    with cluster, Client(cluster) as client, ThreadPoolExecutor(1) as pool:
        client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused))
        tasks = plan([tmp_path / "a.toml"], [], {}, False)
        rows = pool.submit(run_batch, tasks, tmp_path / "out", cluster.scheduler_address, None)
        try:
            wait_for(lambda: "all are paused near their memory limit" in caplog.text, 30)
        finally:
            client.run(lambda dask_worker: setattr(dask_worker, "status", Status.running))
        assert rows.result()[0]["status"] == "done"


def test_every_documented_worker_has_a_memory_limit_and_each_image_one_builder():
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
    built = [service["image"] for service in services.values() if "build" in service]
    assert sorted(built) == ["gasjax", "gasjax:cuda"]
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    commands = re.findall(r"dask worker tcp[^&]*", manual)
    for name in "worker", "gpu-worker":
        assert services[name]["volumes"] == ["programs:/data/cache"]
        commands.append(services[name]["command"])
    assert len(commands) > 2
    assert all("--memory-limit" in command for command in commands)
