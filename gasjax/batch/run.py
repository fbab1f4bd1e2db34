"""Runs tasks, and keeps each result as soon as it is there."""

import csv
import functools
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import gasjax
from gasjax import limits
from gasjax.batch.plan import Task
from gasjax.case.case import FORMAT, Case, Origin
from gasjax.case.load import resolve
from gasjax.engine.stack import usual_stack
from gasjax.errors import DeviceError, GasjaxError, InputError
from gasjax.files import check_writable, read_bytes, write_atomically
from gasjax.report.html import formatted
from gasjax.report.result import Result
from gasjax.runtime.blocks import ACCELERATOR, CPU
from gasjax.runtime.cluster import run_on_cluster
from gasjax.runtime.executor import Executor, Progress

FIGURES = ("value", "standard_error", "intrinsic", "extrinsic", "upper_bound", "gap")
AFTER_COSTS = "net_value", "loss_chance"
"""These columns come last, since programs may know the others by their places."""


class Outcome(NamedTuple):
    result: dict[str, Any] | None = None
    page: str | None = None
    error: str | None = None


def perform(tasks: list[Task], size: int = 1) -> list[Outcome]:
    """What a worker does with a stack of tasks. They share their options.

    A stack that is short of `size` is filled up, so that it has the program of the others.
    """
    try:
        cases = [_case_of(task) for task in tasks]
        cases += cases[-1:] * (size - len(cases))
        if len(cases) == 1 or not all(case.model for case in cases):
            return [_alone(task) for task in tasks]
        found = gasjax.value_many(cases, stack=len(cases), **tasks[0].options)
        return [_outcome(task, result) for task, result in zip(tasks, found, strict=False)]
    except Exception:  # alone, each case says what went wrong with it
        return [_alone(task) for task in tasks]


def _case_of(task: Task) -> Case:
    return resolve(task.case, None, "").read_from(Origin(notes=task.notes))


def _alone(task: Task) -> Outcome:
    """A case without a model gets its intrinsic value."""
    try:
        case = _case_of(task)
        result = gasjax.value(case, **task.options) if case.model else gasjax.intrinsic(case)
        return _outcome(task, result)
    except Exception as error:  # one case must not stop the rest, whatever went wrong
        return _outcome(task, error)


def _outcome(task: Task, result: Result | Exception) -> Outcome:
    if isinstance(result, GasjaxError):
        return Outcome(error=str(result))
    if isinstance(result, Exception):
        return Outcome(error=f"{type(result).__name__}: {result}")
    return Outcome(result.to_dict(), result.to_html() if task.report else None)


def _performed(
    tasks: list[Task], scheduler: str | None, stack: int | None
) -> Iterator[tuple[Task, Outcome]]:
    """Each task with its outcome, as its stack ends."""
    if not tasks:
        return
    device = tasks[0].options.get("device")
    size = stack or _usual_size(device, scheduler)
    stacks = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    work = functools.partial(perform, size=len(stacks[0]))
    here = ((some, work(some)) for some in stacks)
    for some, found in run_on_cluster(work, stacks, scheduler, device) if scheduler else here:
        if isinstance(found, Exception):  # Dask gave the whole stack up
            found = [_outcome(task, found) for task in some]
        yield from zip(some, found, strict=True)


def _usual_size(device: str | None, scheduler: str | None) -> int:
    """A cluster's devices are known only by the name that was given for them."""
    if scheduler:
        return CPU.stack if (device or "cpu").lower().startswith("cpu") else ACCELERATOR.stack
    try:
        executor = Executor(device_name=device)
        return 1 if executor.on_cpu else usual_stack(executor) * len(executor.devices)
    except DeviceError:  # each case will say so
        return 1


def _stored(task: Task, path: Path) -> dict[str, Any] | None:
    """The result of an earlier run on the same inputs. Refuses a file that is not ours."""
    check_writable(path, task.inputs)
    try:
        stored = json.loads(read_bytes(path, limits.DATA_BYTES))
    except (InputError, ValueError, RecursionError):
        return None
    if (
        not isinstance(stored, dict)
        or "fingerprint" not in stored
        or stored.get("format") != FORMAT
    ):
        raise InputError(
            f"{path}: is not a result that this gasjax wrote, and is kept. Choose another --out."
        )
    complete = not task.report or path.with_suffix(".html").exists()
    return stored if complete and stored["fingerprint"] == task.fingerprint else None


def run_batch(
    tasks: list[Task],
    out: Path,
    scheduler: str | None,
    progress: Progress | None,
    stack: int | None = None,
) -> list[dict[str, Any]]:
    """A row for each task, which `out/summary.csv` holds too."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{out}: cannot be made a folder ({error.strerror}). Choose another."
        ) from None
    check_writable(out / "summary.csv", tuple(name for task in tasks for name in task.inputs))
    rows, pending = {}, []
    for task in tasks:
        try:
            if task.error is not None:
                raise InputError(task.error)
            if stored := _stored(task, out / f"{task.name}.json"):
                rows[task.name] = _row(task, "skipped", Outcome(stored))
            else:
                pending.append(task)
        except InputError as error:
            rows[task.name] = _row(task, "failed", Outcome(error=str(error)))

    for task, outcome in _performed(pending, scheduler, stack):
        try:
            _keep(task, outcome, out)
        except InputError as error:
            outcome = Outcome(error=str(error))
        rows[task.name] = _row(task, "done" if outcome.result else "failed", outcome)
        if progress:
            progress(f"{len(rows)} of {len(tasks)} cases", len(rows) / len(tasks))
    ordered = [rows[task.name] for task in tasks]
    write_atomically(out / "summary.csv", summary_csv(ordered))
    return ordered


def _keep(task: Task, outcome: Outcome, out: Path) -> None:
    """The JSON goes last: once it is there, the case is done."""
    if outcome.page:
        write_atomically(out / f"{task.name}.html", outcome.page)
    if outcome.result:
        stamp = {
            "format": FORMAT,
            "fingerprint": task.fingerprint,
            "settings": task.settings,
            "case": task.case,
        }
        write_atomically(
            out / f"{task.name}.json", json.dumps(outcome.result | stamp, indent=1) + "\n"
        )


def _row(task: Task, status: str, outcome: Outcome) -> dict[str, Any]:
    result = outcome.result or {}
    figures = {name: result.get(name) for name in FIGURES}
    notes = {"warnings": " ".join(result.get("warnings", ())), "error": outcome.error}
    return {
        "case": task.name,
        "name": result.get("name"),
        "status": status,
        **task.settings,
        **figures,
        **notes,
        **{name: result.get(name) for name in AFTER_COSTS},
    }


def summary_csv(rows: list[dict[str, Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""

    def safe(cell: Any) -> Any:
        risky = isinstance(cell, str) and (
            cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")
        )
        return f"'{cell}" if risky else cell

    columns, text = list(max(rows, key=lambda row: len(row))), io.StringIO()
    table: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(safe, line) for line in table)
    return text.getvalue()


def summary_text(rows: list[dict[str, Any]]) -> str:
    table = pd.DataFrame(rows).set_index("case")
    figures = table[["net_value", *FIGURES]].astype(float).dropna(axis=1, how="all")
    return formatted(table[["status"]].join(figures)).to_string()
