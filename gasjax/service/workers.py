"""The queues of work. Quick requests, slow ones and jobs each have a process of their own."""

import asyncio
import functools
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from starlette.requests import Request

from gasjax.errors import GasjaxError
from gasjax.service import tasks
from gasjax.service.process import PAUSE, Busy, Task, TooSlow, Unwanted, Worker
from gasjax.service.store import Row, Store, Unwritable

QUICK_SECONDS, REQUEST_SECONDS, JOB_SECONDS = 5, 600, 6 * 3600
RETRY_SECONDS = 5


class Lane:
    """Answers requests one at a time, with a bounded queue and a bounded time for each."""

    def __init__(self, most_waiting: int, seconds: float, most_bytes: int) -> None:
        self.most_waiting, self.seconds, self.load = most_waiting, seconds, 0
        self.worker = Worker(most_bytes)
        self._pool = ThreadPoolExecutor(1, "gasjax-requests")

    async def answer(self, request: Request, task: Task, *arguments: Any) -> Any:
        if self.load > self.most_waiting:
            raise Busy(f"{self.most_waiting} requests are waiting already. Try again shortly.")
        self.load += 1
        gone = threading.Event()
        given = task, arguments, lambda *_: not gone.is_set(), self.seconds
        answer = asyncio.wrap_future(self._pool.submit(self.worker.run, *given))
        try:
            while not (await asyncio.wait([answer], timeout=PAUSE))[0]:
                if await request.is_disconnected():
                    raise Busy("The client has gone.")
            return answer.result()
        except asyncio.CancelledError:
            raise Busy("The server is stopping. Try again once it is back.") from None
        finally:
            self.load -= 1
            gone.set()
            answer.cancel()


class Requests:
    """Work that should take a moment has a lane in which it passes all that is slow."""

    def __init__(self, most_waiting: int, most_bytes: int) -> None:
        self.quick = Lane(most_waiting, QUICK_SECONDS, most_bytes)
        self.slow = Lane(most_waiting, REQUEST_SECONDS, most_bytes)

    @property
    def load(self) -> int:
        return self.quick.load + self.slow.load

    async def soon(self, request: Request, task: Task, *arguments: Any) -> Any:
        """What proves slow after all starts again among the slow."""
        try:
            return await self.quick.answer(request, task, *arguments)
        except TooSlow:
            return await self.slow.answer(request, task, *arguments)


class JobRunner(threading.Thread):
    """A daemon: a job that is cut off stays `running` in the store, and a restart reruns it."""

    def __init__(self, store: Store, device: str | None, most_bytes: int) -> None:
        super().__init__(name="gasjax-jobs", daemon=True)
        self.store, self.device, self.wake = store, device, threading.Event()
        self.worker = Worker(most_bytes)

    def run(self) -> None:
        while True:
            self.wake.clear()
            try:
                while job := self.store.take():
                    self._perform(job)
            except Exception:  # a full disk, say, must not end all later jobs
                logging.getLogger("gasjax").exception("The job database failed")
            self.wake.wait(RETRY_SECONDS)

    def _perform(self, job: Row) -> None:
        watch = functools.partial(self.store.advance, job["id"])
        arguments = job["kind"], job["request"], self.device
        try:
            outcome = *self.worker.run(tasks.job, arguments, watch, JOB_SECONDS), None
        except Unwanted:
            return
        except GasjaxError as error:
            outcome = None, None, str(error)
        except Exception:
            logging.getLogger("gasjax").exception("Job %s failed", job["id"])
            outcome = None, None, "An internal error; see the server's log."
        # A result that cannot be stored yet is kept until it can.
        while True:
            try:
                return self.store.finish(job["id"], *outcome)
            except Unwritable:
                time.sleep(RETRY_SECONDS)
