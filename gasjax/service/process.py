"""A process that does the service's work, and that can be ended whatever it is doing."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

import psutil

from gasjax.errors import GasjaxError

GRACE = 2.0
"""The seconds for which unwanted work may go on. If it ends by then, the process stays warm."""
PAUSE = 0.1

Task = Callable[..., Any]
"""A function of a module. It takes a `Progress` before its own arguments."""
Watch = Callable[[str, float], bool]
"""Is told the latest stage and its share, and says whether the work is still wanted."""


class Busy(GasjaxError):
    """There is no room or time for this now."""


class TooSlow(Busy):
    """The work was ended at its limit of time."""


class Unwanted(Exception):
    """The work was ended, since its client has gone or its job was cancelled."""


class Worker:
    """One thread at a time may use it. A process that has grown past `most_bytes` is replaced."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._process: Any = None

    def start(self) -> None:
        """Begin a process, if there is none, so that its imports are done before work comes."""
        if self._process is not None and self._process.is_alive():
            return
        self._end()
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=[theirs], daemon=True)
        self._process.start()
        theirs.close()

    def run(self, task: Task, arguments: tuple, watch: Watch, seconds: float) -> Any:
        self.start()
        try:
            self._pipe.send((task, arguments))
            kind, content = self._wait(watch, seconds)
            if psutil.Process(self._process.pid).memory_info().rss > self.most_bytes:
                self._replace()
        except (TooSlow, Unwanted):
            self._replace()
            raise
        except (EOFError, OSError, psutil.Error):
            self._replace()
            raise Busy("The process that did this ended, perhaps for want of memory.") from None
        if kind == "failed":
            raise content
        return content

    def _wait(self, watch: Watch, seconds: float) -> tuple[str, Any]:
        latest = "", 0.0
        deadline = unwanted_from = float("inf")
        while (now := time.monotonic()) < min(deadline, unwanted_from + GRACE):
            if self._pipe.poll(PAUSE):
                kind, content = self._pipe.recv()
                if kind == "begun":  # a new process's imports do not count
                    deadline = time.monotonic() + seconds
                elif kind == "progress":
                    latest = content
                else:
                    return kind, content
            if not watch(*latest):
                unwanted_from = min(unwanted_from, now)
        if now < deadline:
            raise Unwanted
        raise TooSlow(f"This takes over {seconds:,.0f} seconds. Ask for less, or use gasjax batch.")

    def _replace(self) -> None:
        self._end()
        self.start()

    def _end(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None


def end_all() -> None:
    for process in multiprocessing.active_children():
        process.kill()


def _serve(pipe: Connection) -> None:
    # Ctrl-C goes to the whole group of processes, and it is the server's to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_server, daemon=True).start()
    __import__("gasjax.service.tasks")
    sending = threading.Lock()

    def send(kind: str, content: Any = None) -> None:
        with sending:
            pipe.send((kind, content))

    with contextlib.suppress(EOFError, OSError):
        while True:
            task, arguments = pipe.recv()
            send("begun")
            try:
                outcome = "done", task(lambda *step: send("progress", step), *arguments)
            except GasjaxError as error:
                outcome = "failed", error
            except Exception:
                outcome = "failed", RuntimeError(traceback.format_exc())
            send(*outcome)
    os._exit(0)


def _end_with_server() -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(0)  # Python's own exit aborts if a thread is inside XLA
