import contextlib
import sqlite3

import pytest

import gasjax
from gasjax.service.store import MOST_ATTEMPTS, Store


def opened(path):
    return contextlib.closing(Store(path))


def test_the_queue_is_bounded_and_first_in_first_out(tmp_path):
    with opened(tmp_path / "jobs") as store:
        jobs = [store.add("kind", "'); DROP TABLE jobs; --", 2) for _ in range(3)]
        assert jobs[2] is None
        assert [store.take()["id"], store.take()["id"], store.take()] == jobs


def test_a_job_that_keeps_killing_the_server_is_given_up(tmp_path):
    with opened(tmp_path / "jobs") as store:
        job = store.add("kind", "{}", 1)
    for _ in range(MOST_ATTEMPTS):
        with opened(tmp_path / "jobs") as store:
            assert store.take()["id"] == job
    with opened(tmp_path / "jobs") as store:
        assert store.state(job)["status"] == "failed"


def test_orderly_stops_never_use_up_a_jobs_attempts(tmp_path):
    with opened(tmp_path / "jobs") as store:
        job = store.add("kind", "{}", 1)
    for _ in range(MOST_ATTEMPTS + 1):
        store = Store(tmp_path / "jobs")
        assert store.take()["id"] == job
        store.suspend()


def test_two_servers_cannot_share_a_database(tmp_path):
    with opened(tmp_path / "jobs"), pytest.raises(gasjax.InputError, match="another server"):
        Store(tmp_path / "jobs")


@pytest.mark.parametrize(
    ("statement", "cause"),
    [("PRAGMA user_version = 2", "Upgrade it"), ("CREATE TABLE theirs (x)", "another program")],
)
def test_a_newer_or_foreign_database_is_refused_and_kept(tmp_path, statement, cause):
    with contextlib.closing(sqlite3.connect(path := tmp_path / "jobs")) as database:
        database.execute(statement)
    before = path.read_bytes()
    with pytest.raises(gasjax.InputError, match=cause):
        Store(path)
    assert path.read_bytes() == before
