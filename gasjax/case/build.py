"""Turns a case into the lease, the model and the job that the engine takes."""

from dataclasses import replace
from typing import Any

from gasjax import limits
from gasjax.case.case import Case, naming
from gasjax.case.today import after_cash, timeline_of
from gasjax.contract.cash import CashTerms, cash_terms
from gasjax.contract.daily import daily_terms
from gasjax.contract.feasibility import feasible_regions
from gasjax.contract.lease import Lease
from gasjax.engine.job import Job, Request
from gasjax.engine.outlook import Doubt
from gasjax.errors import InputError
from gasjax.market.timeline import Timeline
from gasjax.models.base import MovesEveryDay, PriceModel
from gasjax.models.kinds import usual_table
from gasjax.models.parameters import check_ranges
from gasjax.models.table import ModelTable
from gasjax.plans.conflicts import checked_tube
from gasjax.runtime.executor import Executor

LEAST_PRICE = 1e-9
ODD_PRICE = 10
"""A price in a contract that is this many times the curve's highest is warned of."""


def table_of(case: Case) -> ModelTable:
    if case.model is None:
        usual = usual_table(case.market.venue.name)
        with naming(case.origin.source):
            raise InputError(
                f'model: is missing. Add a [model] table, with kind = "{usual["kind"]}" and '
                f'preset = "{usual["preset"]}".'
            )
    return case.model


def model_of(case: Case) -> PriceModel:
    """The case's model, as an Equinox module whose leaves are its parameters.

    Args:
        case: A case with a `[model]` table.

    Returns:
        A `PriceModel`. Change it with `equinox.tree_at`, and give it to `value` as `model`.

    Raises:
        InputError: The case has no model.
    """
    return model_at(case, None)


def model_at(case: Case, spot: float | None) -> PriceModel:
    """The case's model as it opens at this cash price, or else at the case's own."""
    model = table_of(after_cash(case, spot)).build(case.market.venue.name)
    return model.with_strike() if case.swing else model


def doubt_of(case: Case) -> Doubt:
    """How far the case's band reaches beyond its model's own paths."""
    table = case.model.filled(case.market.venue.name) if case.model else {}
    return Doubt(**{key: table[key] for key in Doubt._fields if key in table})


def lease_of(case: Case, model: PriceModel | None = None) -> Lease:
    """A case's lease. Refuses a contract that cannot be met, and a curve that is too short."""
    contract, market, hub = case.contract, case.market, case.market.venue
    with naming(case.origin.source):
        terms = daily_terms(contract, market.date, hub)
        regions = feasible_regions(terms)
        tube = checked_tube(terms, regions, case.numerics.levels) if terms.totals else None
        terms = tube.terms if tube else terms
        timeline = timeline_of(case, model)
    paid = market.rate, market.settlement_day, market.bid_ask
    cash = cash_terms(contract, market.date, *paid, terms.duties)
    cash = replace(cash, futures_bid_ask=case.dealing.nearest, basis=timeline.basis)
    terms = replace(terms, warnings=(*terms.warnings, *_odd_prices(cash, timeline)))
    return Lease(terms, regions, cash, timeline, case.numerics.levels, tube)


def _odd_prices(cash: CashTerms, timeline: Timeline) -> list[str]:
    """Warnings of a contract's own prices that look as if they were in another unit."""
    highest = float(abs(timeline.market.curve).max())
    prices = {
        "swing.strike": float(cash.strikes.max()),
        "storage.gates.penalty": max((float(duty.price.max()) for duty in cash.duties), default=0),
        "swing.penalty": float(cash.costs.penalty),
        "storage.final_inventory.price": float(cash.costs.final_price),
    }
    return [
        f"{key} ({price:g}) is far above the curve, which peaks at {highest:g}. Check its unit."
        for key, price in prices.items()
        if price > ODD_PRICE * highest
    ]


def with_numerics(case: Case, paths: int | None, seed: int | None) -> Case:
    if not isinstance(case, Case):
        raise InputError(
            f"case: is a {type(case).__name__}. Make one with gasjax.load_case or "
            "gasjax.parse_case."
        )
    changes = {key: value for key, value in (("paths", paths), ("seed", seed)) if value is not None}
    return case.replace(numerics=changes) if changes else case


def paths_of(case: Case, model: PriceModel | None = None) -> int:
    """The paths that the case names, or else the number that is usual for its model."""
    model = model or table_of(case).build(case.market.venue.name)
    return (case.numerics.default_paths and model.usual_paths) or case.numerics.paths


def check_model(model: PriceModel | None) -> None:
    """Refuse an argument `model` that is no model, or has a parameter out of its range."""
    if model is None:
        return
    if not isinstance(model, PriceModel):
        what = (
            f"the class {model.__name__}"
            if isinstance(model, type)
            else f"a {type(model).__name__}"
        )
        raise InputError(f"model: is {what}. Give a gasjax.PriceModel, with its parameters.")
    check_ranges(model)


def with_model(case: Case, model: PriceModel | None) -> Case:
    """The case under a model that a study was given, if it was given one."""
    check_model(model)
    return case if model is None else case.replace(model=model)


def job_of(
    case: Case, model: PriceModel | None = None, executor: Executor | None = None, **asked: Any
) -> Job:
    """The checked job of a case. `asked` are fields of its `Request`. No device is touched."""
    check_model(model)
    hub, numerics, warnings = case.market.venue, case.numerics, [*case.origin.notes]
    if model is None:
        model = model_of(case)
        with naming(case.origin.source):
            check_ranges(model)
        warnings += [*table_of(case).assumed(hub.name), *case.fit_warnings(), *_of_place(case)]
    lease, held = lease_of(case, model), model.most_paths
    paths = min(numerics.paths, held // 2) if held else paths_of(case, model)
    request = Request(
        paths=paths,
        fresh_paths=numerics.evaluation_paths or paths,
        seed=numerics.seed,
        paths_open=bool(numerics.default_paths) and not held,
        least_fresh_paths=numerics.evaluation_paths or 0,
        most_fresh_paths=held - paths if held else limits.EVALUATION_PATHS,
    )
    request = replace(request, **asked)
    with naming(case.origin.source):
        if model.needs_positive_prices:
            _check_positive(lease.timeline, model.takes_negative_cash)
        if case.market.location and not model.starts_from_market:
            raise InputError("market.basis: given paths are the whole price. Leave the basis out.")
        try:
            doubts, holds_prices = (
                model.check(lease.timeline.market, paths + request.fresh_paths),
                False,
            )
        except MovesEveryDay:
            doubts, holds_prices = (), True
    warnings += [*lease.warnings, *lease.timeline.assumed, *doubts, *hub.caveats]
    executor = executor or Executor(numerics.precision)
    return Job(lease, model, request, executor, tuple(warnings), holds_prices)


def _of_place(case: Case) -> list[str]:
    """A warning if the law of cash is not that of the place where the gas is."""
    ours, theirs = case.market.location, table_of(case).location
    if (ours or "").casefold() == (theirs or "").casefold():
        return []
    if theirs:
        return [
            f"The model was fitted to cash at {theirs}, and the case is at {case.market.place}."
        ]
    return [
        f"Cash at {ours} is taken to move as the hub's does, about a basis that stays put. That "
        "leaves out the location's own scatter and spikes, which may be most of what fast storage "
        "earns there. Calibrate to its cash prices before you bid."
    ]


def _check_positive(timeline: Timeline, takes_negative_cash: bool) -> None:
    market = timeline.market
    remedy = "must be greater than 0 under this model. Intrinsic value takes any price."
    if not takes_negative_cash and market.spot_given and market.spot < LEAST_PRICE:
        less = ", less the basis," * (timeline.basis is not None)
        raise InputError(f'market.spot{less}: {remedy} The kind "desk" takes any cash price.')
    for month in timeline.months[market.curve < LEAST_PRICE][:1]:
        raise InputError(f"market.curve.{month}: {remedy}")
    prices = market.forwards() if takes_negative_cash else market.daily()
    for day in timeline.days[prices < LEAST_PRICE][:1]:
        raise InputError(f"market.curve: the price of {day} {remedy}")
