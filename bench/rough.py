"""How far out the figures are that the manual calls rough. It is a part of `make accuracy`."""

import numpy as np

import gasjax
from bench.table import show
from tests.cases import small
from tests.engine import test_gamma, test_terms

STEP = 0.04


def hedge_cost():
    """The deviation of `hedge_cost` over six seeds, as a share of its mean."""
    costs = [gasjax.value(test_terms.desk(), seed=seed).hedge_cost for seed in range(6)]
    return np.std(costs, ddof=1) / np.mean(costs)


def deltas():
    """The most by which a month's delta misses a central bump, as a share of the capacity."""
    case = test_terms.desk()
    price = case.market.curve["2028-02"]
    market = {"date": "2028-01-20", "curve": dict.fromkeys(case.market.curve, price)}
    case = case.replace(market=market, storage={"initial_inventory": case.storage.capacity / 2})
    result = gasjax.value(case, greeks=True, hedges=False, paths=5000)

    def bumped(month, step):
        return gasjax.value(test_gamma.moved(case, {month: step}), hedges=False, paths=5000).value

    step = 0.005 * price
    misses = [
        result.delta[month] - (bumped(month, step) - bumped(month, -step)) / (2 * step)
        for month in ("2028-02", "2028-03")
    ]
    return np.abs(misses).max() / case.storage.capacity


def errors_of_terms():
    """The largest standard error of `terms` on 250 paths, as a share of its figure."""
    result = gasjax.value(test_terms.desk(), greeks=True, hedges=False, paths=250)
    errors = result.to_dict()["greek_errors"]
    return max(errors[f"terms.{name}"] / worth for name, worth in result.terms.items())


def under_steps():
    """The most by which the gain from a faster withdrawal misses its slope, at five rates."""
    sized = test_terms.ratcheted(test_terms.desk(), "step")
    misses = []
    for rate in 2.5, 3.0, 3.5, 4.0, 4.5:
        result = gasjax.value(sized(100.0, 2.3, rate), greeks=True, hedges=False)
        gain = gasjax.value(sized(100.0, 2.3, rate * (1 + STEP)), hedges=False).value - result.value
        misses.append(gain / (STEP * rate * result.terms["withdrawal_rate"]) - 1)
    return np.abs(misses).max()


def useless_room():
    """The capacity's figure times the capacity, as a share of the value, where it should be 0."""
    case = small(storage={"injection_rate": 0, "initial_inventory": 61})
    result = gasjax.value(case, greeks=True, hedges=False)
    return abs(case.storage.capacity * result.terms["capacity"]) / result.value


def gamma():
    """The most by which the gamma of three spreads misses the value's own second difference."""
    return max(abs(ours / bump.mean - 1) for ours, _, bump in test_gamma.along_spreads())


def hedge_on_another_curve():
    """The extra bid-ask of a policy's hedge on a curve that is 2% higher, beside a new one's."""
    case = test_terms.desk()
    higher = case.replace(market={"curve": {m: 1.02 * p for m, p in case.market.curve.items()}})
    paths = gasjax.simulate(higher, seed=1)
    old, new = (
        gasjax.hedge(gasjax.operate(gasjax.fit_policy(each), paths)).fees.sum().mean()
        for each in (case, higher)
    )
    return old / new - 1


def figures():
    parts = (
        hedge_cost,
        deltas,
        errors_of_terms,
        under_steps,
        useless_room,
        gamma,
        hedge_on_another_curve,
    )
    rows = [[part.__doc__, f"{part():.1%}"] for part in parts]
    show("rough", "Rough figures", ["What", "Share"], rows)
