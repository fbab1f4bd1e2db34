"""Against real server processes."""

import base64
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import gasjax
from bench.server import serving
from gasjax.service.server import run_server
from tests.cases import small
from tests.program import wait_for

TOKEN = "for-this-test"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    database = tmp_path_factory.mktemp("service") / "jobs.sqlite"
    with serving(database, "--queue", "2", token=TOKEN) as (_, client):
        yield client


@pytest.fixture(scope="module")
def documented(client):
    bodies = {
        path: route["post"]["requestBody"]["content"]["application/json"]["examples"]
        for path, route in client.get("/openapi.json").json()["paths"].items()
        if "requestBody" in route.get("post", {})
    }
    return {path: next(iter(named.values()))["value"] for path, named in bodies.items()}


@pytest.fixture(scope="module")
def examples(documented):
    """The documented requests under the paper's model, which is far quicker to fit."""
    model = {"kind": "spread", "preset": "henry-hub-2007", "spikes": False}
    case = documented["/v1/value"] | {"model": model}
    changes = {
        "/v1/value": case,
        "/v1/jobs/calibrate": {"settings": {"kind": "spread", "method": "joint"}},
        "/v1/stress": {"case": case},
        "/v1/jobs/value": {"case": case},
        "/v1/jobs/stress": {"case": case},
        "/v1/jobs/bid": {"offers": [case]},
        "/v1/jobs/backtest": {"case": case},
        "/v1/jobs/model-risk": {"case": case},
    }
    return {path: body | changes.get(path, {}) for path, body in documented.items()}


def status(client, job):
    return client.get(f"/v1/jobs/{job}").json()["status"]


def outcome(client, job):
    wait_for(lambda: status(client, job) not in ("queued", "running"))
    return client.get(f"/v1/jobs/{job}/result")


def test_the_service_gives_the_librarys_number_from_programs_that_stay_compiled(
    client, small_value
):
    first, second = (client.post("/v1/value", json=small().to_dict()).json() for _ in range(2))
    assert first["value"] == second["value"] == small_value.value
    assert second["seconds"]["compile"] == 0


@pytest.mark.parametrize(
    "bodies", ["examples", pytest.param("documented", marks=pytest.mark.study)]
)
def test_every_example_of_the_documentation_works(client, bodies, request):
    examples = request.getfixturevalue(bodies)
    assert len(examples) == 12
    for path, body in examples.items():
        answer = client.post(path, json=body)
        if "jobs" in path:
            job = answer.json()["id"]
            answer = outcome(client, job)
            assert "<img" in client.get(f"/v1/jobs/{job}/report").text
        assert answer.status_code == 200, answer.text
        assert path == "/v1/read" or answer.json()["version"] == gasjax.__version__


def test_a_loan_with_limits_has_the_value_that_the_library_gives(client):
    limit = {"flow": "withdrawal", "each": "month", "max": 15}
    case = small(storage={"min_inventory": -20, "limits": [limit]})
    answer = client.post("/v1/intrinsic", json=case.to_dict())
    assert answer.json()["intrinsic"] == pytest.approx(gasjax.intrinsic(case).intrinsic)
    assert max(month["sold"] for month in answer.json()["monthly"]) == pytest.approx(15)


def test_health_answers_while_the_queue_is_full(client):
    body = small(numerics={"evaluation_paths": 20_000}).to_dict()
    with ThreadPoolExecutor(3) as pool:
        answers = [pool.submit(client.post, "/v1/value", json=body) for _ in range(3)]
        wait_for(lambda: client.get("/health").json()["requests"] == 3)
        refusal = client.post("/v1/value", json=body)
    assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "5")
    assert [answer.result().status_code for answer in answers] == [200] * 3


def test_a_job_can_be_cancelled_and_deleted(client, examples):
    body = examples["/v1/jobs/model-risk"] | {"members": 199}
    job = client.post("/v1/jobs/model-risk", json=body).json()["id"]
    wait_for(lambda: client.get(f"/v1/jobs/{job}").json()["progress"] > 0)
    assert client.post(f"/v1/jobs/{job}/cancel").json()["status"] == "cancelled"
    assert outcome(client, job).status_code == 409
    assert client.delete(f"/v1/jobs/{job}").status_code == 204
    assert client.get(f"/v1/jobs/{job}").status_code == 404
    assert client.get("/v1/jobs/' OR 1=1 --").status_code == 404


def test_a_request_cannot_name_a_file_of_the_server(client, tmp_path):
    (curve := tmp_path / "curve.csv").write_text("month,price\n2007-04,5\n2007-05,6\n2007-06,7\n")
    for table, key, named in (
        ("market", "curve", str(curve)),
        ("market", "curve", {"file": str(curve)}),
        ("market", "expiries", str(curve)),
        ("model", "file", str(curve)),
    ):
        body = small().to_dict()
        body[table][key] = named
        answer = client.post("/v1/intrinsic", json=body)
        assert (answer.status_code, f"{table}.{key}" in answer.text) == (422, True)
    upload = {"history": {"spot": {"name": str(curve), "text": ""}}}
    assert "no prices found" in client.post("/v1/jobs/calibrate", json=upload).text


def test_limits_and_bad_input_get_clear_answers(client):
    def post(**request):
        answer = client.post("/v1/value", headers={"content-type": "application/json"}, **request)
        return answer.status_code, answer.json()["detail"][:36]

    impossible, large = small(storage={"final_inventory": 500}), small(numerics={"paths": 10**6})
    assert post(content=b" " * 2**21) == (413, "The body is over 1 MiB.")
    assert post(json=large.to_dict()) == (413, "The service takes at most 50,000 pat")
    assert post(json=impossible.to_dict()) == (422, "The contract cannot be met on 2007-0")
    exacting = client.post("/v1/value?tolerance=0.00002", json=small().to_dict()).json()
    assert "the most is 500,000" in exacting["warnings"][0]
    assert post(content=b"{")[0] == post(content=b"[" * 10**5)[0] == 400


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("backtest", {"settings": {"timing": "traded"}}, "timing: is taken from the case"),
        ("backtest", {"years": [7]}, "years[0]: must be greater"),
        ("backtest", {"case": small(model=None).to_dict()}, "model"),
        ("model-risk", {"settings": {"method": "two-stage"}}, 'around the "joint" estimate'),
        (
            "calibrate",
            {"history": {"sample": {"start": "2007-01-01", "end": "2003-01-01"}}},
            "span",
        ),
    ],
)
def test_a_job_that_cannot_run_is_refused_and_not_queued(client, examples, kind, change, cause):
    before = len(client.get("/v1/jobs").json())
    answer = client.post(f"/v1/jobs/{kind}", json=examples[f"/v1/jobs/{kind}"] | change)
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]
    assert len(client.get("/v1/jobs").json()) == before


def test_only_health_and_the_documentation_are_open_without_the_token(client):
    with httpx.Client(base_url=client.base_url, trust_env=False) as stranger:
        codes = [stranger.get(path).status_code for path in ("/health", "/docs", "/v1/jobs")]
    assert codes == [200, 200, 401]
    assert client.get("/v1/jobs", headers={"Authorization": "Bearer wrong"}).status_code == 401


@pytest.mark.study
def test_a_kill_or_ctrl_c_keeps_finished_jobs_and_reruns_the_others(
    tmp_path, sample_file, sample_history
):
    body = {"history": {"spot": {"base64": base64.b64encode(sample_file.read_bytes()).decode()}}}
    with serving(tmp_path / "jobs.sqlite") as (_, client):
        assert client.get("/v1/jobs", headers={"Origin": "http://example.com"}).status_code == 403
        done = client.post("/v1/jobs/calibrate", json=body).json()["id"]
        result = outcome(client, done).json()
        cut = client.post(
            "/v1/jobs/calibrate", json=body | {"settings": {"method": "joint"}}
        ).json()["id"]
        wait_for(lambda: status(client, cut) == "running")
    with serving(tmp_path / "jobs.sqlite") as (process, client):
        wait_for(lambda: status(client, cut) == "running")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    with serving(tmp_path / "jobs.sqlite") as (_, client):
        assert status(client, cut) in ("queued", "running")
        assert client.get(f"/v1/jobs/{done}/result").json() == result
        assert outcome(client, cut).json()["settings"]["method"] == "joint"
    assert result["model"] == gasjax.calibrate(sample_history).model


def test_connections_send_without_delay(tmp_path, monkeypatch):
    """Otherwise the body of each answer on a kept connection waits for the client's ACK."""
    found = []

    def accept_one(server, sockets):
        (listener,) = sockets
        with (
            listener,
            socket.create_connection(listener.getsockname()),
            listener.accept()[0] as ours,
        ):
            found.append(ours.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY))

    monkeypatch.setattr("uvicorn.Server.run", accept_one)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    run_server("127.0.0.1", 0, None, tmp_path / "jobs.sqlite", 1, None)
    assert found[0]
