"""A kept policy, against one that is fitted anew on the same random numbers."""

import datetime as dt
import pickle

import numpy as np
import pytest

import gasjax
from gasjax.engine import stack
from gasjax.engine.estimate import Estimate
from gasjax.engine.valuation import value_job
from gasjax.morning import DailyCases, dated_job
from gasjax.runtime.executor import Executor
from tests.cases import ONE_FACTOR, with_model, within
from tests.models.test_desk import desk

REFITTED = "The policy was fitted again, since "


def lease(changes=None):
    return desk({"storage.end": "2007-10-01", **(changes or {})})


def tilted(case, front, back):
    """The curve with its first month multiplied by one factor, and its last by the other."""
    curve = case.market.curve
    factors = np.linspace(front, back, len(curve))
    return case.replace(
        market={"curve": {m: f * curve[m] for m, f in zip(curve, factors, strict=True)}}
    )


def later(case, inventory=37.3):
    """On a Saturday, from an inventory that lies between the policy's levels."""
    market = {"date": "2007-05-19", "spot": 7.1}
    return case.replace({"storage.initial_inventory": inventory}, market=market)


def refitted(result):
    return [note.removeprefix(REFITTED) for note in result.warnings if note.startswith(REFITTED)]


@pytest.fixture(scope="module")
def policy():
    return gasjax.fit_policy(lease())


def loses_little(case, policy):
    own, kept = (gasjax.value(case, policy=each, hedges=False) for each in (None, policy))
    assert refitted(kept) == []
    loss = Estimate.of(own._evaluation.payoffs - kept._evaluation.payoffs)
    assert 0 < loss.error < own.standard_error
    assert abs(loss.mean) < 0.002 * own.value + 3 * loss.error
    return own, kept


def test_on_a_moved_curve_it_loses_little(policy):
    loses_little(tilted(lease(), 1.06, 1.03), policy)


@pytest.mark.check
def test_on_a_later_day_its_move_and_triggers_are_those_of_a_new_fit(policy):
    case = later(tilted(lease(), 0.96, 0.98))
    own, kept = loses_little(case, policy)
    assert (kept.today["action"], kept.today["volume"]) == (
        own.today["action"],
        own.today["volume"],
    )
    for side in "inject_below", "withdraw_above":
        assert kept.today[side] == pytest.approx(own.today[side], rel=0.005)
    assert kept.triggers().equals(own.triggers())


@pytest.mark.check
def test_it_is_carried_into_the_money_of_the_later_day():
    """The regressions that it keeps foretell the value, though interest is very high."""
    case = lease({"market.rate": 0.5})
    job = dated_job(later(case, 36), Executor())
    valued = value_job(job.keeping(value_job(dated_job(case, Executor())).to_keep()))
    expected = valued.chunks[0].fitness.expected * job.lease.working_gas
    assert valued.job.kept
    assert expected == pytest.approx(valued.evaluation.value.mean, rel=0.01)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: tilted(lease(), 1.15, 1.15), "have moved by +15%, and the most is 10%"),
        (lambda: lease({"market.curve.2007-08": 7.8}), "the spreads between months"),
        (lambda: lease({"storage.injection_cost": 0.05}), "it is of other terms"),
        (lambda: lease({"storage.end": "2007-09-01"}), "it is of other terms"),
        (lambda: lease({"market.date": "2007-03-09"}), "it is of a later day"),
        (lambda: lease({"market.date": "2007-08-01"}), "so few days are left"),
        (lambda: lease({"model.spot.scale": 3}), "it expected"),
        pytest.param(
            lambda: with_model(lease(), ONE_FACTOR), "another kind", marks=pytest.mark.check
        ),
    ],
)
def test_where_it_cannot_serve_a_new_one_is_fitted(policy, make, reason):
    own, kept = (gasjax.value(make(), policy=each, hedges=False) for each in (None, policy))
    assert reason in refitted(kept)[0]
    assert kept.value == own.value


def test_small_moves_add_up_from_the_last_whole_fit(policy):
    result, reasons = policy, []
    for factor in 1.06, 1.12, 1.18:
        result = gasjax.value(tilted(lease(), factor, factor), policy=result, hedges=False)
        result = pickle.loads(pickle.dumps(result))
        reasons.append(len(refitted(result)))
    assert reasons == [0, 1, 0]


def test_what_is_no_policy_is_refused():
    with pytest.raises(gasjax.InputError, match=r"goes to gasjax\.operate"):
        gasjax.value(lease(), policy=lambda day, inventory, prices: 0)


@pytest.mark.study
def test_under_limits_it_serves_its_own_day():
    case = lease({"storage.limits": [{"flow": "withdrawal", "each": "month", "max": 60}]})
    policy = gasjax.fit_policy(case)
    loses_little(tilted(case, 1.03, 1.01), policy)
    assert "its own day" in refitted(gasjax.value(later(case), policy=policy, hedges=False))[0]


@pytest.mark.study
def test_a_stack_keeps_policies_too():
    kept = value_job(dated_job(lease(), Executor())).to_keep()
    jobs = [dated_job(later(lease(), each), Executor()).keeping(kept) for each in (37.3, 52.9)]
    for number, valued in stack.value_jobs([stack.Wanted(job) for job in jobs], most=2):
        alone = value_job(jobs[number]).evaluation.value
        assert valued.job.kept
        assert within(valued.evaluation.value.mean, alone.mean, alone.error, errors=0.25)


def worth_by(valued, moves):
    """What a valuation's own policy takes the moves of today's nomination to be worth."""
    own = valued.job.lease
    days = np.arange(len(moves))
    closing = own.terms.initial + moves.cumsum()
    cash = (
        own.cash.tariff()
        .on(days)
        .cash(moves, closing - moves, closing, valued.evaluation.sample.spot[days, 0])
    )
    levels = (own.grid.closing[days[-1]] + own.grid.floor[0]) * own.working_gas
    later = np.interp(closing[-1], levels, np.asarray(valued.strategy.policy.average)[days[-1]])
    return cash.sum() + later * own.working_gas


@pytest.mark.study
@pytest.mark.parametrize("unit", ["fast", "slow"])
def test_through_a_real_year_its_nominations_lose_little(real_history, unit):
    """The judge is each morning's own fit, so that fit's noise counts against the kept policy."""
    start, end = dt.date(2014, 4, 1), dt.date(2015, 4, 1)
    case = with_model(gasjax.paper_case(unit), desk().model.model_dump(exclude_none=True))
    numerics = {"paths": 1000, "evaluation_paths": 250}
    case = case.replace(storage={"start": start, "end": end}, numerics=numerics)
    cases, executor = DailyCases.of(case, real_history), Executor()
    date, inventory, kept = start, 0.0, None
    values, losses, fits = [], [], 0
    while date < end:
        job = dated_job(cases.on(cases.known(date), inventory), executor)
        own, other = value_job(job), value_job(job.keeping(kept))
        kept = other.to_keep()
        best, moves = (each.evaluation.nominated(job.lease) for each in (own, other))
        values.append(own.evaluation.value.mean)
        losses.append(worth_by(own, best) - worth_by(own, moves))
        fits += other.job.kept is None and (end - date).days > 64
        inventory = round(inventory + moves.sum(), 3)
        date += dt.timedelta(len(moves))
    print(
        f"{sum(losses) / values[0]:.3%} of {values[0]:.1f}, {fits} fits in {len(values)} mornings"
    )
    assert fits < len(values) / 4
    assert sum(losses) < 0.002 * values[0]
