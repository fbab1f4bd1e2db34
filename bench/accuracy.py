"""The tables of docs/accuracy.md: `make accuracy`, or name the parts to run."""

import sys

import numpy as np

import gasjax
from bench import rough
from bench.apart import ROOT
from bench.limits import CASES, SAMPLES
from bench.table import show
from gasjax.report.result import with_error
from tests.cases import with_model
from tests.engine import test_contracts, test_kept, test_limits

UNITS = "fast", "slow"
EXAMPLES = ROOT / "examples"
DESK_PRESETS = "henry-hub-2024-v2", "ttf-2021-v2", "henry-hub-2024", "ttf-2021", "henry-hub-2020"


def bounded(case):
    return gasjax.value(case, upper_bound=True, hedges=False)


def shown(result):
    return with_error(result.value, result.standard_error)


def gaps():
    models = {f"`desk`, `{name}`": {"kind": "desk", "preset": name} for name in DESK_PRESETS}
    for kind in "spread", "return":
        models[f"`{kind}`"] = {"kind": kind, "spikes": False}
        models[f"`{kind}`, with spikes"] = {"kind": kind, "spikes": True}
    rows = []
    for name, model in models.items():
        cases = [with_model(gasjax.paper_case(unit), model) for unit in UNITS]
        cases = [case.replace(numerics={"paths": 5000}) for case in cases]
        rows.append([name, *(f"{bounded(case).gap:.2%}" for case in cases)])
    show("gaps", "The bracket", ["Model", "Fast storage", "Slow storage"], rows)


def other_gaps():
    older = {"kind": "desk", "preset": "henry-hub-2024"}
    cases = {name: gasjax.load_case(path).replace(model=older) for name, path in CASES.items()}
    cases["Park and loan"] = gasjax.load_case(EXAMPLES / "park_and_loan.toml")
    cases["The published swing"] = gasjax.load_case(SAMPLES / "swing_month.toml")
    results = {name: bounded(case) for name, case in cases.items()}
    rows = [[name, shown(result), f"{result.gap:.2%}"] for name, result in results.items()]
    show("other-gaps", "Other contracts", ["Contract", "Value", "Gap"], rows)


def interpolated():
    """The upper bound where the rates share no step with the grid, beside a lattice's value."""
    rows = []
    for rates in (2.3, 3.1), (0.7, 1.9), (4.3, 6.1), (7.3, 11.9):
        terms = dict(zip(("injection_rate", "withdrawal_rate"), rates, strict=True))
        case = test_contracts.one_factor(terms | {"outages": []})
        above = bounded(case).upper_bound / test_contracts.exact_value(case, 0.1) - 1
        still = bounded(case.replace({"model.volatility": [1e-4]}))
        rows.append([rates, f"{above:+.2%}", f"{still.upper_bound / still.intrinsic - 1:+.2%}"])
    header = "Rates", "Bound over the lattice", "With no volatility"
    show("interpolated", "An interpolated bound", header, rows)


def kept_policy():
    """A half year's lease on moved curves, beside a new fit on the same paths."""
    models = {
        "`desk`, the default preset": {"kind": "desk"},
        "`desk`, `henry-hub-2007`": {"kind": "desk", "preset": "henry-hub-2007"},
        "`spread`": {"kind": "spread"},
    }
    sizes = -0.09, -0.03, -0.01, 0.01, 0.03, 0.09
    rows = []
    for name, model in models.items():
        lease = with_model(test_kept.lease(), model)
        policy = gasjax.fit_policy(lease)
        tilted = [test_kept.tilted(lease, 1 + size, 1 - size) for size in sizes]
        moved = [
            lease.replace({f"market.curve.{month}": lease.market.curve[month] * (1 + size)})
            for month in ("2007-05", "2007-07", "2007-09")
            for size in sizes
        ]
        rows.append([name, *most_lost(policy, tilted), *most_lost(policy, moved)])
    header = "Model", "Tilts kept", "Most lost", "Months kept", "Most lost"
    show("kept", "A kept policy", header, rows)


def most_lost(policy, cases):
    """In how many cases the policy was kept, and the largest share of the value that it lost."""
    losses = []
    for case in cases:
        kept = gasjax.value(case, policy=policy, hedges=False)
        if not test_kept.refitted(kept):
            losses.append(1 - kept.value / gasjax.value(case, hedges=False).value)
    return f"{len(losses)} of {len(cases)}", f"{max(losses):.2%}"


def limits():
    cases = {
        "A most for each month's withdrawals": [test_limits.OUT],
        "That, and one for injections": [test_limits.OUT, test_limits.IN],
        "A cap on cycles": [test_limits.CYCLES],
        "That, and a most for each month's injections": [test_limits.CYCLES, test_limits.IN],
        "That, with a lower most": [test_limits.CYCLES, test_limits.IN | {"max": 14}],
        "A least for each month's withdrawals": [test_limits.LEAST],
    }
    rows = []
    for name, own in cases.items():
        case = test_limits.limited(*own)
        result = gasjax.value(case, hedges=False)
        rows.append([name, f"{test_limits.on_the_lattice(case):.3f}", shown(result)])
    show("lattice", "Limits on totals", ["Limits", "Lattice", "gasjax"], rows)


def references():
    rows = []
    for path in sorted((EXAMPLES / "reference").glob("*.toml")):
        case = gasjax.load_case(path)
        value = shown(gasjax.value(case, hedges=False)) if case.model else ""
        rows.append([path.stem, f"{gasjax.intrinsic(case).intrinsic:,.2f}", value])
    show("references", "Other libraries' cases", ["Case", "Intrinsic", "Value"], rows)


def seeds():
    """How far one month's position moves from seed to seed, as a share of the capacity."""
    rows = []
    for name, model in ("desk", {}), ("gasterra", {"model": {"kind": "desk"}}):
        case = gasjax.load_case(EXAMPLES / f"{name}.toml").replace(**model)
        results = [gasjax.value(case, seed=seed) for seed in range(3)]
        hedges = np.array([list(result.hedge.values()) for result in results])
        capacity = results[0].value / results[0].per_unit["value"]
        share = np.ptp(hedges, axis=0).max() / capacity
        rows.append([name, f"{share:.1%}"])
    show("seeds", "The hedge over three seeds", ["Example", "Widest range"], rows)


if __name__ == "__main__":
    parts = gaps, other_gaps, interpolated, kept_policy, limits, references, seeds, rough.figures
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
