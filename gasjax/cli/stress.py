"""stress and bid."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gasjax
from gasjax.cli import common as c
from gasjax.errors import InputError


@c.with_groups
def stress(
    file: Annotated[Path, Argument(metavar="FILE", help="A case or a book.")],
    sampling: c.Sampling,
    scenarios: Annotated[
        Path | None,
        Option(metavar="FILE", help="Your own scenarios, in place of the standard set."),
    ] = None,
    replay: Annotated[
        str | None, Option(metavar="FROM:TO", help="Apply the moves of these trade dates.")
    ] = None,
    spot: Annotated[Path | None, Option(help="Daily spot to replay. A book has its own.")] = None,
    futures: Annotated[
        list[Path] | None, Option(help="Daily futures to replay; may be repeated.")
    ] = None,
    date: Annotated[str | None, Option(help="A book's flow day.")] = None,
    live: Annotated[Path | None, Option(metavar="FILE", help="A book's live prices.")] = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """What a lease or a book would lose if prices, volatility or its rates changed."""
    from gasjax.case.load import read_document

    if (spot or futures) and not (spot and replay):
        raise InputError(
            "--spot and --futures: are the prices to replay. Give --replay and --spot."
        )
    document, _ = read_document(file)
    target: gasjax.Book | gasjax.Case
    if isinstance(document, dict) and "leases" in document:
        target = gasjax.load_book(file)
        hub, files = next(iter(target.leases.values())).market.hub, target.files
    else:
        target = gasjax.load_case(file)
        hub, files = target.market.hub, target.origin.files
    c.check_outputs([report], (*files, *filter(None, [scenarios, spot, live, *(futures or ())])))
    history = gasjax.read_history(spot, futures, hub=hub) if spot else None
    span = replay and tuple(replay.split(":"))
    options = c.given(replay=span, history=history, date=date, live=live) | sampling.options()
    with c.progress_bar() as bar:
        result = gasjax.stress(target, scenarios, progress=bar, **options)
    c.present(result, as_json, report)


@c.with_groups
def bid(
    files: Annotated[list[Path], Argument(metavar="CASE...", help="One case for each offer.")],
    sampling: c.Sampling,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """A report for a bid committee: offers side by side, after all costs, and stressed."""
    cases = [c.open_case(file, [report]) for file in files]
    with c.progress_bar() as bar:
        result = gasjax.bid(cases, progress=bar, **sampling.options())
    c.present(result, as_json, report)
