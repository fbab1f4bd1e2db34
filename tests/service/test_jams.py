"""Nothing jams the service. Against real server processes on 127.0.0.1."""

import contextlib
import datetime as dt
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from bench.server import resident, serving
from gasjax.service import tasks
from gasjax.service.process import TooSlow, Worker
from tests.cases import ONE_FACTOR, small, with_model
from tests.program import wait_for

QUICK = small().to_dict()
SLOW = small(numerics={"paths": 50_000, "evaluation_paths": 500_000, "levels": 500}).to_dict()


def load(client):
    return client.get("/health").json()["requests"]


@pytest.mark.check
def test_quick_requests_pass_slow_ones_and_abandoned_ones_leave(tmp_path):
    with (
        serving(tmp_path / "jobs.sqlite", "--queue", "3") as (process, client),
        ThreadPoolExecutor(1) as pool,
    ):
        for _ in range(6):  # more than the queue holds
            with pytest.raises(httpx.ReadTimeout):
                client.post("/v1/value?upper_bound=true", json=SLOW, timeout=0.5)
            assert client.post("/v1/intrinsic", json=QUICK).status_code == 200
        wait_for(lambda: load(client) == 0)

        slow = pool.submit(client.post, "/v1/value?upper_bound=true", json=SLOW)
        wait_for(lambda: load(client) == 1)
        assert {client.post("/v1/intrinsic", json=QUICK).status_code for _ in range(20)} == {200}
        assert not slow.done()
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGTERM)
        assert process.wait(10) == 0
        assert "is stopping" in slow.result().text

    def ended(worker):
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(ended, workers)))


@pytest.mark.check
def test_a_worker_is_ended_at_its_time_and_replaced_past_its_memory():
    worker, slow = Worker(most_bytes=1), small(numerics={"paths": 50_000})
    with pytest.raises(TooSlow):
        worker.run(tasks.rolling, (slow, 1, None), lambda *_: True, 0.2)
    first = worker._process.pid
    assert worker.run(tasks.intrinsic, (small(),), lambda *_: True, 600)["intrinsic"] > 0
    assert not psutil.pid_exists(first)
    worker._end()


@pytest.mark.check
def test_a_database_that_cannot_be_written_says_so_and_loses_nothing(tmp_path):
    body = {"files": [{"name": "book.toml", "text": "leases = []"}]}
    with serving(tmp_path / "jobs.sqlite") as (_, client):
        first = client.post("/v1/jobs/book-files", json=body).json()["id"]
        wait_for(lambda: client.get(f"/v1/jobs/{first}").json()["status"] == "failed")
        with contextlib.closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as other:
            other.execute("BEGIN IMMEDIATE")
            refused = client.post("/v1/jobs/book-files", json=body)
            assert (refused.status_code, "cannot be written" in refused.text) == (503, True)
            assert client.get("/health").json()["status"] == "degraded"
        assert [job["id"] for job in client.get("/v1/jobs").json()] == [first]
        assert client.post("/v1/jobs/book-files", json=body).status_code == 202
        assert client.get("/health").json()["status"] == "ok"

        for origin, status in (str(client.base_url), 200), ("http://127.0.0.1:1", 403):
            answer = client.post("/v1/intrinsic", json=QUICK, headers={"Origin": origin})
            assert answer.status_code == status
        (own := tmp_path / "curve.csv").write_text("month,price\n2007-04,5\n")
        named = QUICK | {"market": QUICK["market"] | {"curve": str(own)}}
        assert "not among the files" in client.post("/v1/read", json={"case": named}).text


@pytest.mark.study
def test_memory_levels_off_over_two_hundred_shapes(tmp_path):
    most, sizes = 1024, []
    with serving(tmp_path / "jobs.sqlite", "--memory", str(most)) as (process, client):
        for days in range(5, 205):
            end = dt.date(2007, 4, 1) + dt.timedelta(days)
            case = with_model(
                small(storage={"end": end}, numerics={"paths": 100 + days}), ONE_FACTOR
            )
            assert client.post("/v1/value?hedges=false", json=case.to_dict()).status_code == 200
            sizes.append(resident(process) / 2**20)
    print(
        f"MiB, the most in each fifty: {[round(max(sizes[n : n + 50])) for n in range(0, 200, 50)]}"
    )
    assert max(sizes[100:]) < 1.1 * max(sizes[:100]) < 2 * most
