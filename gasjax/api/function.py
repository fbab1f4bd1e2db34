"""The value as a pure JAX function."""

import functools
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float

from gasjax.case.build import job_of, with_numerics
from gasjax.case.case import Case
from gasjax.contract.amounts import Amounts
from gasjax.contract.cash import cost_keys
from gasjax.contract.scalable import Scalable
from gasjax.engine.bumps import doubtful_parameters, is_users
from gasjax.engine.curvature import Arrays, first_order_only, refusing, with_curvature
from gasjax.engine.job import Job
from gasjax.engine.traced import Arguments, Traced
from gasjax.engine.valuation import all_greeks, value_job
from gasjax.errors import InputError
from gasjax.market.implied import MOST_VOLATILITY
from gasjax.models.base import PriceModel
from gasjax.runtime.executor import cast
from gasjax.schema import nearest
from gasjax.stages.problem import pad_problem
from gasjax.stages.shadow import TERMS

SHIFTS = "rate", "strike"
"""These `Costs` are changes to a whole curve, so they are no terms that could be given."""
OF_THE_MEAN = "per_path: a path's payoff has no second derivative. Take that of the value."


class ValueFunction(NamedTuple):
    """`function(model, curve)` is the value. The rest are the case's own arguments for it."""

    function: Callable[..., Float[Array, "*path"]]
    """It also takes `terms`, `volatilities`, `spot` and `per_path`, as `value_function` says."""
    model: PriceModel
    curve: Float[Array, " month"]
    months: pd.PeriodIndex


def value_function(
    case: Case,
    *,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> ValueFunction:
    """The value as a pure function, for JAX's `jit`, `grad`, `hessian` and `vmap`.

    Each call fits its own policy, on the same random numbers. It computes in the case's precision,
    and float64 needs JAX's `enable_x64` around every use.

    Beside a model and a curve, the function takes these keywords, and all but the last may be
    traced. `terms` maps `capacity`, `injection_rate`, `withdrawal_rate`, `bid_ask`, and any fee or
    fuel to a number. `volatilities` are the implied ones: by month in a mapping, or as an array
    with one for each that the case has. `spot` is today's cash price. With `per_path=True` it gives
    each path's payoff, whose mean is the value.

    Args:
        case: The lease, its market and its model.
        model: A model in place of the case's.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.

    Returns:
        `function`, whose result is in the case's money; the case's own `model` and `curve` to call
        it with; and the `months` of that curve.

    Raises:
        InputError: The case is wrong, or is float64 while JAX is not. The function raises it too,
            for a derivative that could not be right.
    """
    case = with_numerics(case, paths, seed)
    job = job_of(case, model, hedges=False)
    precision = case.numerics.precision
    if jax.dtypes.canonicalize_dtype(precision) != precision:
        raise InputError(
            'numerics.precision: "float64" needs `with jax.enable_x64():` around this call and '
            "each use."
        )
    if is_users(job.model):
        value_job(job)  # a traced program could not refuse a model whose value is wrong
    lease = _Lease(case, job, _placed(_traced(case, job), precision))

    def function(
        model: PriceModel,
        curve: Float[ArrayLike, " month"],
        *,
        terms: Mapping[str, ArrayLike] | None = None,
        volatilities: Mapping[str, ArrayLike] | ArrayLike | None = None,
        spot: ArrayLike | None = None,
        per_path: bool = False,
    ) -> Float[Array, "*path"]:
        given = lease.arguments(model, curve, terms or {}, volatilities, spot)
        return lease.payoffs(given) if per_path else lease.value(given)

    own_model, own_curve = _placed((job.model, job.lease.timeline.market.curve), precision)
    return ValueFunction(function, own_model, own_curve, job.lease.contracts)


def _placed(tree: Any, precision: str) -> Any:
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, cast(tree, precision)
    )


def _refusing_if(wrong: Array, number: Array, message: str) -> Array:
    """The number, checked now if it is known, and else as the compiled program runs."""
    if isinstance(wrong, jax.core.Tracer):
        return eqx.error_if(number, wrong, message)
    if wrong:
        raise InputError(message)
    return number


def _traced(case: Case, job: Job) -> Traced:
    lease = job.lease
    problem = pad_problem(lease, job.executor.tuning, shared=False, market_too=False)
    # JAX differentiates a loop only if its length is a plain number.
    problem = replace(problem, blocks=replace(problem.blocks, used=problem.blocks.days))
    scalable = sizes = None
    if case.storage and not case.storage.limits:
        scalable = Scalable.of(lease.terms, lease.regions, problem.blocks.days)
        sizes = np.array(Amounts(case.storage, case.market.venue).sizes(), float)
    draws = job.fitting(), job.fresh(job.request.fresh_paths)
    return Traced(problem, *draws, float(lease.working_gas), scalable, sizes)


@dataclass(frozen=True)
class _Lease:
    """Checks what the function is given, and says which of its derivatives JAX may take."""

    case: Case
    job: Job
    traced: Traced

    def value(self, given: Arguments) -> Float[Array, ""]:
        arrays, rest = eqx.partition(given, eqx.is_array)
        leaves, structure = jax.tree.flatten(arrays)

        def whole(leaves: Arrays) -> Arguments:
            return eqx.combine(jax.tree.unflatten(structure, leaves), rest)

        def mean(leaves: Arrays) -> Array:
            return self.traced.payoffs(whole(leaves)).mean()

        return with_curvature(mean, lambda leaves: whole(leaves).around())(leaves)

    def payoffs(self, given: Arguments) -> Float[Array, " path"]:
        def guarded(leaf: Any) -> Any:
            return first_order_only(OF_THE_MEAN, leaf) if eqx.is_inexact_array(leaf) else leaf

        return self.traced.payoffs(jax.tree.map(guarded, given))

    def arguments(
        self, model: PriceModel, curve: Any, terms: Mapping[str, Any], volatilities: Any, spot: Any
    ) -> Arguments:
        months = len(self.job.lease.contracts)
        if np.shape(curve) != (months,):
            raise InputError(f"curve: has shape {np.shape(curve)}. Give {months} prices.")
        numbers = {name: self._term(name, amount) for name, amount in terms.items()}
        return Arguments(
            model=self.job.on_calendar(self._guarded(_placed(model, self._precision))),
            curve=jnp.asarray(curve, self._precision),
            volatility=None if volatilities is None else self._volatility(volatilities),
            spot=None if spot is None else self._number("spot", spot) - self._basis_today,
            costs={name: amount for name, amount in numbers.items() if name not in TERMS},
            volumes={name: amount for name, amount in numbers.items() if name in TERMS},
        )

    @property
    def _basis_today(self) -> float:
        return self.job.lease.timeline.basis_on(0)

    @property
    def _precision(self) -> str:
        return self.case.numerics.precision

    def _number(self, name: str, amount: Any) -> Array:
        if amount is None or isinstance(amount, str) or np.shape(amount):
            raise InputError(f"{name}: must be one bare number. For many, use jax.vmap.")
        return jnp.asarray(amount, self._precision)

    def _term(self, name: str, amount: Any) -> Array:
        known = [*TERMS, *(cost for cost in cost_keys(self.case.contract) if cost not in SHIFTS)]
        if name not in known:
            raise InputError(f"terms: {name!r:.40} cannot be traced. {nearest(str(name), known)}")
        if name in TERMS and self.traced.scalable is None:
            raise InputError(
                f"terms: {name} cannot be traced in a swing, or under storage.limits. Sweep it."
            )
        if name in TERMS and self.case.storage:
            sizes = Amounts(self.case.storage, self.case.market.venue).sizes()
            if not sizes[TERMS.index(name)]:
                raise InputError(f"terms: {name} is 0 in the case. Give the case one to scale.")
        number = self._number(f"terms: {name}", amount)
        if name in TERMS:
            return _refusing_if(number <= 0, number, f"terms: {name} must be greater than 0.")
        if name.endswith("fuel"):
            # A difference around a fuel of 0 goes a little below it.
            wrong = (number < -0.01) | (number >= 1)
            return _refusing_if(wrong, number, f"terms: {name} must be a fraction, from 0 to 1.")
        return number

    def _volatility(self, given: Any) -> Float[Array, " month"]:
        """Implied volatilities for each month of the curve, from those that were given."""
        market = self.job.lease.timeline.market
        months = list(self.job.lease.contracts.astype(str))
        quoted = sorted(self.case.market.volatilities or ())
        if not market.option_years.any():
            raise InputError(
                "volatilities: the case uses no implied ones. Give it market.volatilities under a "
                "model that takes them, or change the model's own."
            )
        if not isinstance(given, Mapping):
            given = jnp.asarray(given)
            names = months if given.shape == (len(months),) else quoted
            if given.shape not in ((), (len(names),)):
                raise InputError(
                    f"volatilities: has shape {given.shape}. Give one for each of "
                    f"{', '.join(quoted)}, or one for all."
                )
            every = zip(names, jnp.broadcast_to(given, len(names)), strict=True)
            given = {month: each for month, each in every if month in quoted}
        found = jnp.asarray(market.volatility, self._precision)
        for month, each in given.items():
            if str(month) not in quoted:
                raise InputError(
                    f"volatilities: the case has none for {month}. It has {', '.join(quoted)}."
                )
            used = (np.array(months) == str(month)) & (market.option_years > 0)
            number = self._number(f"volatilities: {month}", each)
            wrong = (number < 0) | (number > MOST_VOLATILITY)
            message = f"volatilities: {month} must be a fraction, from 0 to {MOST_VOLATILITY:g}."
            found = jnp.where(used, _refusing_if(wrong, number, message), found)
        return found

    def _guarded(self, model: PriceModel) -> PriceModel:
        """A user's model, which refuses a derivative in any parameter that a bump denies."""
        if not (is_users(model) and type(model) is type(self.job.model)):
            return model
        leaves, structure = jax.tree.flatten(model)
        for place, leaf in enumerate(leaves):
            if eqx.is_inexact_array(leaf):
                leaves[place] = refusing(functools.partial(self._doubt, place), leaf)
        return jax.tree.unflatten(structure, leaves)

    def _doubt(self, place: int) -> str | None:
        reason = self._doubts.get(place)
        return reason and f"{reason} To differentiate in the others, put it in a stop_gradient."

    @functools.cached_property
    def _doubts(self) -> dict[int, str]:
        def bumped() -> dict[int, str]:
            valued = value_job(self.job, all_greeks(self.job))
            return {leaf.place: reason for leaf, reason in doubtful_parameters(valued).items()}

        # This is called while JAX traces. Another thread is outside that trace, and gets numbers.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(bumped).result()
