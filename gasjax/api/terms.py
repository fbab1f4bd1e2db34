"""What one more unit of a contract's capacity or rates is worth."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gasjax.case.build import lease_of
from gasjax.case.case import Case
from gasjax.contract.amounts import Amounts
from gasjax.contract.swing import AMOUNTS
from gasjax.engine.estimate import Estimate
from gasjax.engine.valuation import Valued, value_job
from gasjax.errors import InputError
from gasjax.stages.shadow import TERMS

STEPS = {"storage": 0.1, "swing": 0.02}
"""The share by which a term is moved each way. Over less, the changed grid would blur the slope."""

Changes = Callable[[float], dict[str, Any]]
"""Gives the changes to a case that multiply one term by a factor."""


def by_term(case: Case, valued: Valued) -> dict[str, Estimate]:
    """The value of one more unit of each term. One of 0 has no proportion to grow by."""
    if swing := case.swing:
        hub, first = case.market.venue, valued.job.lease.terms.days[-1:]
        amounts = {key: getattr(swing, key) for key in AMOUNTS if key != "taken"}
        sizes = {key: float(swing.daily(own, hub, first)[0]) for key, own in amounts.items() if own}
        changes = {key: lambda f, key=key: {f"swing.{key}": f * sizes[key]} for key in sizes}
    else:
        assert case.storage is not None
        volumes = Amounts(case.storage, case.market.venue)
        sizes = {key: size for key, size in zip(TERMS, volumes.sizes(), strict=True) if size > 0}
        changes = {key: lambda f, key=key: {"storage": volumes.scaled(key, f)} for key in sizes}
    if case.swing or valued.job.lease.terms.totals:
        gains = {key: _by_refitting(case, valued, changes[key]) for key in sizes}
    else:
        gains = dict(zip(TERMS, valued.shadow_prices(), strict=True))
    return {
        key: Estimate(gain.mean / size, gain.error / size)
        for key, size in sizes.items()
        if (gain := gains[key]) is not None
    }


def _by_refitting(case: Case, valued: Valued, changes: Changes) -> Estimate | None:
    """The gain for a unit rise in the log of a term, from valuations on the same paths.

    Where the contract cannot be met on one side, the slope is that of the other.
    """
    payoffs = valued.evaluation.payoffs
    step = STEPS[valued.job.lease.terms.table]
    job = valued.job.keeping(None).asking(hedges=False, tolerance=None, fresh_paths=len(payoffs))
    found = {1.0: payoffs}
    for factor in 1 - step, 1 + step:
        with contextlib.suppress(InputError):
            lease = lease_of(case.replace(changes(factor)), job.model)
            found[factor] = value_job(replace(job, lease=lease)).evaluation.payoffs
    low, high = min(found), max(found)
    return Estimate.of((found[high] - found[low]) / (high - low)) if low < high else None
