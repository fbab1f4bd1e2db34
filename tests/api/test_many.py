"""Stacks of valuations give what single calls give, and a failure stays its own."""

import pickle
import sys

import pytest

import gasjax
from gasjax.engine import stack
from gasjax.runtime import blocks
from gasjax.runtime.executor import Executor
from tests.models.test_desk import desk
from tests.program import run, run_apart


def lease(injection, withdrawal, **changes):
    rates = {"injection_rate": injection, "withdrawal_rate": withdrawal}
    return desk().replace(storage=rates, numerics={"precision": "float64"}).replace(changes)


def leases():
    """They differ in terms, dates, prices, parameters, seeds and the sizes of their grids."""
    return [
        lease(4.31, 6.13),
        lease(1.37, 2.33, **{"storage.end": "2007-09-01", "numerics.seed": 3}),
        lease(7.77, 9.31, **{"market.date": "2007-04-17", "market.curve.2007-06": 8.5}),
        lease(4.31, 6.13, **{"storage.injection_cost": 0.03, "model.level.today": 1.3}),
        lease(0.71, 2.33, **{"storage.initial_inventory": 20, "storage.loss": 1e-4}),
    ]


@pytest.fixture
def sizes(monkeypatch):
    """The sizes of the stacks that are run."""
    found, run = [], stack._stack

    def counted(executor, some, *rest):
        found.append(len(some))
        return run(executor, some, *rest)

    monkeypatch.setattr(stack, "_stack", counted)
    return found


def assert_alike(many, single):
    # This needs float64. In float32, rounding tips a close decision on a path now and then.
    assert many.value == pytest.approx(single.value, rel=1e-8)
    assert many.std == pytest.approx(single.std, rel=1e-6)
    assert many.hedge == pytest.approx(single.hedge, abs=1e-4)
    assert many.monthly.to_numpy() == pytest.approx(single.monthly.to_numpy(), nan_ok=True)
    assert (many.case, many.warnings) == (single.case, single.warnings)


@pytest.mark.check
def test_a_stack_gives_what_single_calls_give_and_a_bad_case_fails_alone(sizes, monkeypatch):
    cases, stacked = leases(), stack.stacked
    bad = cases[0].replace({"storage.final_inventory": 100, "storage.injection_rate": 0.1})

    def with_a_nan(*arguments):
        members = stacked(*arguments)
        if len(sizes) == 2:
            members.problem.market.curve[0] = float("nan")
        return members

    monkeypatch.setattr(stack, "stacked", with_a_nan)
    many = gasjax.value_many([*cases, bad, "case.toml"], stack=3, hedges=False)
    assert sizes == [3, 3]
    assert [type(each).__name__ for each in many[3:]] == [
        *("NumericalError", "Valuation", "InfeasibleError", "InputError")
    ]
    assert len({(r._lease.grid.levels, r._lease.grid.window) for r in many[:3]}) == 3
    for number in 0, 2:
        assert_alike(many[number], gasjax.value(cases[number], hedges=False))


@pytest.mark.check
def test_results_without_their_paths_have_every_table(sizes):
    (lean,), whole = gasjax.value_many([desk()]), gasjax.value(desk())
    assert sizes == []  # a CPU takes them one by one
    assert lean._evaluation.sample.spot.shape[1] == 1
    assert lean.to_dict() | {"seconds": 0} == whole.to_dict() | {"seconds": 0}
    assert pickle.loads(pickle.dumps(lean)).spot.equals(whole.spot)


@pytest.mark.check
def test_a_stack_hedges_takes_greeks_and_goes_on_to_its_tolerance(sizes):
    cases, options = leases()[:3], {"greeks": True, "tolerance": 0.0015}
    for many, case in zip(gasjax.value_many(cases, stack=3, **options), cases, strict=True):
        single = gasjax.value(case, **options)
        assert_alike(many, single)
        assert len(many.wealth) == len(single.wealth)
        assert many.terms == pytest.approx(single.terms, abs=1e-5)
        assert many.delta == pytest.approx(single.delta, abs=1e-4)
        assert many.today == pytest.approx(single.today, abs=1e-3, nan_ok=True)
    assert sizes == [3]


ON_FOUR = """
import json, gasjax
from tests.api.test_many import leases
found = gasjax.value_many(leases() + leases()[:3], stack=2, hedges=False, device="cpu:all")
print(json.dumps([found[0].run.device, [each.value for each in found]]))
"""


@pytest.mark.check
def test_stacks_on_four_devices_give_what_single_calls_give():
    names, values = run_apart(sys.executable, "-c", ON_FOUR, JAX_NUM_CPU_DEVICES="4").json
    assert names.count("cpu") == 4
    for value, case in zip(values, leases() + leases()[:3], strict=True):
        single = gasjax.value(case, hedges=False)
        assert value == pytest.approx(single.value, rel=1e-8)


@pytest.mark.check
def test_a_sweep_and_a_book_are_stacked_where_the_device_prefers_that(monkeypatch, sample_history):
    """Each stack is here refused for lack of memory, and so its cases go on alone."""
    asked = []

    def refused(executor, some, *_):
        asked.append(len(some))
        raise gasjax.DeviceError("out of memory")

    def both():
        book = gasjax.make_book({"a": desk(), "b": desk(numerics={"seed": 1})}, sample_history)
        swept = gasjax.sweep(desk(), "storage.injection_cost", [0, 0.01, 0.02])
        return swept.table.to_dict(), gasjax.mark(book, "2007-04-05").nominations

    alone = both()
    monkeypatch.setattr(stack, "_stack", refused)
    monkeypatch.setattr(stack, "usual_stack", lambda _: 32)
    assert str(both()) == str(alone)
    assert asked == [3, 2]


@pytest.mark.check
def test_a_stacked_book_and_batch_give_what_they_give_unstacked(
    sizes, monkeypatch, sample_history, tmp_path
):
    book = gasjax.make_book({"a": leases()[0], "b": leases()[1]}, sample_history)
    leases()[0].save(tmp_path / "case.toml")

    def batch(size):
        rates = "--set", "storage.injection_rate=4.31,3.37", "--no-hedges", "--json"
        ran = run(
            "batch", tmp_path / "case.toml", *rates, "--out", tmp_path / size, "--stack", size
        )
        return [row["value"] for row in ran.json["cases"]]

    alone = gasjax.mark(book, "2007-04-05").to_dict()
    assert batch("2") == pytest.approx(batch("1"), rel=1e-8)
    monkeypatch.setattr(stack, "usual_stack", lambda _: 32)
    stacked = gasjax.mark(book, "2007-04-05").to_dict()
    assert sizes == [2, 2]
    assert stacked["orders"] == pytest.approx(alone["orders"], abs=1e-4)
    assert stacked["value"] == pytest.approx(alone["value"], rel=1e-8)


def test_stacks_are_equal_fit_the_memory_and_fill_every_device():
    executor = Executor()
    executor.memory = 2000
    assert [executor.stack_size(n, 100, 32) for n in (1, 10, 11, 320)] == [1, 10, 6, 10]
    assert executor.stack_size(33, 1, 32) == 17
    executor.devices *= 4
    assert executor.stack_size(32, 1, 32) == 8
    assert executor.tuning.stack == 1 < blocks.ACCELERATOR.stack


def test_wrong_arguments_are_raised():
    assert gasjax.value_many([]) == []
    with pytest.raises(gasjax.InputError, match="Give a list of cases"):
        gasjax.value_many(desk())
    with pytest.raises(gasjax.InputError, match="stack: must be a whole number"):
        gasjax.value_many([desk()], stack=0)
