"""Cases that tests share. Cases of one shape share their compiled programs."""

import datetime as dt
from pathlib import Path

import numpy as np

import gasjax

ROOT = Path(__file__).parent.parent
SAMPLE = "2003-01-01", "2007-12-31"
STILL = {
    "futures": {"sigma_short": 0, "sigma_long": 0},
    "spot": {"omega": 0, "alpha": 0, "beta": 0},
    "match_curve": True,
}
ONE_FACTOR = {"kind": "factor", "mean_reversion": [12.0], "volatility": [0.9]}
DESK = {"kind": "desk", "preset": "henry-hub-2024-v2"}


def small(changes=None, **tables):
    """The paper's fast unit for April to June 2007, at 1,000 paths."""
    case = gasjax.paper_case().replace(
        name="small", storage={"end": "2007-07-01"}, numerics={"paths": 1000}
    )
    return case.replace(changes, **tables)


def with_model(case, model):
    return case.replace(model=None).replace(model=model)


def within(estimate, truth, error, errors=4):
    """Whether an estimate is within some standard errors of the truth, entry by entry."""
    return bool(np.all(np.abs(np.asarray(estimate) - truth) <= errors * np.asarray(error)))


def mean_is(draws, truth, errors=4, rounding=0.0):
    """The same for the mean over the last axis."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=-1, ddof=1) / draws.shape[-1] ** 0.5
    return within(draws.mean(axis=-1), truth, error + rounding, errors)


def random_case(seed, ratchets=None, days=45):
    """A contract with every term, built around a random schedule so that it is feasible."""
    random, start = np.random.default_rng(seed), dt.date(2021, 4, 10)

    def day(number):
        return start + dt.timedelta(int(number))

    fill, draw = random.uniform(5, 9, 2)
    loss, floor, first = random.uniform(0, 1e-3), random.uniform(0, 5), random.uniform(10, 90)
    outage = random.integers(0, days - 5)
    path = [first]
    for number in range(days):
        move = 0 if outage <= number <= outage + 3 else random.uniform(-2.4, 2.4)
        path.append(np.clip(path[-1] * (1 - loss) + move, 8, 99))
    storage = {
        "start": start,
        "end": day(days),
        "capacity": 100,
        "min_inventory": floor,
        "initial_inventory": first,
        "final_inventory": "free" if seed % 3 == 0 else path[-1],
        "loss": loss,
        "gates": [
            {"from": day(n), "min": max(path[n] - random.uniform(0, 9), 0), "max": path[n] + wide}
            for n, wide in zip(random.choice(days, 2), (random.uniform(0, 9), 40), strict=True)
        ],
        "outages": [{"from": day(outage), "to": day(outage + 3), "injection": 0.1}],
        **{f"{name}_cost": random.uniform(0, 0.05) for name in ("injection", "withdrawal")},
        **{f"{name}_fuel": random.uniform(0, 0.02) for name in ("injection", "withdrawal")},
        "holding_cost": random.uniform(0, 1e-3),
    }
    if ratchets:
        storage["ratchet_interpolation"] = ratchets
        storage["ratchets"] = [
            {
                "from": day(number),
                "inventory": [0, random.uniform(25, 75), 100 if ratchets == "linear" else 85],
                "injection_rate": fill * np.array([1, random.uniform(0.75, 1), 0.5]),
                "withdrawal_rate": draw * np.array([0.5, random.uniform(0.9, 1), 1]),
            }
            for number in (0, days // 2)
        ]
    else:
        storage |= {"injection_rate": fill, "withdrawal_rate": draw}
    market = {
        "date": day(-3),
        "curve": {str(day(n)): random.uniform(4, 6) for n in range(-3, days, 6)},
        "rate": {day(0): 0.02, day(60): 0.06},
        "settlement_day": 20,
        "bid_ask": random.uniform(0, 0.04),
    }
    return gasjax.parse_case(
        {"storage": storage, "market": market, "model": ONE_FACTOR, "numerics": {"paths": 500}}
    )


def scaled(case, factor):
    """The same contract with every volume multiplied."""
    volumes = {"capacity", "inventory", "injection_rate", "withdrawal_rate", "min", "max"}

    def scale(key, item):
        if isinstance(item, dict):
            return {inner: scale(inner, value) for inner, value in item.items()}
        if isinstance(item, list):
            return [scale(key, value) for value in item]
        is_volume = key in volumes or key.endswith("_inventory")
        return item * factor if is_volume and item != "free" else item

    return case.replace(storage=scale("", case.to_dict()["storage"]))
