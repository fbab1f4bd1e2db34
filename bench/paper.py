"""Our version of the tables and comparison figures of Hénaff, Laachir and Russo (2013).

`make paper` writes them to bench/out; or name the parts to run. Most need real prices.
"""

import functools
import sys
from pathlib import Path

import pandas as pd

import gasjax
from bench.data import real_history
from bench.table import OUT, show
from gasjax.report import plots

UNITS, YEARS = ("fast", "slow"), range(2003, 2020)
PAPERS_YEARS = range(2003, 2013)
PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#", index_col=[0, 1])
history = functools.cache(real_history)


def published(unit, year, column):
    return PUBLISHED[column].get((unit, year), "")


def save(name, title, table):
    OUT.mkdir(exist_ok=True)
    plots.bars(title, "", table).savefig(OUT / f"{name}.png", dpi=130)


def values():
    """On the paper's own curves, with the preset."""
    for unit in UNITS:
        rows = []
        for year in PAPERS_YEARS:
            result = gasjax.value(gasjax.paper_case(unit, year))
            theirs = PUBLISHED.loc[unit, year]
            rows.append(
                [
                    *(year, result.intrinsic, theirs["intrinsic"], result.value, theirs["value"]),
                    f"{result.value / theirs['value'] - 1:+.0%}",
                    *(result.std["unhedged"], theirs["std_unhedged"]),
                    *(result.std["tangent"], theirs["std_hedged"], result.std["pathwise"]),
                ]
            )
        header = (
            *("Year", "Intrinsic", "Paper", "Value", "Paper", "Difference"),
            *("Std unhedged", "Paper", "Std `tangent`", "Paper", "Std `pathwise`"),
        )
        show(f"values_{unit}", f"Values, {unit} unit", header, rows)


def parameters():
    fit = gasjax.calibrate(
        history(), "return", start="1997-01-07", end="2007-03-31", keep_spikes=True
    )
    curve = gasjax.calibrate(history(), start="1997-01-07", end="2007-03-31", contracts=24)
    table = gasjax.paper_case().replace(model={"kind": "return"}).model.filled()
    rows = [
        [f"{part}.{key}", f"{ours.model[part][key]:.4g}", f"{theirs:.4g}"]
        for part, ours in (("futures", curve), ("spot", fit))
        for key, theirs in table[part].items()
    ]
    show("parameters", "Parameters", ["Parameter", "Ours", "Paper"], rows)
    spikes = gasjax.calibrate(history(), start="1997-01-07", end="2013-11-30").spike_days.T
    show("spike_days", "Spike days, 1997 to 2013", ["", *spikes], spikes.reset_index().to_numpy())


@functools.cache
def replayed(unit, kind, spikes, /):
    """With no defaults or keywords, since the cache would tell their spellings apart."""
    case = gasjax.paper_case(unit).replace(model={"kind": kind, "spikes": spikes})
    return gasjax.backtest(case, history(), YEARS).years


def backtest():
    ours = [
        "intrinsic",
        "value",
        "rolling_intrinsic",
        "wealth_unhedged",
        "wealth_tangent",
        "wealth_hedged",
    ]
    for unit in UNITS:
        printed = PUBLISHED.loc[unit, ["historical_intrinsic", "wealth"]]
        table = replayed(unit, "spread", False)[ours].join(printed)
        theirs = table.index.isin(PAPERS_YEARS)
        sums = {"2003-2012": table[theirs].sum(), "2013-2019": table[~theirs].sum(min_count=1)}
        table = pd.concat([table, pd.DataFrame(sums).T])
        header = (
            *("Lease", "Intrinsic", "Predicted", "Rolling", "Unhedged", "`tangent`", "`pathwise`"),
            *("Paper's intrinsic", "Paper's hedged"),
        )
        rows = table.astype(object).where(table.notna(), "").reset_index().to_numpy()
        show(f"backtest_{unit}", f"Backtest, {unit} unit", header, rows)


def comparisons():
    """The two spot models on history, and what spikes add to the value and to what was earned."""
    for unit in UNITS:
        kinds = {
            kind: replayed(unit, kind, False)["wealth_hedged"] for kind in ("return", "spread")
        }
        save(f"spot_models_{unit}", f"Hedged wealth on history, {unit} unit", pd.DataFrame(kinds))
    both = {
        "no spikes": replayed("fast", "spread", False),
        "spikes": replayed("fast", "spread", True),
    }
    for column, title in ("value", "Value"), ("wealth_hedged", "Hedged wealth on history"):
        table = pd.DataFrame({name: years[column] for name, years in both.items()})
        save(f"spikes_{column}", f"{title}, fast unit", table)
    rows = [
        [
            unit,
            kind,
            "yes" if spikes else "no",
            *replayed(unit, kind, spikes)[["value", "wealth_hedged"]].sum(),
        ]
        for unit, kind, spikes in (
            *((unit, kind, False) for unit in UNITS for kind in ("spread", "return")),
            ("fast", "spread", True),
        )
    ]
    header = "Unit", "Kind", "Spikes", "Predicted", "Hedged wealth"
    show("comparisons", "Kinds of model, summed over 2003 to 2019", header, rows)


def model_risk(years=PAPERS_YEARS):
    """At 1,000 paths, to save time."""
    rows = []
    for year in years:
        date, figures = f"{year}-03-31", []
        curve = history().futures.loc[f"{year}-03-24" : date].ffill().iloc[-1].dropna()
        lease = {"start": f"{year}-04-01", "end": f"{year + 1}-04-01"}
        market = {"date": date, "curve": curve, "spot": history().spot.asof(date)}
        for kind in "spread", "return":
            case = gasjax.paper_case().replace(storage=lease, market=market, model={"kind": kind})
            risk = gasjax.model_risk(case, history(), paths=1000)
            for name in "pi1", "pi2":
                figures += [100 * getattr(risk, name), published("fast", year, f"{name}_{kind}")]
        rows.append([year, *figures])
    header = [x for kind in ("spread", "return") for n in "12" for x in (f"π{n} `{kind}`", "Paper")]
    show("model_risk", "Model risk of the fast unit, in percent", ["Year", *header], rows)


def timing():
    """The recommended case, on the leases that chose its settings and on those that did not."""
    rows = []
    for unit in UNITS:
        case = gasjax.paper_case(unit).replace(model={"timing": "traded"})
        for years in range(2007, 2014), range(2014, 2020):
            result = gasjax.backtest(case, history(), years)
            totals, inside = result.totals, result.years["in_band"]
            rows.append(
                [
                    *(unit, f"{years[0]}-{years[-1]}", totals["intrinsic"]),
                    *(totals["value"], totals["wealth_hedged"]),
                    *(
                        f"{totals['extrinsic_ratio']:.2f}",
                        f"{inside.sum()} of {len(inside)}",
                    ),
                    *(totals["rolling_intrinsic"], totals["margin_over_rolling"]),
                ]
            )
            result.report(OUT / f"traded_{unit}_{years[0]}.html")
    header = (
        "Unit",
        "Leases",
        "Intrinsic",
        "Predicted",
        "Realised",
        "Extrinsic ratio",
        "In the 90% band",
        "Rolling",
        "Margin",
    )
    show("timing", "Traded timing", header, rows)


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    for part in values, parameters, backtest, comparisons, model_risk, timing:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
