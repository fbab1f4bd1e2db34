"""The routes."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, FastAPI, HTTPException, Query, Request, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel

import gasjax
from gasjax.api.checks import effort_of
from gasjax.api.valuing import Extras, valuation
from gasjax.case.build import job_of
from gasjax.case.case import Case
from gasjax.errors import GasjaxError
from gasjax.report.html import POLICY
from gasjax.runtime.executor import Executor
from gasjax.schema import first_error
from gasjax.service.bodies import JOBS, MOST, JobBody, TooLarge, check_size, examples
from gasjax.service.guard import Guard, as_json
from gasjax.service.store import Row, Store
from gasjax.service.workers import Busy, JobRunner, Requests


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
        503: "The queue is full",
    }.items()
}


def create_app(store: Store, token: str | None, queue: int, device: str | None) -> FastAPI:
    app = FastAPI(
        title="gasjax",
        version=gasjax.__version__,
        summary="Value, operate and hedge natural gas storage. Answers are what `--json` prints.",
        redoc_url=None,
    )
    app.add_middleware(Guard, token=token)
    requests, runner = Requests(queue), JobRunner(store, device)
    runner.start()

    @app.exception_handler(GasjaxError)
    async def refuse(request: Request, error: GasjaxError) -> Response:
        return as_json({"detail": str(error)}, {Busy: 503, TooLarge: 413}.get(type(error), 422))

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
        return {"status": "ok", "version": gasjax.__version__, "requests": requests.load}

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
        case: Annotated[Case, _example("case")],
        upper_bound: bool = False,
        greeks: bool = False,
        gamma: bool = False,
        hedges: bool = True,
        tolerance: Annotated[float | None, Query(ge=1e-5, lt=1)] = None,
    ) -> Response:
        """The value of a case, how to run it and how to hedge it."""
        check_size(case)

        def work(check: Any) -> dict[str, Any]:
            asked = effort_of(hedges, tolerance) | {"most_fresh_paths": MOST["evaluation paths"]}
            job = job_of(case, None, Executor(case.numerics.precision, device, check), **asked)
            extras = Extras(upper_bound, greeks, gamma)
            return valuation(case, job, extras, cases_model=True).to_dict()

        return as_json(await requests.answer(work))

    @router.post("/intrinsic")
    async def intrinsic(
        case: Annotated[Case, _example("case")],
        rolling: bool = False,
        every: Annotated[int, Query(ge=1, le=3660)] = 7,
    ) -> Response:
        """The intrinsic value and its positions, and rolling intrinsic on request."""
        check_size(case)

        def work(check: Any) -> dict[str, Any]:
            if rolling:
                return gasjax.rolling_intrinsic(
                    case, every=every, device=device, progress=check
                ).to_dict()
            return gasjax.intrinsic(case).to_dict()

        return as_json(await requests.answer(work))

    return router


def _jobs(store: Store, runner: JobRunner, requests: Requests) -> APIRouter:
    router, reader = APIRouter(prefix="/jobs"), Requests(requests.most_waiting)

    def found(row: Row | None) -> Row:
        if row is None:
            raise HTTPException(404, "There is no such job.")
        return row

    def finished(job: str) -> Row:
        row = found(store.output(job))
        if row["status"] != "done":
            raise HTTPException(409, f"The job is {row['status']}. {row['error'] or ''}".strip())
        return row

    def add_route(kind: str, shape: type[JobBody]) -> None:
        def enqueue(body: JobBody) -> Row:
            body.check()
            job = store.add(kind, body.model_dump_json(exclude_unset=True), requests.most_waiting)
            if job is None:
                raise Busy(f"{requests.most_waiting} jobs are waiting already. Try again later.")
            runner.wake.set()
            return found(store.state(job))

        async def submit(body: Any) -> Row:
            return await reader.answer(lambda _: enqueue(body))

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

    @router.post("/{job}/cancel", response_model=JobState)
    def cancel(job: str) -> Row:
        """A running job stops at its next step. A finished one stays as it is."""
        store.cancel(job)
        return found(store.state(job))

    @router.delete("/{job}", status_code=204)
    def delete(job: str) -> None:
        """Forget a job, with its upload and its result."""
        found(store.state(job))
        store.delete(job)

    return router
