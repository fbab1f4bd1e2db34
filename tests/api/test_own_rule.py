"""`operate` with a user's own rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gasjax
from tests.cases import random_case, small
from tests.oracles.terms import Terms


def greedy(day, inventory, prices):
    """Asks for far more than any term allows, in a way that changes with the day and the path."""
    return 1e3 * jnp.sin(day / 3 + 40 * prices.spot)


@pytest.mark.parametrize(
    ("seed", "ratchets"),
    [(1, "linear"), pytest.param(2, "step", marks=pytest.mark.check)],
)
def test_the_terms_hold_a_rule_and_its_cash_is_theirs(seed, ratchets):
    case = random_case(seed, ratchets)
    run = gasjax.operate(greedy, gasjax.simulate(case, paths=250))
    terms = Terms(case)
    closing, spot = (table.to_numpy()[-len(terms.days) :] for table in (run.inventory, run.spot))
    assert terms.breach(closing, 1e-3) < 1e-3
    assert terms.cash(closing, spot) == pytest.approx(run.wealth.to_numpy(), abs=0.01)
    assert run.moves.max(axis=None) > 2 and run.moves.min(axis=None) < -2


@pytest.mark.check
def test_limits_on_totals_hold_a_rule_too():
    case = small(storage={"limits": [{"flow": "withdrawal", "each": "month", "max": 30}]})
    run = gasjax.operate(greedy, gasjax.simulate(case, paths=250))
    terms = Terms(case)
    moves, closing = (table.to_numpy()[-len(terms.days) :] for table in (run.moves, run.inventory))
    assert max(terms.overrun(moves), terms.breach(closing, 1e-3)) < 1e-2
    assert moves[:30].clip(max=0).sum(axis=0).min() == pytest.approx(-30, abs=0.01)


def test_a_rule_that_copies_a_policy_earns_the_same():
    case = small()
    paths = gasjax.simulate(case, seed=3)
    fitted = gasjax.operate(gasjax.fit_policy(case), paths)
    moves = jnp.asarray(fitted.moves.to_numpy())
    copied = gasjax.operate(lambda day, inventory, prices: moves[day], paths)
    assert copied.wealth.to_numpy() == pytest.approx(fitted.wealth.to_numpy(), abs=0.01)
    with pytest.raises(gasjax.InputError, match="Only a fitted policy has a hedge"):
        gasjax.hedge(copied)


@pytest.mark.check
def test_the_derivative_of_a_rules_wealth_is_that_of_differences():
    paths = gasjax.simulate(small())

    def wealth(level):
        def rule(day, inventory, prices):
            return 5 * jnp.tanh(3 * (level - prices.spot))

        return gasjax.operate(rule, paths).wealth.mean()

    central = (wealth(7.001) - wealth(6.999)) / 0.002
    assert jax.grad(wealth)(7.0) == pytest.approx(central, rel=0.01)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda day, inventory, prices: 1 if day > 3 else 0, "jnp.where in place of `if`"),
        (lambda day, inventory, prices: None, "gave nothing"),
        (lambda day, inventory, prices: prices.forwards, "one for each path"),
    ],
)
def test_a_rule_that_cannot_run_is_told_why(rule, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.operate(rule, gasjax.simulate(small()))


def test_the_policy_moves_as_its_marginal_value_says():
    case, day = small(), "2007-05-10"
    policy, paths = gasjax.fit_policy(case), gasjax.simulate(case, seed=3)
    run = gasjax.operate(policy, paths)
    marginal = policy.marginal_value(day, paths)
    closing, moves, spot = (table.loc[day] for table in (run.inventory, run.moves, run.spot))
    # The last unit that was injected was worth its price, and the last withdrawn was not.
    last = marginal.index.get_indexer(closing - np.sign(moves) / 2, method="nearest")
    gain = np.sign(moves) * (marginal.to_numpy()[last, np.arange(len(paths))] - spot)
    assert (moves != 0).mean() > 0.5
    assert gain.min() > -1e-3
    values = policy.continuation(day)["mean"]
    assert values.is_monotonic_increasing
    assert values.diff().iloc[1:].mean() / np.diff(values.index).mean() == pytest.approx(7, abs=1)
