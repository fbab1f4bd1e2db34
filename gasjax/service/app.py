"""The routes."""

import contextlib
from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, FastAPI, HTTPException, Query, Request, Security
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel

import gasjax
from gasjax.api.valuing import Extras
from gasjax.case.case import Case
from gasjax.errors import GasjaxError
from gasjax.report.html import POLICY
from gasjax.schema import first_error
from gasjax.service import page, tasks
from gasjax.service.bodies import JOBS, JobBody, TooLarge, WhatIf, check_size
from gasjax.service.examples import examples
from gasjax.service.guard import Guard, as_json
from gasjax.service.process import Busy
from gasjax.service.sheet import ReadBody
from gasjax.service.store import Row, Store, Unwritable
from gasjax.service.workers import JobRunner, Requests

QUICK_RATCHETS = 20_000
"""With more rows of ratchets times days than this, an intrinsic value is taken to be slow."""
WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class Problem(BaseModel):
    detail: str


class JobState(BaseModel):
    id: str
    kind: str
    status: Literal["queued", "running", "done", "failed", "cancelled"]
    stage: str
    progress: float
    created: str
    error: str | None


PROBLEMS: dict[int | str, dict[str, Any]] = {
    code: {"model": Problem, "description": meaning}
    for code, meaning in {
        400: "The body is not JSON",
        401: "The token is missing or wrong",
        404: "There is no such job",
        409: "The job has no result",
        413: "The body or the problem is too large",
        422: "The input is wrong",
        503: "The queue is full, the time is up, or the job database cannot be written",
    }.items()
}


def create_app(
    store: Store, token: str | None, queue: int, device: str | None, most_bytes: int
) -> FastAPI:
    requests, runner = Requests(queue, most_bytes), JobRunner(store, device, most_bytes)

    @contextlib.asynccontextmanager
    async def started(_: FastAPI) -> AsyncIterator[None]:
        requests.quick.worker.start()
        runner.start()
        yield

    app = FastAPI(
        title="gasjax",
        version=gasjax.__version__,
        summary="Value, operate and hedge natural gas storage. Answers are what `--json` prints.",
        redoc_url=None,
        lifespan=started,
    )
    app.add_middleware(Guard, token=token)

    @app.exception_handler(GasjaxError)
    async def refuse(request: Request, error: GasjaxError) -> Response:
        status = 413 if isinstance(error, TooLarge) else 422
        return as_json(
            {"detail": str(error)}, 503 if isinstance(error, Busy | Unwritable) else status
        )

    @app.exception_handler(RequestValidationError)
    async def explain(request: Request, error: RequestValidationError) -> Response:
        found = [each | {"loc": each["loc"][1:]} for each in error.errors()]
        if found[0]["type"] == "json_invalid":
            return as_json(
                {"detail": f"The body is not valid JSON: {found[0]['ctx']['error']}."}, 400
            )
        return as_json({"detail": first_error(found)}, 422)

    @app.get("/health")
    async def health() -> dict[str, Any]:
        """Answers even while the device is busy."""
        state = {"status": "degraded", "detail": store.trouble} if store.trouble else {}
        return {"status": "ok", "version": gasjax.__version__, "requests": requests.load} | state

    app.include_router(page.router(), include_in_schema=False)

    # The guard checks the token. This only tells the documentation page to ask for it.
    bearer = [Security(HTTPBearer(auto_error=False))] if token else []
    for router in _direct(requests, device), _jobs(store, runner, requests):
        app.include_router(router, prefix="/v1", responses=PROBLEMS, dependencies=bearer)
    return app


def _example(name: str) -> Any:
    return Body(openapi_examples={name: {"value": examples()[name]}})


def _direct(requests: Requests, device: str | None) -> APIRouter:
    router = APIRouter()

    @router.post("/value")
    async def value(
        request: Request,
        case: Annotated[Case, _example("case")],
        upper_bound: bool = False,
        greeks: bool = False,
        gamma: bool = False,
        hedges: bool = True,
        tolerance: Annotated[float | None, Query(ge=1e-5, lt=1)] = None,
    ) -> Response:
        """The value of a case, how to run it and how to hedge it."""
        check_size(case)
        asked = Extras(upper_bound, greeks, gamma), (hedges, tolerance)
        return as_json(await requests.slow.answer(request, tasks.value, case, *asked, device))

    @router.post("/intrinsic")
    async def intrinsic(
        request: Request,
        case: Annotated[Case, _example("case")],
        rolling: bool = False,
        every: Annotated[int, Query(ge=1, le=3660)] = 7,
    ) -> Response:
        """The intrinsic value and its positions, and rolling intrinsic on request."""
        check_size(case)
        if rolling:
            return as_json(await requests.slow.answer(request, tasks.rolling, case, every, device))
        answer = requests.soon if _is_plain(case) else requests.slow.answer
        return as_json(await answer(request, tasks.intrinsic, case))

    @router.post("/stress")
    async def stress(request: Request, body: Annotated[WhatIf, _example("stress")]) -> Response:
        """A case in some scenarios. Its policy is kept, so that further ones are quick."""
        check_size(body.case)
        return as_json(await requests.slow.answer(request, tasks.what_if, body, device))

    @router.post("/read")
    async def read(request: Request, body: Annotated[ReadBody, _example("read")]) -> Response:
        """A case with the files that it names read, as the other routes take it."""
        return as_json(await requests.soon(request, tasks.read, body))

    return router


def _is_plain(case: Case) -> bool:
    if case.storage is None:
        return True
    rows = max((len(table.inventory) for table in case.storage.ratchets), default=0)
    days = (case.storage.end - case.market.date).days
    return not case.storage.limits and rows * days <= QUICK_RATCHETS


def _jobs(store: Store, runner: JobRunner, requests: Requests) -> APIRouter:
    router, most_waiting = APIRouter(prefix="/jobs"), requests.slow.most_waiting

    def found(row: Row | None) -> Row:
        if row is None:
            raise HTTPException(404, "There is no such job.")
        return row

    def finished(job: str) -> Row:
        row = found(store.output(job))
        if row["status"] != "done":
            state = "has failed" if row["status"] == "failed" else f"is {row['status']}"
            raise HTTPException(409, f"The job {state}. {row['error'] or ''}".strip())
        return row

    def add_route(kind: str, shape: type[JobBody]) -> None:
        def enqueue(body: JobBody) -> Row:
            job = store.add(kind, body.model_dump_json(exclude_unset=True), most_waiting)
            if job is None:
                raise Busy(f"{most_waiting} jobs are waiting already. Try again later.")
            runner.wake.set()
            return found(store.state(job))

        async def submit(request: Request, body: Any) -> Row:
            await requests.soon(request, tasks.check, body)
            return await run_in_threadpool(enqueue, body)

        submit.__annotations__["body"] = Annotated[shape, _example(kind)]
        router.post(f"/{kind}", status_code=202, response_model=JobState, name=f"start {kind}")(
            submit
        )

    for kind, shape in JOBS.items():
        add_route(kind, shape)

    @router.get("", response_model=list[JobState])
    def jobs(count: Annotated[int, Query(ge=1, le=1000)] = 100) -> list[Row]:
        """The latest jobs, newest first."""
        return store.latest(count)

    @router.get("/{job}", response_model=JobState)
    def state(job: str) -> Row:
        return found(store.state(job))

    @router.get("/{job}/result")
    def result(job: str) -> Response:
        return Response(finished(job)["result"], media_type="application/json")

    @router.get("/{job}/report", response_class=HTMLResponse)
    def report(job: str) -> Response:
        return HTMLResponse(finished(job)["report"], headers={"Content-Security-Policy": POLICY})

    @router.get("/{job}/workbook", response_class=Response)
    async def workbook(request: Request, job: str) -> Response:
        """The result's figures and tables, for a spreadsheet."""
        result = (await run_in_threadpool(finished, job))["result"]
        return Response(await requests.soon(request, tasks.workbook, result), media_type=WORKBOOK)

    @router.post("/{job}/cancel", response_model=JobState)
    def cancel(job: str) -> Row:
        """A running job stops within seconds. A finished one stays as it is."""
        store.cancel(job)
        return found(store.state(job))

    @router.delete("/{job}", status_code=204)
    def delete(job: str) -> None:
        """Forget a job, with its upload and its result."""
        found(store.state(job))
        store.delete(job)

    return router
