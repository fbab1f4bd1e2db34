"""Jobs in SQLite, so that they outlive the server."""

import contextlib
import datetime as dt
import secrets
import sqlite3
import threading
from pathlib import Path
from typing import Any

from gasjax.errors import GasjaxError, InputError

SCHEMA_VERSION = 1
APPLICATION_ID = 0x67617378
MOST_ATTEMPTS = 3
SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    status TEXT NOT NULL DEFAULT 'queued',
    stage TEXT NOT NULL DEFAULT '',
    progress REAL NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    created TEXT NOT NULL,
    error TEXT,
    request TEXT NOT NULL,
    result TEXT,
    report TEXT
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
STATE = "id, kind, status, stage, progress, created, error"
Row = dict[str, Any]


class Unwritable(GasjaxError):
    """The database cannot take a change now. What it has stays as it is."""


class Store:
    """A job is queued, then running, then done, failed or cancelled. Safe across threads."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.RLock()
        self.trouble: str | None = None
        """Why the last change could not be written, if it could not."""
        try:
            self._db = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
            self._db.row_factory = sqlite3.Row
            self._open(path)
        except (sqlite3.Error, Unwritable) as caught:
            error = caught.__cause__ or caught
            cause = "another server is using it" if "locked" in str(error) else error
            raise InputError(
                f"{path}: cannot be the job database ({cause}). Choose another --database."
            ) from None

    def _open(self, path: Path) -> None:
        owner, version = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version")
        )
        empty = not self._run("SELECT name FROM sqlite_master")
        if not empty and owner != APPLICATION_ID:
            raise sqlite3.DatabaseError("it belongs to another program")
        if version > SCHEMA_VERSION:
            raise InputError(
                f"{path}: has schema {version}, and this gasjax reads {SCHEMA_VERSION}. Upgrade it."
            )
        # Held for as long as the process lives, so that two servers never run the same job.
        self._claim = sqlite3.connect(
            f"{path}.lock", timeout=0, isolation_level=None, check_same_thread=False
        )
        self._claim.execute("BEGIN EXCLUSIVE")
        if empty:
            self._db.executescript(SCHEMA)
        self._run(
            "UPDATE jobs SET status = 'failed', error = ? "
            "WHERE status = 'running' AND attempts >= ?",
            f"The server stopped {MOST_ATTEMPTS} times while running this job.",
            MOST_ATTEMPTS,
        )
        self._run(
            "UPDATE jobs SET status = 'queued', stage = '', progress = 0 WHERE status = 'running'"
        )

    def _run(self, statement: str, *values: Any) -> list[Row]:
        with self._lock:
            try:
                cursor = self._db.execute(statement, values)
                rows = [dict(row) for row in cursor]
            except sqlite3.Error as error:
                self.trouble = (
                    f"The job database cannot be written ({error}). What it has is kept. Free "
                    "some space or mend its permissions, and try again."
                )
                raise Unwritable(self.trouble) from error
            if cursor.rowcount > 0:
                self.trouble = None
            return rows

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._claim.close()

    def suspend(self) -> None:
        """Close. The running job will run again, and unlike a kill this costs it no attempt."""
        with self._lock:
            self._run("UPDATE jobs SET attempts = attempts - 1 WHERE status = 'running'")
            self.close()

    def add(self, kind: str, request: str, most_waiting: int) -> str | None:
        """The new job's id, or None if the queue is full."""
        job, now = secrets.token_hex(12), dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
        with self._lock:
            if len(self._run("SELECT id FROM jobs WHERE status = 'queued'")) >= most_waiting:
                return None
            self._run(
                "INSERT INTO jobs (id, kind, created, request) VALUES (?, ?, ?, ?)",
                job,
                kind,
                now,
                request,
            )
        return job

    def state(self, job: str) -> Row | None:
        return next(iter(self._run(f"SELECT {STATE} FROM jobs WHERE id = ?", job)), None)

    def latest(self, count: int) -> list[Row]:
        return self._run(f"SELECT {STATE} FROM jobs ORDER BY rowid DESC LIMIT ?", count)

    def output(self, job: str) -> Row | None:
        return next(
            iter(self._run("SELECT status, error, result, report FROM jobs WHERE id = ?", job)),
            None,
        )

    def take(self) -> Row | None:
        """The oldest queued job, now running."""
        with self._lock:
            for job in self._run(
                "SELECT id, kind, request FROM jobs WHERE status = 'queued' ORDER BY rowid LIMIT 1"
            ):
                self._run(
                    "UPDATE jobs SET status = 'running', attempts = attempts + 1 WHERE id = ?",
                    job["id"],
                )
                return job
        return None

    def advance(self, job: str, stage: str, progress: float) -> bool:
        """Whether the job is still wanted."""
        state = self.state(job)
        if state is None or state["status"] != "running":
            return False
        if (state["stage"], state["progress"]) != (stage, progress):
            with contextlib.suppress(Unwritable):  # the work is worth more than its progress
                statement = "UPDATE jobs SET stage = ?, progress = ? WHERE id = ?"
                self._run(statement, stage, progress, job)
        return True

    def finish(self, job: str, result: str | None, report: str | None, error: str | None) -> None:
        self._run(
            "UPDATE jobs SET status = ?, stage = '', progress = 1, result = ?, report = ?, "
            "error = ? WHERE id = ? AND status = 'running'",
            *("done" if error is None else "failed", result, report, error, job),
        )

    def cancel(self, job: str) -> None:
        self._run(
            "UPDATE jobs SET status = 'cancelled' WHERE id = ? AND status IN ('queued', 'running')",
            job,
        )

    def delete(self, job: str) -> None:
        self._run("DELETE FROM jobs WHERE id = ?", job)
