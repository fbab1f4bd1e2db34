"""What the service's processes do. Each function takes a `Progress` before its own arguments."""

import functools
import gc
import json
from typing import Any

import gasjax
from gasjax.api.checks import effort_of
from gasjax.api.stressing import Held, check_scenarios, held_alone, stressed
from gasjax.api.valuing import Extras, valuation
from gasjax.case.build import job_of
from gasjax.case.case import Case
from gasjax.report.workbook import workbook_of
from gasjax.runtime.executor import Executor, Progress
from gasjax.schema import validated
from gasjax.service.bodies import JOBS, MOST, JobBody, WhatIf
from gasjax.service.sheet import ReadBody

Answer = dict[str, Any]
KEPT_CASES = 4


def value(
    progress: Progress,
    case: Case,
    extras: Extras,
    effort: tuple[bool, float | None],
    device: str | None,
) -> Answer:
    asked = effort_of(*effort) | {"most_fresh_paths": MOST["evaluation paths"]}
    job = job_of(case, None, Executor(case.numerics.precision, device, progress), **asked)
    return valuation(case, job, extras, cases_model=True).to_dict()


def intrinsic(_: Progress, case: Case) -> Answer:
    return gasjax.intrinsic(case).to_dict()


def rolling(progress: Progress, case: Case, every: int, device: str | None) -> Answer:
    return gasjax.rolling_intrinsic(case, every=every, device=device, progress=progress).to_dict()


@functools.lru_cache(KEPT_CASES)
def _held(case: str, device: str | None) -> Held:
    return held_alone(validated(Case, json.loads(case)), device)


def what_if(progress: Progress, body: WhatIf, device: str | None) -> Answer:
    """The last few cases keep their policies, so that a further scenario is quick."""
    held = _held(json.dumps(body.case.to_dict()), device)
    check_scenarios(held, body.scenarios)
    return stressed(held, list(body.scenarios), body.scenarios, progress).to_dict()


def read(_: Progress, body: ReadBody) -> Answer:
    return body.read()


def check(_: Progress, body: JobBody) -> None:
    body.check()


def workbook(_: Progress, result: str) -> bytes:
    return workbook_of(json.loads(result))


def job(progress: Progress, kind: str, request: str, device: str | None) -> tuple[str, str]:
    """The result as JSON, and the report."""
    result = validated(JOBS[kind], json.loads(request)).run(device, progress)
    progress("Drawing the report", 0.9)
    found = json.dumps(result.to_dict()), result.to_html()
    gc.collect()  # a report's figures hold their pictures in reference cycles
    return found
