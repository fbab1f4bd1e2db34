"""Many cases in one call."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from gasjax.api.checks import check_count, effort_of
from gasjax.api.valuing import Extras, valuation_of
from gasjax.case.build import check_model, job_of, with_numerics
from gasjax.case.case import Case
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.engine.valuation import Valued
from gasjax.errors import GasjaxError, InputError
from gasjax.models.base import PriceModel
from gasjax.report.valuation import Valuation
from gasjax.runtime.devices import find_devices
from gasjax.runtime.executor import MOST_STACKED, Executor, Progress


def value_many(
    cases: Iterable[Case],
    *,
    upper_bound: bool = False,
    greeks: bool = False,
    gamma: bool = False,
    hedges: bool = True,
    tolerance: float | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    stack: int | None = None,
    progress: Progress | None = None,
) -> list[Valuation | GasjaxError]:
    """Value many cases. On a GPU or a TPU, those of one shape run together in one program.

    Args:
        cases: They may differ in prices, parameters, dates and terms.
        upper_bound: Also bound each value from above.
        greeks: Also take the derivatives in each price, parameter, cost and term.
        gamma: Also take the second derivatives in the months' prices. It takes several times as
            long.
        hedges: Fit and run the futures hedges, which is about half of the work.
        tolerance: As in `value`.
        model: A model in place of each case's. For one each, use `case.replace(model=...)`.
        paths: Paths to fit each policy, and as many to value it, in place of the cases'.
        seed: The seed of the random numbers, in place of the cases'.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        stack: The most cases in one program, if memory allows. By default 32, and 1 on a CPU.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        For each case in order, what `value` would return, or the error that it would raise.

    Raises:
        InputError: An argument other than a case is wrong.
        DeviceError: The device is not there.
    """
    if isinstance(cases, Case | str) or not isinstance(cases, Iterable):
        raise InputError(f"cases: is a {type(cases).__name__}. Give a list of cases.")
    check_model(model)
    cases = list(cases)
    found = {}
    options = {
        "hedges": hedges,
        "tolerance": tolerance,
        "paths": paths,
        "seed": seed,
        "model": model,
    }
    extras = Extras(upper_bound, greeks, gamma)
    for number, outcome in each_valued(cases, extras, device, stack, **options):
        found[number] = outcome
        if progress:
            progress("Valuing the cases", len(found) / len(cases))
    return [found[number] for number in range(len(cases))]


def each_valued(
    cases: list[Case],
    extras: Extras,
    device: str | None = None,
    stack: int | None = None,
    **options: Any,
) -> Iterator[tuple[int, Valuation | GasjaxError]]:
    """Each case's place in the list and its outcome, as soon as that is known."""
    effort = effort_of(options.get("hedges", True), options.get("tolerance"))
    if stack is not None:
        check_count("stack", stack, 1, MOST_STACKED)
    find_devices(device)
    model = options.get("model")
    executors: dict[str, Executor] = {}
    ready: list[tuple[int, Case, Wanted]] = []
    for number, case in enumerate(cases):
        try:
            case = with_numerics(case, options.get("paths"), options.get("seed"))
            precision = case.numerics.precision
            executor = executors.setdefault(precision, Executor(precision, device))
            job = job_of(case, model, executor, **effort)
            ready.append((number, case, extras.wanted(job)))
        except GasjaxError as error:
            yield number, error
    for place, valued in value_jobs([wanted for _, _, wanted in ready], stack):
        number, case, _ = ready[place]
        yield number, _result(case, valued, extras, model is None)


def _result(
    case: Case, valued: Valued | GasjaxError, extras: Extras, cases_model: bool
) -> Valuation | GasjaxError:
    if isinstance(valued, GasjaxError):
        return valued
    try:
        result = valuation_of(case, valued, extras, cases_model)
        return replace(result, _operation=result._operation.without_paths(), _rule=None)
    except GasjaxError as error:
        return error
