"""From a case to the lease, the model and the job that the engine takes."""

from typing import Any

import numpy as np

from gasjax.case.case import Case, naming
from gasjax.case.load import own_expiries
from gasjax.case.model_table import KEYS
from gasjax.contract.cash import cash_terms
from gasjax.contract.daily import daily_terms
from gasjax.contract.feasibility import feasible_regions
from gasjax.errors import InputError
from gasjax.market.curve import Curve
from gasjax.market.timeline import lay_out
from gasjax.models.base import PriceModel
from gasjax.models.cash_market import CashMarket
from gasjax.models.factor import FactorModel, ThreeFactorModel
from gasjax.models.futures import Gabillon
from gasjax.models.garch import Garch
from gasjax.models.joint import JointModel
from gasjax.models.scenarios import Scenarios
from gasjax.models.spikes import Jumps, Spikes
from gasjax.models.spot import ReturnSpot, SpreadSpot
from gasjax.runtime import Progress, Runner
from gasjax.valuation.job import Job
from gasjax.valuation.lease import Lease


def build_model(table: dict[str, Any]) -> PriceModel:
    """From a filled `[model]` table."""
    if table["kind"] == "three-factor":
        return ThreeFactorModel(**_floats({key: table[key] for key in KEYS["three-factor"]}))
    if table["kind"] == "factor":
        rows = [sorted(v.items()) if isinstance(v, dict) else None for v in table["volatility"]]
        return FactorModel(
            np.atleast_1d(np.array(table["mean_reversion"], float)),
            tuple(
                np.array([x for _, x in r] if r else v, float)
                for r, v in zip(rows, table["volatility"], strict=True)
            ),
            np.array(table.get("correlation", [[1]]), float),
            tuple(
                np.array([day for day, _ in r], "M8[D]").astype(int) if r else None for r in rows
            ),
        )
    spot, spikes = table["spot"], None
    garch = Garch(
        float(spot["omega"]),
        np.array(spot["alpha"], float),
        np.array(spot["beta"], float),
        spot.get("variance"),
    )
    equation = SpreadSpot if table["kind"] == "spread" else ReturnSpot
    if table["spikes"]:
        sides = (table["spikes"][side] for side in ("up", "down"))
        up, down = (Jumps(**_floats(j), months=tuple(sorted(set(j["months"])))) for j in sides)
        spikes = Spikes(float(table["spikes"]["decay"]), up, down)
    spot_equation = equation(float(spot["a1"]), float(spot["a2"]), float(spot["a3"]), garch)
    cash = CashMarket(**_floats(table["cash"])) if table["cash"] else None
    futures = Gabillon(**_floats(table["futures"]))
    return JointModel(futures, spot_equation, spikes, table["match_curve"], cash)


def _floats(table: dict[str, Any]) -> dict[str, float]:
    """Floats are traced, where whole numbers would select a program."""
    return {key: float(value) for key, value in table.items() if isinstance(value, int | float)}


def model_of(case: Case) -> PriceModel:
    """The case's model, as an Equinox module whose leaves are its parameters."""
    if case.model is None:
        with naming(case._source):
            raise InputError(
                'model: is missing. Add a [model] table, such as kind = "spread" and preset = '
                '"henry-hub-2007".'
            )
    return build_model(case.model.filled())


def lease_of(case: Case, nearby: int = 0, traded: bool = False) -> Lease:
    """Refuses a contract that cannot be met, and a curve that does not cover it."""
    storage, market = case.storage, case.market
    with naming(case._source):
        terms = daily_terms(storage, market.date)
        regions = feasible_regions(terms)
        period, expiries = (storage.start, storage.end), own_expiries(market.expiries)
        timeline = lay_out(
            market.date, period, Curve.of(market.curve), market.spot, nearby, expiries, traded
        )
    cash = cash_terms(storage, market.date, market.rate, market.settlement_day, market.bid_ask)
    return Lease(terms, regions, cash, timeline, case.numerics.levels)


def with_numerics(case: Case, paths: int | None, seed: int | None) -> Case:
    if not isinstance(case, Case):
        raise InputError(
            f"case: is a {type(case).__name__}. Make one with gasjax.load_case or "
            "gasjax.parse_case."
        )
    changes = {key: value for key, value in (("paths", paths), ("seed", seed)) if value is not None}
    return case.replace(numerics=changes) if changes else case


def job_of(
    case: Case,
    model: PriceModel | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Job:
    """Every check of the input comes before the device is touched."""
    if model is not None and not isinstance(model, PriceModel):
        raise InputError(f"model: is a {type(model).__name__}. Give a gasjax.PriceModel.")
    assumed = (*case.model.assumed(), *case.hindsight()) if model is None and case.model else ()
    model = model_of(case) if model is None else model
    lease = lease_of(case, model.nearby, bool(case.model and case.model.timing == "traded"))
    numerics = case.numerics
    paths = (
        min(numerics.paths, model.count // 2) if isinstance(model, Scenarios) else numerics.paths
    )
    fresh = numerics.evaluation_paths or paths
    with naming(case._source):
        warnings = (
            *case._notes,
            *assumed,
            *lease.warnings,
            *model.check(lease.problem.market, paths + fresh),
        )
    return Job(
        lease,
        model,
        paths,
        fresh,
        numerics.seed,
        Runner(numerics.precision, device),
        warnings,
        progress,
    )
