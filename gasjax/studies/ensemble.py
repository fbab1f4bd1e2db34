"""Many models of one lease, each with its own policy, on the same random numbers."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from gasjax.engine.job import Job
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.engine.valuation import Valued
from gasjax.errors import GasjaxError, NumericalError
from gasjax.market.observed import PricePaths
from gasjax.models.base import PriceModel
from gasjax.stages.hedge import ONE_HEDGE, PATHWISE
from gasjax.studies.revalue import replayed


def value_members(
    job: Job, models: Sequence[PriceModel], path: PricePaths | None
) -> Float[np.ndarray, "member 3"]:
    """Each member's value, its standard error, and its hedged wealth on the path.

    One that overflows has NaN.
    """
    quiet = replace(job.executor, progress=None)
    shared = job.asking(hedges=path is not None, which_hedges=ONE_HEDGE, tolerance=None)
    wanted = [Wanted(replace(shared, model=model, executor=quiet)) for model in models]
    found = np.full((len(models), 3), np.nan)
    for done, (number, valued) in enumerate(value_jobs(wanted), 1):
        with contextlib.suppress(NumericalError):
            if isinstance(valued, GasjaxError):
                raise valued
            found[number] = *valued.evaluation.value, _hedged_wealth(valued, path) if path else 0
        job.executor.tell("Valuing the members", done / len(models))
    job.executor.compile_seconds += quiet.compile_seconds
    return found


def _hedged_wealth(valued: Valued, path: PricePaths) -> float:
    record = replayed(valued.job, valued.strategy, path)
    return float(record.cash.sum() + (record.gains - record.fees)[:, PATHWISE].sum())
