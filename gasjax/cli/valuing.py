"""demo, init, value and intrinsic."""

import datetime as dt
import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gasjax
from gasjax.cli import common as c
from gasjax.errors import InputError
from gasjax.files import write_atomically

NEXT = """
Next:
  gasjax init                                  write a case and a curve to edit
  gasjax value case.toml --report lease.html   value it, with plots"""


def _whole_valuation(case: "gasjax.Case", valuing: c.Valuing, as_json: bool) -> "gasjax.Valuation":
    """The parts that a result finds on demand are found here, while the progress bar still runs."""
    from gasjax.runtime.executor import beside

    with c.progress_bar() as bar:
        result = gasjax.value(case, progress=bar, **valuing.options())
        if bar:
            bar("Finding today's triggers and the parts of the value", 0)
        # Each of these compiles a program of its own, so they share the cores.
        beside(
            lambda: (result.net_value, result.tickets),
            lambda: (result.volatilities, result.parts),
        )
        (result.to_dict if as_json else result.summary)()
    return result


@c.with_groups
def demo(
    valuing: c.Valuing,
    desk: Annotated[
        bool, Option("--desk", help="Value a lease under the recommended model instead.")
    ] = False,
    unit: Annotated[str, Option(help="fast or slow.")] = "fast",
    year: Annotated[
        int | None, Option(help="Of the paper's March curve, 2003 to 2013; 2007 by default.")
    ] = None,
    save: Annotated[Path | None, Option(metavar="CASE", help="Write the case, to edit.")] = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """Value the paper's fast unit on the real curve of 2007-03-12."""
    from gasjax.case.starter import demo_case

    c.check_outputs([save, report])
    if desk and year is not None:
        raise InputError("--year: picks one of the paper's curves. Leave it out with --desk.")
    case = demo_case(unit) if desk else gasjax.paper_case(unit, 2007 if year is None else year)
    result = _whole_valuation(case, valuing, as_json)
    c.present(result, as_json, report)
    if save:
        case.save(save)
    if desk:
        print(NEXT, file=sys.stderr if as_json else sys.stdout)


def init(
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="It is made if need be.")] = Path(),
    hub: Annotated[str, Option(help="henry, ttf or nbp.")] = "henry",
) -> None:
    """Write a commented case and a curve of made-up prices, for the coming storage year."""
    from gasjax.case.starter import CASE_FILE, starter_files

    texts = starter_files(hub.lower(), dt.date.today())
    files = {folder / name: text for name, text in texts.items()}
    for path in filter(Path.exists, files):
        raise InputError(f"{path}: is there already, and is kept. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror}).") from None
    for path, text in files.items():
        write_atomically(path, text)
    print(f"Wrote {' and '.join(map(str, files))}. The prices are made up: put in your own.")
    print(f"Next: gasjax value {shlex.quote(str(folder / CASE_FILE))} --report lease.html")


@c.with_groups
def value(
    valuing: c.Valuing,
    file: c.CaseFile = Path("case.toml"),
    triggers: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the trigger prices.")
    ] = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """Value a lease, and say how to run and hedge it."""
    case = c.open_case(file, [triggers, report])
    result = _whole_valuation(case, valuing, as_json)
    c.present(result, as_json, report)
    if triggers:
        write_atomically(triggers, result.triggers().to_csv(float_format="%.6g"))


@c.with_groups
def intrinsic(
    file: c.CaseFile,
    sampling: c.Sampling,
    rolling: Annotated[
        bool, Option("--rolling", help="Also roll it over simulated curves.")
    ] = False,
    cash: Annotated[
        bool, Option("--cash", help="Roll in cash gas and the balance of the month too.")
    ] = False,
    every: Annotated[
        int | None, Option(help="Days between rebalancings; 7 by default, or 1 with --cash.")
    ] = None,
    bid_ask: Annotated[
        float | None, Option(help="The full spread, in place of the case's.")
    ] = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """The value that today's curve locks in, with its positions."""
    case = c.open_case(file, [report])
    case = case if bid_ask is None else case.replace({"market.bid_ask": bid_ask})
    options = c.given(every=every, cash=cash or None)
    if options and not rolling:
        raise InputError(f"--{min(options)}: applies to rolling intrinsic only. Add --rolling.")
    options |= sampling.options()
    with c.progress_bar() as bar:
        result = (
            gasjax.rolling_intrinsic(case, progress=bar, **options)
            if rolling
            else gasjax.intrinsic(case)
        )
    c.present(result, as_json, report)
