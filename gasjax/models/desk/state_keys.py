"""How the `[model]` table stores the law of cash, its state, and its forecast of a morning.

All of it is in shares of the day's forward, and in NumPy, since a case is checked without a device.
"""

import datetime as dt
import math
from typing import Any

import numpy as np

from gasjax.arrays import Numbers
from gasjax.market.days import DAY, TRADING_DAYS
from gasjax.models.desk.basis import Basis
from gasjax.models.desk.cash import CashDay, CashLaw, CashState, Forecast
from gasjax.models.desk.futures import season
from gasjax.models.desk.spikes import SPIKE_FROM, Spikes
from gasjax.models.table import floats

MOST_FORETOLD = 0.8
"""The most that the futures' foretold move may be of the passing part of a surprise."""


def law_of(table: dict[str, Any]) -> CashLaw:
    """The law of a filled table that has a filter."""
    spikes = Spikes(**floats(table["spikes"])) if table.get("spikes") else None
    return CashLaw(Basis(**floats(table["spot"])), spikes, float(table["filter"]["basis_reaction"]))


def _taken_for_spike(law: CashLaw, basis: float) -> float:
    """The part of today's basis that `DeskModel` takes for a spike. The keys correct that guess."""
    return max(basis - SPIKE_FROM, 0.0) if law.spikes else 0.0


def state_of(table: dict[str, Any], basis: float) -> CashState:
    """The state that a table holds, on a day that had this basis."""
    law = law_of(table)
    guess = _taken_for_spike(law, basis)
    lasting = law.spot.slow_today + law.spot.slow_share * (basis - guess)
    balance = table["filter"].get("balance", 0.0)
    return CashState(
        basis=basis,
        slow=lasting - balance,
        spike=law.spikes.today + guess if law.spikes else None,
        cluster=math.log(law.spot.today),
        surprise=0.0,
        usual=math.log(law.spot.usual),
        balance=balance,
    )


def keys_of(law: CashLaw, state: CashState) -> dict[str, Any]:
    """The keys that hold a state. It undoes `state_of`."""
    guess = _taken_for_spike(law, state.basis)
    lasting = state.slow + state.balance
    spot = {
        "today": math.exp(state.cluster),
        "usual": math.exp(state.usual),
        "slow_today": float(lasting - law.spot.slow_share * (state.basis - guess)),
        "surprise_today": 0.0,
    }
    spikes = {"spikes": {"today": float(state.spike - guess)}} if law.spikes else {}
    return spikes | {"spot": spot, "filter": {"balance": float(state.balance)}}


def year_fraction(date: dt.date) -> float:
    return date.timetuple().tm_yday * DAY


def prompt_deviation(table: dict[str, Any], time_of_year: Numbers, level: Numbers) -> Numbers:
    """The deviation of the prompt's return over one trading day, as the filter expects it."""
    own = table["filter"]
    seasonal = season(own["winter"], own["spring"], time_of_year)
    return own["volatility"] * seasonal * level / math.sqrt(TRADING_DAYS)


def morning_keys(
    law: CashLaw, state: CashState, date: dt.date, day: CashDay, forward: float
) -> dict[str, Any]:
    """The table `filter.morning`, which holds the law's forecast of one day's cash price.

    `forward` is the day's forward over the prompt's price.
    """
    expected, std, _, _, revising = law.forecast(state, day)
    return {
        "date": date,
        "forward": float(forward),
        "cash": float((1 + expected.basis) * forward),
        "std": float(std * forward),
        "slow": float(expected.slow + expected.balance - law.spot.slow_share * expected.basis),
        "revising": float(revising),
    } | ({"spike": float(expected.spike)} if law.spikes else {})


def _stored_forecast(table: dict[str, Any]) -> Forecast:
    """The forecast that `morning_keys` stored."""
    law = law_of(table)
    morning = table["filter"]["morning"]
    basis = morning["cash"] / morning["forward"] - 1
    expected = state_of(table, basis)._replace(
        slow=morning["slow"] + law.spot.slow_share * basis,
        balance=0.0,
        spike=morning.get("spike", 0.0) if law.spikes else None,
    )
    threshold = law.spikes.threshold_on(year_fraction(morning["date"])) if law.spikes else None
    std = morning["std"] / morning["forward"]
    return Forecast(expected, std, 1.0, threshold, morning.get("revising", 0.0))


def after_cash(table: dict[str, Any], cash: float, forward: float | None) -> dict[str, Any]:
    """The changes to a table once the cash price that it has forecast is seen.

    `cash` and the case's own `forward` for the day are each over the prompt's price.
    """
    law = law_of(table)
    morning = table["filter"]["morning"]
    state, _ = law.correct(_stored_forecast(table), cash / morning["forward"] - 1)
    # The filter's forward has the last settlement of a month that has expired, and the case's may
    # not. Their difference is no surprise, but it lasts only as far as cash bears it out.
    ratio = morning["forward"] / forward if forward else 1.0
    basis = (1 + state.basis) * ratio - 1
    spike = state.spike and state.spike * ratio
    lasting = (1 + state.slow + state.balance) * ratio - 1
    borne_out = 0.0, basis - (spike or 0), lasting - (ratio - 1)
    lasting = np.clip(lasting, min(borne_out), max(borne_out))
    on_cases_forward = state._replace(basis=basis, slow=lasting, spike=spike, balance=0.0)
    keys = keys_of(law, on_cases_forward)
    keys["spot"]["surprise_today"] = _foretelling(table, state.surprise, cash - morning["cash"])
    return keys


def _foretelling(table: dict[str, Any], surprise: float, noise: float) -> float:
    """The surprise, cut to where the futures' move that it foretells is only a part of it.

    After calm days a small change in cash is a large surprise. It would foretell a larger move
    than itself, and dearer gas would then be a reason to buy.
    """
    spot = law_of(table).spot
    own = table["filter"]
    overnight = prompt_deviation(
        table, year_fraction(own["morning"]["date"]), table["level"]["today"]
    )
    revising = own["morning"].get("revising", 0.0)
    lasting = revising + (1 - revising) * spot.slow_share
    lasts = spot.memory + lasting * (spot.slow_memory - spot.memory)
    foretold = abs(spot.correlation) * overnight
    most = MOST_FORETOLD * (1 - lasts) * abs(noise) / foretold if foretold else math.inf
    return float(np.clip(surprise, -most, most))
