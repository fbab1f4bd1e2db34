"""What the engine assumes of a user's model is checked: a wrong figure is refused or withheld."""

import equinox as eqx
import jax
import numpy as np
import pytest

import gasjax
from gasjax.engine.estimate import Estimate
from tests.cases import ROOT, within
from tests.models import regime


def bump(model, name):
    now = getattr(model, name)
    ends = (eqx.tree_at(lambda m: getattr(m, name), model, now * each) for each in (1.2, 0.8))
    up, down = (
        gasjax.value(regime.case(), model=m, hedges=False)._evaluation.payoffs for m in ends
    )
    return Estimate.of((up - down) / (0.4 * now))


@pytest.mark.check
def test_the_derivative_in_the_chance_of_a_switch_is_withheld():
    model = regime.Switching()
    result = gasjax.value(regime.case(), model=model, hedges=False, greeks=True)
    assert {"speed", "calm", "storm"} <= set(result.sensitivities)
    assert not {"enter", "leave"} & set(result.to_dict()["sensitivities"])
    assert sum("has no derivative that can be trusted" in note for note in result.warnings) == 2

    function, model, curve, _ = gasjax.value_function(regime.case(), model=model)

    def at(name):
        return lambda x: function(eqx.tree_at(lambda m: getattr(m, name), model, x), curve)

    with pytest.raises(gasjax.InputError, match=r"Switching.enter has no derivative"):
        jax.eval_shape(jax.grad(at("enter")), 0.03)
    assert jax.eval_shape(jax.grad(at("storm")), 2.5).shape == ()


@pytest.mark.check
def test_with_the_log_of_that_chance_it_agrees_with_a_bump():
    model = regime.WithChances()
    greeks = gasjax.value(regime.case(), model=model, hedges=False, greeks=True).greeks
    for name in "enter", "leave":
        (derivative, error), found = greeks.loc[name], bump(model, name)
        assert within(derivative, found.mean, np.hypot(error, found.error))
        assert abs(derivative) > 3 * error


@pytest.mark.check
def test_innovations_with_a_mean_are_refused():
    with pytest.raises(gasjax.InputError, match=r"ByUniforms.innovations: row \d+ has a mean"):
        gasjax.value(regime.case(), model=regime.ByUniforms(), hedges=False)


def test_a_shipped_model_outside_its_range_is_refused():
    case = gasjax.load_case(ROOT / "examples" / "desk.toml")
    model = eqx.tree_at(lambda m: m.spot.memory, gasjax.model_of(case), 1.2)
    with pytest.raises(gasjax.InputError, match=r"spot\.memory"):
        gasjax.value(case, model=model)
