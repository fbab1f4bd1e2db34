"""Value, operate and hedge natural gas storage. `__all__` is the whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from gasjax import source

__version__ = "0.2.0"

if TYPE_CHECKING:
    from gasjax.api.bidding import bid
    from gasjax.api.booking import load_book, make_book, mark
    from gasjax.api.function import ValueFunction, value_function
    from gasjax.api.many import value_many
    from gasjax.api.reading import build_curve, read_curve, read_history, sample_history
    from gasjax.api.research import sweep
    from gasjax.api.stage_results import Hedge, Paths, Policy, Run
    from gasjax.api.stages import fit_policy, hedge, operate, simulate
    from gasjax.api.stressing import stress
    from gasjax.api.studying import backtest, calibrate, model_risk
    from gasjax.api.valuing import intrinsic, rolling_intrinsic, value
    from gasjax.book.book import Book
    from gasjax.case.build import model_of
    from gasjax.case.case import Case
    from gasjax.case.load import load_case, parse_case
    from gasjax.case.paper import paper_case
    from gasjax.errors import DeviceError, GasjaxError, InfeasibleError, InputError, NumericalError
    from gasjax.market.history import History
    from gasjax.models.base import PriceModel, Prices
    from gasjax.models.filtering import Observed, Update
    from gasjax.models.parameters import parameter
    from gasjax.models.scenarios import Scenarios
    from gasjax.report.backtest import Backtest
    from gasjax.report.book import Mark
    from gasjax.report.calibration import Calibration
    from gasjax.report.curve import BuiltCurve
    from gasjax.report.intrinsic import Intrinsic, RollingIntrinsic
    from gasjax.report.model_risk import ModelRisk
    from gasjax.report.offers import Offers
    from gasjax.report.result import Result, RunInfo
    from gasjax.report.stress import Stress
    from gasjax.report.sweep import Sweep
    from gasjax.report.valuation import Valuation

_HOMES = {
    "api.bidding": ("bid",),
    "api.booking": ("load_book", "make_book", "mark"),
    "api.many": ("value_many",),
    "api.reading": ("build_curve", "read_curve", "read_history", "sample_history"),
    "api.function": ("ValueFunction", "value_function"),
    "api.research": ("sweep",),
    "api.stressing": ("stress",),
    "api.studying": ("backtest", "calibrate", "model_risk"),
    "api.valuing": ("intrinsic", "rolling_intrinsic", "value"),
    "book.book": ("Book",),
    "case.build": ("model_of",),
    "case.case": ("Case",),
    "case.load": ("load_case", "parse_case"),
    "case.paper": ("paper_case",),
    "errors": ("DeviceError", "GasjaxError", "InfeasibleError", "InputError", "NumericalError"),
    "market.history": ("History",),
    "models.base": ("PriceModel", "Prices"),
    "models.filtering": ("Observed", "Update"),
    "models.parameters": ("parameter",),
    "models.scenarios": ("Scenarios",),
    "api.stage_results": ("Hedge", "Paths", "Policy", "Run"),
    "api.stages": ("fit_policy", "hedge", "operate", "simulate"),
    "report.backtest": ("Backtest",),
    "report.book": ("Mark",),
    "report.calibration": ("Calibration",),
    "report.curve": ("BuiltCurve",),
    "report.intrinsic": ("Intrinsic", "RollingIntrinsic"),
    "report.model_risk": ("ModelRisk",),
    "report.offers": ("Offers",),
    "report.result": ("Result", "RunInfo"),
    "report.stress": ("Stress",),
    "report.sweep": ("Sweep",),
    "report.valuation": ("Valuation",),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    """Names load on first use, so that `import gasjax` and `--help` are quick."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"gasjax.{home}"), name)
    raise AttributeError(f"module 'gasjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
