"""The desk model's record on real prices: `make record`. It prints the tables of docs/record.md."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import gasjax
from bench.data import gasterra
from bench.table import show
from bench.walk import HISTORIES, fitted, kept, released_fits, year_of_books, year_of_leases
from gasjax.models.desk.table import NEWEST

SPANS = {
    "henry": (range(2000, 2007), range(2007, 2014), range(2014, 2020)),
    "ttf": (range(2017, 2021),),
}
APART = range(2013, 2017), range(2021, 2023)
"""TTF's years that chose the model, and its crisis. They are only in the table by span."""
NAMES = {"henry": "Henry Hub", "ttf": "TTF", "nbp": "NBP", "the": "THE", "psv": "PSV"}
STARTS = {3: range(1, 13), 6: (4, 10), 12: (4, 10)}
"""The months in which leases of each length start. The longer ones overlap most."""
FEW_STARTS = {3: (1, 7), 6: (10,), 12: (4,)}
RESAMPLES = 2000
CORES = 2


def work(kind, hub, years):
    """The rows of one span of years, of which each is kept as it is done."""

    def run(year):
        if kind == "preset":
            return year_of_leases(hub, year, {"kind": "desk", "preset": NEWEST[hub]}, FEW_STARTS)
        if kind == "older":
            return year_of_leases(hub, year, released_fits(hub, years)[year], STARTS)
        if kind == "book":
            # Daily valuations are slow, so a year has one quarter, and the quarters take turns.
            return year_of_books(hub, year, fitted(hub, year), {3: [1 + 3 * (year % 4)]})
        return year_of_leases(hub, year, fitted(hub, year), STARTS)

    table = pd.concat(kept(f"{kind}-{hub}-{year}", partial(run, year)) for year in years)
    return table.assign(
        kind=kind,
        span=f"{NAMES[hub]}, {years[0]}-{years[-1]}",
        predicted=table["value"] - table["predicted_hedge_cost"] - table["intrinsic"],
        earned=table["wealth_hedged"] - table["intrinsic"],
        summer=(table["month"] >= 4) & (table["month"] + table["months"] <= 12),
    )


def take_a_core(cores):
    """On a core of its own, a process's threads do not fight those of the other."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores.get())


def everything():
    """All leases, and the auctions."""
    spans = [(hub, years) for hub, own in SPANS.items() for years in own]
    pieces = [(kind, *span) for kind in ("today", "older", "book") for span in spans]
    pieces += [("today", "ttf", years) for years in APART]
    pieces += [("preset", hub, own[-1]) for hub, own in SPANS.items()]
    context = multiprocessing.get_context("spawn")
    cores = context.Queue()
    usable = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    for number in range(CORES):
        cores.put(usable[number::CORES] or usable)
    with ProcessPoolExecutor(CORES, context, take_a_core, (cores,)) as pool:
        tables = [pool.submit(work, *piece) for piece in pieces]
        sold = pool.submit(kept, "auctions", auctions)
        return pd.concat([table.result() for table in tables], ignore_index=True), sold.result()


def ratio(leases, above="earned", below="predicted"):
    """With its standard error, from resampling whole years, since the leases overlap."""
    years = leases.groupby("year")[[above, below]].sum().to_numpy()
    found = f"{years[:, 0].sum() / years[:, 1].sum():.2f}"
    if len(years) < 3 or not years[:, 1].all():
        return found
    sums = np.random.default_rng(0).choice(years, (RESAMPLES, len(years))).sum(axis=1)
    return f"{found} ± {np.std(sums[:, 0] / sums[:, 1]):.2f}"


def share(flags):
    return f"{flags.mean():.0%}"


def rolling(leases):
    return ratio(leases.dropna(subset="rolling_paid"), "rolling_predicted", "rolling_paid")


SCORES = {
    "Count": len,
    "Predicted": lambda leases: leases["predicted"].mean(),
    "Earned": lambda leases: leases["earned"].mean(),
    "Extrinsic ratio": ratio,
    "Rolling, predicted over paid": rolling,
    "Below the range": lambda leases: share(leases["wealth_hedged"] < leases["band_low"]),
    "Above it": lambda leases: share(leases["wealth_hedged"] > leases["band_high"]),
    "CRPS": lambda leases: f"{leases['crps'].mean():,.2f}",
}


def show_scores(name, title, table, labels, without=()):
    """A row of scores for each group of leases. `labels` has the headings of what groups them."""
    scores = {heading: score for heading, score in SCORES.items() if heading not in without}
    groups = table.groupby(list(labels.values()))
    rows = [[*keys, *(score(group) for score in scores.values())] for keys, group in groups]
    show(name, title, (*labels, *scores), rows)


def show_books(books, leases):
    """The leases that were revalued each day, beside the same leases under one policy."""
    same = leases.set_index(["hub", "unit", "start", "months"])["earned"].rename("one_policy")
    books = books.join(same, on=list(same.index.names))
    earnings, tickets = [], []
    for (hub, unit), group in books.groupby(["hub", "unit"]):
        own, every = (group[group["orders"] == orders] for orders in ("tickets", "all"))
        means = own[["predicted", "one_policy", "earned"]].mean()
        labels = NAMES[hub], unit
        earnings.append([*labels, len(own), *means, ratio(own), SCORES["Below the range"](own)])
        tickets.append(
            [
                *(*labels, every["hedge_cost"].sum(), own["hedge_cost"].sum()),
                *(own["predicted_hedge_cost"].sum(), every["earned"].sum(), own["earned"].sum()),
                f"{np.sqrt(own['squares'].sum() / every['squares'].sum()) - 1:+.1%}",
            ]
        )
    header = "Hub", "Storage", "Count", "Predicted", "Earned by one policy", "Earned, revalued"
    show("books", "Revalued daily", (*header, "Extrinsic ratio", "Below the range"), earnings)
    header = "Hub", "Storage", "Bid-ask on every order", "On tickets", "Predicted"
    more = "Earned with every order", "With tickets", "Daily deviation"
    show("tickets", "Tickets", (*header, *more), tickets)


def auctions():
    """A preset is given the level of volatility that the fit of the years before ends on."""
    history, rows = HISTORIES["ttf"](), []
    for auction, case in gasterra(history):
        day = pd.Timestamp(auction.auction_date)
        first, last = day - pd.DateOffset(years=10), day - pd.Timedelta(days=1)
        model = gasjax.calibrate(history, "desk", start=first, end=last).model
        case = case.replace(model=None)
        own = gasjax.value(case.replace(model=model), paths=500)
        preset = case.replace(model={"kind": "desk", "preset": NEWEST["ttf"]})
        scale = prompt_volatility(case.replace(model=model)) / prompt_volatility(preset)
        level = {key: scale * model["level"][key] for key in ("today", "usual")}
        shipped = gasjax.value(preset.replace(model={"level": level}), paths=500, hedges=False)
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
    began = time.perf_counter()
    table, sold = everything()
    table["place"] = table["hub"].map(NAMES)
    table["season"] = np.where(table["summer"], "April to November", "With winter")
    today, presets, books = (table[table["kind"] == kind] for kind in ("today", "preset", "book"))
    pooled = (table["hub"] != "ttf") | table["year"].isin(SPANS["ttf"][0])
    both = table[table["kind"].isin(["today", "older"]) & pooled]
    show_scores("spans", "By span", today, {"Leases": "span", "Storage": "unit"})
    by_hub = {"Hub": "place", "Storage": "unit"}
    show_scores("older", "Beside the older fit", both, by_hub | {"Fit": "kind"})
    usual, rolled = both[both["kind"] == "today"], ["Rolling, predicted over paid"]
    show_scores("seasons", "By season", usual, by_hub | {"Season": "season"}, without=rolled)
    show_scores("lengths", "By length", usual, by_hub | {"Months": "months"}, without=rolled)
    show_books(books, today)
    show_scores("presets", "The presets as shipped", presets, by_hub)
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
