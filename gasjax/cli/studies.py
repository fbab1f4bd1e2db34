"""calibrate, backtest and model-risk."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import gasjax
from gasjax.cli import common as c
from gasjax.errors import InputError
from gasjax.files import write_atomically

Window = Annotated[float, Option(help="Years of earlier history to calibrate on.")]


@dataclass(kw_only=True)
class Data(c.Reading):
    """The options that name a history and say how to read it."""

    spot: Annotated[Path, Option(help="Daily spot prices.")]
    futures: Annotated[
        list[Path] | None,
        Option(help="Daily futures; may be repeated. By default in the spot file."),
    ] = None
    expiries: Annotated[Path | None, Option(help="Last trade dates, if not the hub's.")] = None
    spot_sheet: c.Sheet = None
    spot_column: c.Column = None
    spot_symbol: c.Symbol = None
    futures_sheet: c.Sheet = None
    futures_column: c.Column = None
    location: Annotated[
        str | None, Option(help="The place of the spot prices, if not the hub.")
    ] = None
    basis: Annotated[Path | None, Option(help="The location's basis, by month and date.")] = None
    indices: Annotated[Path | None, Option(help="The location's first-of-month indices.")] = None

    @property
    def files(self) -> tuple[Path, ...]:
        others = self.expiries, self.basis, self.indices
        return tuple(filter(None, (self.spot, *(self.futures or ()), *others)))

    def read(self, case: "gasjax.Case | None" = None) -> "gasjax.History":
        usual: dict[str, Any] = {"hub": case.market.hub if case else None}
        return gasjax.read_history(**usual | self.options())


@dataclass
class Fitting:
    """The options of a calibration."""

    method: Annotated[str | None, Option(help="two-stage or joint.")] = None
    garch: Annotated[
        str | None, Option(metavar="P,Q", help="Lags of alpha and of beta; 1,1 by default.")
    ] = None
    max_persistence: Annotated[
        float | None, Option(help="The cap on alpha + beta. Its default depends on the timing.")
    ] = None
    keep_spikes: Annotated[bool, Option("--keep-spikes", help="Fit spot to spike days too.")] = (
        False
    )
    start_variance: Annotated[str | None, Option(help="mean, or filtered for the last day's.")] = (
        None
    )
    cash: Annotated[bool | None, Option(help="Fit the day-ahead market's terms.")] = None
    contracts: Annotated[
        int | None, Option(help="How many nearby futures to fit; 24 by default.")
    ] = None

    def settings(self) -> dict[str, Any]:
        if self.garch is not None and not re.fullmatch(r"\d, ?\d", self.garch):
            raise InputError(f"--garch: {self.garch!r} is not two orders. Write them as 1,1.")
        orders = self.garch and tuple(map(int, self.garch.split(",")))
        return c.given(**vars(self) | {"garch": orders})


@c.with_groups
def calibrate(
    data: Data,
    fitting: Fitting,
    kind: Annotated[
        str | None,
        Option(help="The model. We recommend desk. By default it is the paper's spread."),
    ] = None,
    timing: Annotated[str | None, Option(help="As in a case file; by default the kind's.")] = None,
    start: Annotated[str | None, Option("--from", help="The window's first day.")] = None,
    end: Annotated[str | None, Option("--to", help="The window's last day.")] = None,
    out: Annotated[Path | None, Option(metavar="MODEL.toml", help="Write the model file.")] = None,
    device: c.Device = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """Fit a model to a history of spot and futures prices."""
    c.check_outputs([out, report], data.files)
    with c.progress_bar():
        result = gasjax.calibrate(
            data.read(),
            kind or "spread",
            start=start,
            end=end,
            device=device,
            **c.given(timing=timing),
            **fitting.settings(),
        )
    if out:
        result.save(out)
        print(f"Wrote {out}", file=sys.stderr)
    c.present(result, as_json, report)
    if kind is None:
        print("That is the paper's model. To bid or to trade, add --kind desk.", file=sys.stderr)


def _years(text: str) -> list[int]:
    spans = [re.fullmatch(r" *(\d{4})(?:[:-](\d{4}))? *", part) for part in text.split(",")]
    years = [
        range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0) for span in spans
    ]
    if not all(years):
        raise InputError(
            f"--years: {text!r} is no span of years. Write it as 2007:2012, or 2007,2009."
        )
    return [year for span in years for year in span]


@c.with_groups
def backtest(
    file: c.CaseFile,
    data: Data,
    fitting: Fitting,
    sampling: c.Sampling,
    years: Annotated[
        str | None, Option(help="Such as 2007:2012. By default all that the history covers.")
    ] = None,
    window: Window = 10,
    lead: Annotated[int, Option(help="Days before its start on which a lease is valued.")] = 1,
    every: c.Every = 7,
    revalue: Annotated[int | None, Option(help="Value afresh every so many trading days.")] = None,
    starts: Annotated[str, Option(help="yearly, or monthly for a lease in each month.")] = "yearly",
    orders: Annotated[str, Option(help="tickets, or all to deal every order.")] = "tickets",
    scheduler: c.Scheduler = None,
    ledger: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the daily ledger.")
    ] = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """Calibrate on each year's past, then run the lease on what happened."""
    case = c.open_case(file, [ledger, report], data.files)
    wanted = None if years is None else _years(years)
    options = c.given(window=window, lead=lead, every=every) | sampling.options()
    options |= c.given(revalue=revalue, starts=starts, orders=orders, scheduler=scheduler)
    if scheduler:
        c.need("cluster", "distributed")
    with c.progress_bar() as bar:
        result = gasjax.backtest(
            case, data.read(case), wanted, progress=bar, **options, **fitting.settings()
        )
    c.present(result, as_json, report)
    if ledger:
        write_atomically(ledger, result.ledger.to_csv(float_format="%.10g"))


@c.with_groups
def model_risk(
    file: c.CaseFile,
    data: Data,
    fitting: Fitting,
    effort: c.Effort,
    members: Annotated[int, Option(help="How many perturbed models.")] = 30,
    perturb: Annotated[str, Option(help="Any of spot,futures,spikes.")] = "spot",
    kinds: Annotated[bool, Option("--kinds", help="Also compare kinds of model.")] = False,
    scale: Annotated[float, Option(help="Multiplies the standard errors.")] = 1,
    robust: Annotated[bool, Option("--robust", help="Draw from the robust covariance.")] = False,
    epsilon: Annotated[
        float | None, Option(help="Use the paper's rule, L > (1 - epsilon) L*.")
    ] = None,
    normality_margin: Annotated[
        float, Option(help="Slack if the estimate itself is not normal.")
    ] = 0.1,
    window: Window = 10,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """The range of values among models that fit the history alike."""
    case = c.open_case(file, [report], data.files)
    options = c.given(
        perturb=perturb.split(","), kinds=kinds, scale=scale, robust=robust, epsilon=epsilon
    )
    options |= c.given(normality_margin=normality_margin, window=window) | effort.options()
    with c.progress_bar() as bar:
        result = gasjax.model_risk(
            case, data.read(case), members, progress=bar, **options, **fitting.settings()
        )
    c.present(result, as_json, report)
