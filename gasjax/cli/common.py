"""The options and the output that commands share."""

import contextlib
import functools
import importlib.util
import inspect
import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gasjax
from gasjax.errors import InputError
from gasjax.files import PathLike, check_writable

if TYPE_CHECKING:
    from gasjax.report.result import Result
    from gasjax.runtime.executor import Progress

clock = {"started": time.perf_counter()}
"""When the command began, which is before it imports JAX."""

CaseFile = Annotated[Path, Argument(metavar="CASE", help="A case file, TOML or JSON.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and all else on stderr.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a report with plots.")]
Device = Annotated[str | None, Option(help="cpu, gpu, tpu, gpu:1, or gpu:all to use every one.")]
Every = Annotated[int, Option(help="Days between rebalancings of rolling intrinsic.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]

Sheet = Annotated[str | None, Option(help="The sheet to read, where a workbook has several.")]
Column = Annotated[str | None, Option(help="The column of prices, where there are several.")]
Symbol = Annotated[str | None, Option(help="The product or hub, where there are several.")]
DayFirst = Annotated[bool | None, Option("--day-first/--month-first", help="What 01/04 means.")]
Duplicates = Annotated[str | None, Option(help="Of two prices for a date: first, last or mean.")]
DropNonpositive = Annotated[bool, Option("--drop-nonpositive", help="Drop negative prices too.")]
Dated = Annotated[str | None, Option(help="What one date a month means: month, expiry or day.")]
FirstNearby = Annotated[int | None, Option(help="The number of the prompt's column: 0 or 1.")]
Hub = Annotated[str | None, Option(help="henry, ttf or nbp. By default the case's, or henry.")]
TradeDate = Annotated[str | None, Option(help="The trade date of the prices.")]


class Group:
    """A dataclass of options that several commands share."""

    def options(self) -> dict[str, Any]:
        return given(**vars(self))


@dataclass
class Sampling(Group):
    """The options of every command that simulates."""

    paths: Annotated[int | None, Option(help="Paths to fit a policy, and to value it.")] = None
    seed: Annotated[int | None, Option(help="The seed of the random numbers.")] = None
    device: Device = None


@dataclass
class Effort(Sampling):
    """The options of `Sampling`, and those that say how much work a valuation does."""

    hedges: Annotated[bool, Option("--hedges/--no-hedges", help="Fit and run the hedges.")] = True
    tolerance: Annotated[float | None, Option(help="The relative error to reach.")] = None


@dataclass
class Valuing(Effort):
    """All the options of `gasjax.value`."""

    upper_bound: Annotated[bool, Option("--upper-bound", help="Also bound it from above.")] = False
    greeks: Annotated[bool, Option("--greeks", help="Also give deltas and sensitivities.")] = False
    # None and not False, since a stored batch result is known by the options that were given.
    gamma: Annotated[bool | None, Option("--gamma", help="Also give gamma, by month.")] = None


@dataclass
class Reading(Group):
    """The options that settle what a file of prices leaves open."""

    hub: Hub = None
    symbol: Symbol = None
    day_first: DayFirst = None
    decimal: Annotated[str | None, Option(help='The decimal mark, "." or ",".')] = None
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1252.")] = None
    duplicates: Duplicates = None
    drop_nonpositive: DropNonpositive = False
    dated: Dated = None
    first_nearby: FirstNearby = None
    rows: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep such rows; may be repeated.")
    ] = None
    date_column: Annotated[str | None, Option(help="The column of the date that is meant.")] = None
    dated_by: Annotated[str | None, Option(help="Whether cash is dated by trade or flow.")] = None
    delivery_column: Annotated[str | None, Option(help="The column of delivery months.")] = None
    symbol_column: Annotated[str | None, Option(help="The column of products' codes.")] = None

    def options(self) -> dict[str, Any]:
        rows: dict[str, list[str]] = {}
        for text in self.rows or ():
            column, equals, value = text.partition("=")
            if not equals:
                raise InputError(f"--rows: {text!r:.40} has no =. Write it as Hub=Waha.")
            rows.setdefault(column, []).append(value)
        return given(**vars(self) | {"rows": rows or None})


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each argument that is a dataclass into the options of its fields."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in parameters if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def run(**options: Any) -> None:
        made = {
            name: group(**{key: options.pop(key) for key in fields[name]})
            for name, group in groups.items()
        }
        command(**made, **options)

    own = [p for p in parameters if p.name not in groups]
    every = [*own, *(p for group in fields.values() for p in group.values())]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in every])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in every}
    return run


def need(extra: str, *modules: str) -> None:
    if not all(importlib.util.find_spec(module) for module in modules):
        raise InputError(
            f'This needs the {extra} extra. In the clone, run pip install ".[{extra}]".'
        )


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def check_outputs(outputs: list[Path | None], inputs: tuple[PathLike, ...] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or that share a name."""
    wanted = [path for path in outputs if path]
    for path in wanted:
        check_writable(path, inputs)
    if len({path.resolve() for path in wanted}) < len(wanted):
        raise InputError(f"{wanted[-1]}: is named for two outputs. Give each its own file.")


def open_case(
    path: Path, outputs: list[Path | None], others: tuple[PathLike, ...] = ()
) -> "gasjax.Case":
    case = gasjax.load_case(path)
    check_outputs(outputs, (*case.origin.files, *others))
    return case


@contextlib.contextmanager
def progress_bar() -> Iterator["Progress | None"]:
    """A progress bar on a terminal, and None elsewhere."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    columns = progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False)
    bar = progress.Progress(
        *columns,
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
    )
    task = bar.add_task("Preparing", total=1)

    def show(stage: str, done: float) -> None:
        # A new stage is drawn at once, or a short one would never be seen.
        new = stage != bar.tasks[0].description
        bar.update(task, description=stage, completed=done, refresh=new)

    with bar:
        yield show


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=1, allow_nan=False))


def present(result: "Result", as_json: bool, report: Path | None = None) -> None:
    """The result comes first, so that a report that cannot be written loses nothing."""
    if as_json:
        print_json(result.to_dict())
    else:
        print(f"{result.summary()}, {time.perf_counter() - clock['started']:.1f} s in all")
    if report:
        result.report(report)
        print(f"Wrote {report}", file=sys.stderr)
