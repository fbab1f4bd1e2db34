"""Holds a value against the cash of its own paths, and names the cause where they part."""

import numpy as np

from gasjax.engine.estimate import Estimate
from gasjax.engine.evaluation import Evaluation
from gasjax.engine.job import Job
from gasjax.errors import InputError
from gasjax.runtime.executor import to_host
from gasjax.stages.audit import mean_innovations
from gasjax.stages.simulate import simulate

SUSPECT = 3
"""A value that is so many standard errors from its paths' cash has its innovations measured."""
CERTAIN = 6
"""So many standard errors are no longer chance."""
SLIGHT = 1e-3
"""A smaller share of a value, or a smaller mean of an innovation, does not matter."""
MOST_CHUNKS = 4


def audited(job: Job, evaluation: Evaluation) -> tuple[str, ...]:
    """Refuse a model whose innovations have a mean, or warn of a value that its paths deny."""
    value = evaluation.value.mean
    control = Estimate.of(evaluation.wealth["unhedged"] - evaluation.payoffs)
    apart = abs(control.mean) - SLIGHT * abs(value)
    if apart <= SUSPECT * control.error:
        return ()
    figures = f"a value of {value:,.6g} where its own paths earn {value + control.mean:,.6g}"
    name = type(job.model).__name__
    for number, row in enumerate(_innovations(job)):
        if abs(row.mean) > SLIGHT + CERTAIN * row.error:
            raise InputError(
                f"{name}.innovations: row {number} has a mean of {row.mean:.2g} and not 0, which "
                f"gives {figures}. The default rows need `noise` to be standard normal. Draw "
                "normals and transform them in `step`, or give the model its own innovations."
            )
    if apart <= CERTAIN * control.error:
        return ()
    return (
        f"{name} gives {figures}. Do not trust the value: the mean of each of its innovations "
        "must be 0 in every state.",
    )


def _innovations(job: Job) -> list[Estimate]:
    chunks = (job.run(simulate, draws) for draws in job.fitting_chunks()[:MOST_CHUNKS])
    means = np.hstack([to_host(job.run(mean_innovations, paths)) for paths in chunks])
    return [Estimate.of(row) for row in means.astype(float)]
