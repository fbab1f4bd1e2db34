"""`gasjax devices --check`, and the settings that it tries."""

import pytest

import gasjax
from gasjax.runtime import blocks
from gasjax.runtime.cluster import resources_for
from gasjax.trial import check
from tests.program import COMMAND, run, run_apart

ON_CPU = {"values": [100.0, 0.0], "errors": [1.0, 0.0], "first": 9.0, "warm": 1.0}


@pytest.mark.parametrize(
    ("values", "outcome"),
    [
        ([100.2, 0], "agrees"),
        ([100.3, 0], "differs"),
        ([100, 1e-9], "differs"),
        ([float("nan"), 0], "differs"),
    ],
)
def test_a_figure_may_differ_by_rounding_alone(values, outcome):
    assert check.compared("work", {}, ON_CPU | {"values": values}, ON_CPU).outcome == outcome


@pytest.mark.parametrize(
    ("usual", "tried", "status"),
    [
        ({}, {"error": "unknown flag"}, 0),
        ({}, {"values": [101, 0]}, 1),
        ({"error": "no memory"}, {}, 1),
    ],
)
def test_the_command_fails_on_a_wrong_figure_or_a_work_that_cannot_run(
    usual, tried, status, monkeypatch
):
    def fake(device, works, setting, deadline):
        changes = {} if not setting else usual if len(works) > 1 else tried
        return dict.fromkeys(works, ON_CPU | changes)

    monkeypatch.setattr(check, "_run", fake)
    text, as_json = (run("devices", "--check", *more) for more in ([], ["--json"]))
    assert (text.status, as_json.status) == (status, status)
    assert ("FAILED" in text.out, '"passed": false' in as_json.out) == (bool(status),) * 2
    assert 'GASJAX_TUNING="branches=1"' in text.out


@pytest.mark.study
def test_a_simulated_device_passes_with_the_accelerators_tuning():
    arguments = "devices", "--check", "--device", "cpu:1", "--json"
    found = run_apart(*COMMAND, *arguments, JAX_NUM_CPU_DEVICES="2").json
    assert [row["outcome"] for row in found["works"][:6]] == ["agrees"] * 6


def test_the_tuning_can_be_set(monkeypatch):
    monkeypatch.setenv("GASJAX_TUNING", "branches=1, unroll=4")
    assert blocks.tuning_for("gpu") == blocks.ACCELERATOR._replace(branches=True, unroll=4)
    for wrong in "branch=1", "unroll=-1", "longest=12":
        monkeypatch.setenv("GASJAX_TUNING", wrong)
        with pytest.raises(gasjax.InputError, match="GASJAX_TUNING"):
            blocks.tuning_for("gpu")


def test_work_for_a_gpu_goes_to_a_worker_that_declares_one():
    plain, declared = {"resources": {}}, {"resources": {"GPU": 1}}
    assert resources_for("gpu:0", [plain, declared]) == {"GPU": 1}
    assert resources_for("gpu", [plain]) is resources_for(None, [declared]) is None
