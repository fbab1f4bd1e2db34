"""The value at risk and the margin on real prices: `python -m bench.risk`.

Each year has a fast and a slow lease from January to March, when most spikes come. They are
revalued daily under a model that was fitted to the years before.
"""

import sys

import numpy as np
import pandas as pd

from bench.record import FEW_STARTS, NAMES
from bench.table import show
from bench.walk import HISTORIES, fitted, kept, past_moves, runs, year_of_leases
from gasjax.hedging import risk
from gasjax.stages.hedge import PATHWISE
from gasjax.studies.backtest import Walk
from gasjax.studies.dealt import Targets, dealt, risk_by_day
from gasjax.studies.score import scored

YEARS = {"henry": range(2001, 2020), "ttf": range(2013, 2023)}
CHOSE_UNTIL = {"henry": 2013, "ttf": 2016}
"""The settings in gasjax/hedging/risk.py were chosen on the years up to these."""
SPIKE = 0.25
"""Cash that is this share above its median of the last ten trading days is a spike."""
AFTER = 31


def mornings(hub, year):
    """A row for each morning, with what it held and the profit that followed."""
    rows, past = [], past_moves(hub)
    for labels, start, run in runs(hub, year, fitted(hub, year), {3: [1]}, Walk(revalue=1)):
        ledger = scored(start, run, past, run.case.dealing).ledger
        record, _, errors, unhedged = run.ran
        orders = record.orders[:, PATHWISE]
        targets = Targets(run.lease, run.path.forwards[..., 0], orders, errors, unhedged)
        held = dealt(run.case.dealing, targets, past).held
        for day, following, asked in risk_by_day(targets, held, past):
            days = {"date": ledger.index[day], "profit": ledger["profit"].iloc[following]}
            rows.append(labels | days | asked._asdict())
    return pd.DataFrame(rows)


def by_both_rules(row):
    """The value at risk now, and by the linear rule of release 109a8f3 with its factor of 1.3."""
    past = past_moves(row.hub).until(np.datetime64(row.settled, "D"))
    scenarios = past.scenarios(row.delivery, row.prices, np.datetime64(row.prompt, "M"))
    surprise = past.surprises
    cash = surprise * risk.to_today(surprise) * abs(row.prices[0])
    own = row.unhedged
    volatility = np.roll(scenarios.volatility, -(len(cash) // 2))  # that rule took the day's own
    linear = scenarios.futures @ row.net + own.slopes.mean() * cash + own.vega * volatility
    now = risk.risk_of(scenarios, row.net, [own]).var
    return now, max(1.3 * np.quantile(-linear, risk.LEVEL), 0)


def after_a_spike(hub, dates):
    spot = HISTORIES[hub]().spot
    spikes = spot.index[spot > (1 + SPIKE) * spot.rolling(10).median().shift()]
    last = spikes[(spikes.searchsorted(dates, "right") - 1).clip(0)]
    return np.asarray((last <= dates) & (dates - last <= pd.Timedelta(days=AFTER)))


def all_mornings():
    tables = []
    for hub, years in YEARS.items():
        table = pd.concat(kept(f"risk-{hub}-{y}", lambda h=hub, y=y: mornings(h, y)) for y in years)
        dates = pd.DatetimeIndex(table["date"])
        spell = np.where(after_a_spike(hub, dates), "After a spike", "Calm")
        tables.append(table.assign(spell=spell, unseen=dates.year > CHOSE_UNTIL[hub]))
    return pd.concat(tables, ignore_index=True)


def quantile_score(days, rule):
    excess = -days["profit"] - days[rule]
    return (excess * (risk.LEVEL - (excess < 0))).mean()


def show_risk(table):
    table[["now", "release"]] = [by_both_rules(row) for row in table.itertuples()]
    rows = [
        [
            *(NAMES[hub], "Unseen" if unseen else "Chose the settings", spell, len(days)),
            *(f"{(-days['profit'] > days[rule]).mean():.1%}" for rule in ("now", "release")),
            f"{quantile_score(days, 'now') / quantile_score(days, 'release'):.2f}",
        ]
        for (hub, unseen, spell), days in table.groupby(["hub", "unseen", "spell"])
    ]
    header = (
        "Hub",
        "Years",
        "Spell",
        "Days",
        "Past the VaR",
        "By the linear rule",
        "Score, over its",
    )
    show("risk", "The value at risk", header, rows)


def margins(hub, year):
    return kept(
        f"margin-{hub}-{year}", lambda: year_of_leases(hub, year, fitted(hub, year), FEW_STARTS)
    )


def show_margin():
    rows = []
    for hub, years in YEARS.items():
        leases = pd.concat(margins(hub, year) for year in years)
        passed = leases["margin"] > leases["predicted_margin"]
        rows.append([NAMES[hub], f"{years[0]}-{years[-1]}", len(leases), f"{passed.mean():.1%}"])
    show("margin", "Margin", ("Hub", "Years", "Leases", "Past the 95% point"), rows)


if __name__ == "__main__":
    if "margin" not in sys.argv:
        show_risk(all_mornings())
    show_margin()
