"""demo, value and intrinsic."""

from pathlib import Path
from typing import Annotated

from typer import Option

import gasjax
from gasjax.cli import common as c
from gasjax.errors import InputError
from gasjax.files import write_atomically


def demo(
    unit: Annotated[str, Option(help="fast or slow.")] = "fast",
    year: Annotated[int, Option(help="The year of the March curve, 2003 to 2013.")] = 2007,
    save: Annotated[Path | None, Option(metavar="CASE", help="Write the case, to edit.")] = None,
    upper_bound: c.UpperBound = False,
    greeks: c.Greeks = False,
    hedges: c.Hedges = True,
    tolerance: c.Tolerance = None,
    paths: c.Paths = None,
    seed: c.Seed = None,
    device: c.Device = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """Value the paper's fast unit on the real curve of 2007-03-12."""
    c.check_outputs([save, report])
    case = gasjax.paper_case(unit, year)
    extras = c.given(upper_bound=upper_bound, greeks=greeks, hedges=hedges, tolerance=tolerance)
    with c.progress_bar() as bar:
        result = gasjax.value(case, paths=paths, seed=seed, device=device, progress=bar, **extras)
    c.present(result, as_json, report)
    if save:
        case.save(save)


def value(
    file: c.CaseFile,
    upper_bound: c.UpperBound = False,
    greeks: c.Greeks = False,
    hedges: c.Hedges = True,
    tolerance: c.Tolerance = None,
    triggers: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the trigger prices.")
    ] = None,
    paths: c.Paths = None,
    seed: c.Seed = None,
    device: c.Device = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """Value a lease, and say how to run and hedge it."""
    case = c.open_case(file, [triggers, report])
    extras = c.given(upper_bound=upper_bound, greeks=greeks, hedges=hedges, tolerance=tolerance)
    with c.progress_bar() as bar:
        result = gasjax.value(case, paths=paths, seed=seed, device=device, progress=bar, **extras)
    c.present(result, as_json, report)
    if triggers:
        write_atomically(triggers, result.triggers().to_csv(float_format="%.6g"))


def intrinsic(
    file: c.CaseFile,
    rolling: Annotated[
        bool, Option("--rolling", help="Also roll it over simulated curves.")
    ] = False,
    every: Annotated[int | None, Option(help="Days between rebalancings; 7 by default.")] = None,
    bid_ask: Annotated[
        float | None, Option(help="The full spread, in place of the case's.")
    ] = None,
    paths: c.Paths = None,
    seed: c.Seed = None,
    device: c.Device = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """The value that today's curve locks in, with its positions."""
    case = c.open_case(file, [report])
    case = case if bid_ask is None else case.replace({"market.bid_ask": bid_ask})
    if every is not None and not rolling:
        raise InputError("--every: applies to rolling intrinsic only. Add --rolling.")
    options = c.given(every=every, paths=paths, seed=seed, device=device)
    with c.progress_bar() as bar:
        result = (
            gasjax.rolling_intrinsic(case, progress=bar, **options)
            if rolling
            else gasjax.intrinsic(case)
        )
    c.present(result, as_json, report)
