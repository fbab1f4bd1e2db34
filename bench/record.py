"""The desk model's record on real prices: `make record`. It prints the tables of docs/record.md."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import gasjax
from bench.data import gasterra
from bench.table import show
from bench.walk import HISTORIES, fitted, kept, released_fits, year_of_leases
from gasjax.models.desk.table import NEWEST

LATER = {"henry": list(range(2014, 2020)), "ttf": list(range(2017, 2021))}
CRISIS = [2021, 2022]
RIVALS = {"henry": "released", "ttf": "spread"}
NAMES = {"desk": "`desk`", "released": "`desk` as released", "spread": "`spread`"}
STARTS = {3: range(1, 13), 6: range(1, 13, 2), 12: range(2, 13, 2)}
"""The months in which leases of each length start. The longer ones overlap most."""
FEW_STARTS = {3: (1, 7), 6: (10,), 12: (4,)}
SPIKE = pd.Timestamp("2018-03-02")
RESAMPLES = 2000


def model_for(name, hub, year):
    if name == "released":
        return released_fits(hub, LATER[hub])[year]
    if name == "preset":
        return {"kind": "desk", "preset": NEWEST[hub]}
    return fitted(name, hub, year)


def leases(name, hub, year):
    def run():
        starts = FEW_STARTS if name == "preset" else STARTS
        return year_of_leases(hub, year, model_for(name, hub, year), starts)

    return kept(f"leases-{name}-{hub}-{year}", run)


def at_hub(hub):
    """Every lease of one hub. Each hub has a process, and a core, of its own."""
    if hasattr(os, "sched_setaffinity") and len(cores := sorted(os.sched_getaffinity(0))) > 1:
        os.sched_setaffinity(0, cores[list(LATER).index(hub) :: len(LATER)])
    years = LATER[hub] + CRISIS * (hub == "ttf")
    runs = [(name, year) for name in ("desk", RIVALS[hub]) for year in years]
    runs += [("preset", year) for year in LATER[hub]]
    table = pd.concat([leases(name, hub, year).assign(model=name) for name, year in runs])
    table = table.assign(
        hub=hub,
        predicted=table["value"] - table["predicted_hedge_cost"] - table["intrinsic"],
        earned=table["wealth_hedged"] - table["intrinsic"],
        inside=table["wealth_hedged"].between(table["band_low"], table["band_high"]),
    )
    # The auctions take about as long as the leases that TTF has more of.
    return table, kept("auctions", auctions) if hub == "henry" else None


def ratio(leases, above="earned", below="predicted"):
    """With its standard error, from resampling whole years, since the leases overlap."""
    years = leases.groupby("year")[[above, below]].sum().to_numpy()
    found = f"{years[:, 0].sum() / years[:, 1].sum():.2f}"
    if len(years) < 3 or not years[:, 1].all():
        return found
    sums = np.random.default_rng(0).choice(years, (RESAMPLES, len(years))).sum(axis=1)
    return f"{found} ± {np.std(sums[:, 0] / sums[:, 1]):.2f}"


def scores(leases):
    rolled = leases.dropna(subset="rolling_paid")
    rolling = ratio(rolled, "rolling_predicted", "rolling_paid") if len(rolled) else ""
    return (
        len(leases),
        ratio(leases),
        rolling,
        f"{leases['inside'].mean():.0%}",
        f"{leases['crps'].mean():,.2f}",
    )


SCORES = "Count", "Extrinsic ratio", "Rolling, predicted over paid", "In the band", "CRPS"


def show_periods(name, title, table, periods):
    rows = [
        [period, unit, NAMES[model], *scores(group)]
        for period, years in periods.items()
        for (unit, model), group in table[table["year"].isin(years)].groupby(["unit", "model"])
        if model != "preset"
    ]
    show(name, title, ("Leases", "Unit", "Model", *SCORES), rows)


def auctions():
    """A preset is given the level of volatility that the fit of the years before ends on."""
    history, rows = HISTORIES["ttf"](), []
    for auction, case in gasterra(history):
        day = pd.Timestamp(auction.auction_date)
        first, last = day - pd.DateOffset(years=10), day - pd.Timedelta(days=1)
        model = gasjax.calibrate(history, "desk", start=first, end=last).model
        case = case.replace(model=None)
        own = gasjax.value(case.replace(model=model), paths=1000)
        preset = case.replace(model={"kind": "desk", "preset": NEWEST["ttf"]})
        scale = prompt_volatility(case.replace(model=model)) / prompt_volatility(preset)
        level = {key: scale * model["level"][key] for key in ("today", "usual")}
        shipped = gasjax.value(preset.replace(model={"level": level}), paths=1000, hedges=False)
        figures = auction.paid_eur_per_unit, own.intrinsic, own.value, shipped.value
        cells = [f"{x:.2f}" for x in (*figures, shipped.extrinsic / own.extrinsic)]
        rows.append(
            [auction.auction_date, *cells[:3], "{:.2f} to {:.2f}".format(*own.band), *cells[3:]]
        )
    return rows


def prompt_volatility(case):
    """The root of the prompt's mean variance over a year, at the level 1."""
    loadings = gasjax.model_of(case).futures.loadings(np.arange(12) / 12, 1 / 24)
    return float(np.sqrt(np.mean(sum(np.asarray(each) ** 2 for each in loadings))))


def main():
    began, context = time.perf_counter(), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(len(LATER), context) as pool:
        (henry, sold), (ttf, _) = pool.map(at_hub, LATER)
    show_periods("henry", "Henry Hub", henry, {"2014-2019": LATER["henry"]})
    periods = {"2017-2020": LATER["ttf"]} | {str(year): [year] for year in CRISIS}
    show_periods("ttf", "TTF", ttf, periods)
    start = pd.to_datetime(ttf["start"])
    through = (start <= SPIKE) & (start + pd.to_timedelta(30.4 * ttf["months"], "D") > SPIKE)
    apart = {"With it": ttf[through], "Without it": ttf[~through & (ttf["year"] < CRISIS[0])]}
    rows = [
        [name, unit, NAMES[model], len(group), group["earned"].mean(), group["crps"].mean()]
        for name, table in apart.items()
        for (unit, model), group in table.query("model != 'preset'").groupby(["unit", "model"])
    ]
    header = "Leases", "Unit", "Model", "Count", "Mean earned", "CRPS"
    show("spike", "TTF, with and without the spike of March 2018", header, rows)
    shipped = pd.concat([henry, ttf]).query("model == 'preset'").groupby(["hub", "unit"])
    rows = [[f"`{NEWEST[hub]}`", unit, *scores(group)] for (hub, unit), group in shipped]
    show("presets", "The presets as shipped", ("Preset", "Unit", *SCORES), rows)
    header = (
        "Auction",
        "Paid",
        "Intrinsic",
        "Value",
        "90% band",
        "Preset",
        "Its extrinsic, over the fit's",
    )
    show("auctions", "GasTerra's unit, in EUR", header, sold)
    print(f"It took {(time.perf_counter() - began) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
