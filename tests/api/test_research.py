import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import gasjax
from tests.cases import DESK, small, with_model


@pytest.mark.check
def test_the_value_function_under_jit_grad_and_vmap(small_value):
    function, model, curve, months = gasjax.value_function(small())
    curves = jnp.stack([curve, 2 * curve, curve.at[1].add(0.02), curve.at[1].add(-0.02)])
    both = jax.jit(jax.vmap(jax.value_and_grad(function, (0, 1)), (None, 0)))
    values, (by_model, by_curve) = jax.device_get(both(model, curves))
    assert abs(values[0] - small_value.value) < 0.1 * small_value.standard_error
    assert values[1] == pytest.approx(2 * values[0], rel=1e-4)
    assert by_curve[0] @ curve == pytest.approx(values[0], rel=2e-3)
    assert by_curve[0, 1] == pytest.approx((values[2] - values[3]) / 0.04, rel=0.05)
    assert by_model.spot.garch.omega[0] > 0
    assert str(months[1]) == "2007-05"
    with pytest.raises(gasjax.InputError, match="Give 6 prices"):
        function(model, curve[:3])


def test_a_sweep_uses_common_random_numbers(small_value):
    result = gasjax.sweep(small(), "spot.a2", np.array([0.511, 0.52, 0.6]))
    table = result.table
    assert table["value"].iloc[0] == pytest.approx(small_value.value, rel=1e-5)
    assert table["change_error"].iloc[1] < 0.6 * table["standard_error"].iloc[1]
    moved = eqx.tree_at(lambda model: model.spot.a2, gasjax.model_of(small()), 0.6)
    assert table["value"].iloc[2] == pytest.approx(gasjax.value(small(), model=moved).value, 1e-5)
    assert result.plot().axes[0].get_xlabel() == "spot.a2"
    assert [row["spot.a2"] for row in result.to_dict()["sweep"]] == [0.511, 0.52, 0.6]
    assert "Value at each setting" in result.summary()


def test_a_sweep_over_a_contract_term():
    table = gasjax.sweep(small(), "storage.injection_cost", [0, 0.05, 0.1]).table
    assert (table.diff().dropna()[["value", "intrinsic"]] < 0).all(axis=None)


def test_a_sweep_over_a_misspelt_key():
    with pytest.raises(gasjax.InputError, match="Did you mean capacity"):
        gasjax.sweep(small(), "storage.capasity", [1])


def test_a_sweep_over_two_keys_is_drawn_on_given_axes():
    keys = "storage.injection_cost", "spot.a2"
    result = gasjax.sweep(small(), keys, ([0.05, 0], [0.511, 0.6]))
    alone = gasjax.value(
        small({"storage.injection_cost": 0.05, "model.spot.a2": 0.6}), hedges=False
    )
    assert result.table["value"].unstack().loc[0.05, 0.6] == pytest.approx(alone.value, rel=1e-5)
    assert [row[keys[1]] for row in result.to_dict()["sweep"]] == [0.511, 0.6] * 2
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert result.plot(ax=right) is figure
    assert (right.get_ylabel(), right.get_xlabel()) == keys
    assert not left.images
    with pytest.raises(gasjax.InputError, match="for each of the two keys"):
        gasjax.sweep(small(), keys, [0, 0.05])


@pytest.mark.check
def test_a_sweep_warns_where_implied_volatilities_undo_it():
    case = with_model(small(), DESK)
    quoted = case.replace(market={"volatilities": {"2007-06": 0.4}})
    for each, warned in (case, False), (quoted, True):
        notes = gasjax.sweep(each, "model.level.today", [0.6, 1.2]).warnings
        assert any("market.volatilities set it back" in note for note in notes) == warned
