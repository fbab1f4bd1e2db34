"""A fitted strategy, run on a path that happened."""

from gasjax.models.base import PriceModel
from gasjax.studies.observed import Path
from gasjax.valuation.forward import Accounts, Ledger, run_forward
from gasjax.valuation.lease import Problem
from gasjax.valuation.programs import Strategy
from gasjax.valuation.simulate import Observed


def replay(
    model: PriceModel, problem: Problem, strategy: Strategy, path: Path
) -> tuple[Accounts, Ledger]:
    """The same forward pass as the simulation's."""
    return run_forward(model, problem, Observed(model.replay(problem.market, *path)), *strategy)
