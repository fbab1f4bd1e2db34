"""A fitted strategy, run on a path that happened."""

from gasjax.contract.lease import Problem
from gasjax.lsmc.forward import Accounts, Ledger, run_forward
from gasjax.lsmc.programs import Strategy
from gasjax.models.base import PriceModel
from gasjax.simulation.paths import Observed
from gasjax.studies.observed import Path


def replay(
    model: PriceModel, problem: Problem, strategy: Strategy, path: Path
) -> tuple[Accounts, Ledger]:
    """The same forward pass as the simulation's."""
    return run_forward(model, problem, Observed(model.replay(problem.market, *path)), *strategy)
