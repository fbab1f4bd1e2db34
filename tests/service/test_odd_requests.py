"""No request ends in a server error. Against a real server process."""

import copy
import functools
import json
import operator
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import pytest

from bench.server import serving
from tests.cases import ONE_FACTOR, random_case, small, with_model
from tests.program import run_apart, wait_for

pytestmark = pytest.mark.study

EXTREMES = 0, -1, -1e15, 1e-300, 1e-30, 0.999999999, 1, 1e3, 1e15
CASH = {"injection_cost": 0.02, "holding_cost": 1e-3, "withdrawal_fuel": 0.01}
MARKET = {"rate": 0.04, "bid_ask": 0.02, "spot": 6.8}


@pytest.fixture
def client(tmp_path):
    """The queue is long, since a full one answers 503."""
    with serving(tmp_path / "jobs.sqlite", "--queue", "1000") as (_, client):
        yield client


def test_schemathesis_finds_no_server_error(client, tmp_path, monkeypatch):
    """The jobs that it starts are cancelled as they come. Together they would take hours."""
    monkeypatch.chdir(tmp_path)
    command = (
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{client.base_url}/openapi.json"),
        *("--checks", "not_a_server_error", "--max-examples", 200, "--seed", 0),
        *("--request-timeout", 300, "--suppress-health-check", "all"),
    )

    def cancel_jobs():
        for job in client.get("/v1/jobs").json():
            if job["status"] in ("queued", "running"):
                client.post(f"/v1/jobs/{job['id']}/cancel")
        return running.done()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run_apart, *command)
        wait_for(cancel_jobs, seconds=3600, pause=1)
    ran = running.result()
    assert ran.status == 0, ran.out + ran.err
    assert "20 selected / 20 total" in ran.out


def with_extremes(body, tables):
    """The body with each number of these tables at each extreme, one at a time."""
    for path, leaf in jax.tree.leaves_with_path({name: body[name] for name in tables}):
        *steps, last = (step.key if hasattr(step, "key") else step.idx for step in path)
        for extreme in EXTREMES if type(leaf) is float else ():
            changed = copy.deepcopy(body)
            functools.reduce(operator.getitem, steps, changed)[last] = extreme
            yield f"{jax.tree_util.keystr(path)} = {extreme}", changed


def check_extremes(client, route, body, tables):
    """Schemathesis's requests mostly stop at the schema. Many of these reach the numerics."""
    answered, wrong = 0, {}
    for name, changed in with_extremes(body, tables):
        answer, not_json = client.post(route, json=changed), []
        if answer.status_code == 200:
            answered += 1
            json.loads(answer.text, parse_constant=not_json.append)
        if not_json or answer.status_code not in (200, 413, 422):
            wrong[name] = answer.status_code, *not_json[:1]
    assert wrong == {}
    assert answered > 20


@pytest.mark.parametrize("ratchets", [None, "linear", "step"])
def test_extreme_terms_get_a_number_or_a_refusal(client, ratchets):
    check_extremes(
        client, "/v1/intrinsic", random_case(1, ratchets).to_dict(), ["storage", "market"]
    )


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "spread", "preset": "henry-hub-2007", "timing": "traded"},
        {"kind": "return", "preset": "henry-hub-2007", "match_curve": True},
        ONE_FACTOR,
    ],
    ids=lambda model: model["kind"],
)
def test_extreme_prices_and_parameters_get_a_number_or_a_refusal(client, model):
    case = with_model(small(storage=CASH, market=MARKET, numerics={"paths": 250}), model)
    body = case.to_dict() | {"model": json.loads(json.dumps(case.model.filled()))}
    check_extremes(client, "/v1/value?upper_bound=true&greeks=true", body, ["market", "model"])
