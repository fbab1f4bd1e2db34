"""The last step of the desk model's filter: today's cash price, against what was expected."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from gasjax.calibration.desk.level import USUAL_DAYS
from gasjax.market.days import TRADING_DAYS
from gasjax.models.desk.basis import USUAL_SIZE
from gasjax.models.desk.spikes import (
    COLDEST,
    LARGEST_SURPRISE,
    SMALL_SPIKE,
    SOFTNESS,
    SPIKE_FROM,
    calmness,
)

MOST_FORETOLD = 0.8
"""The most that the futures' foretold move may be of the passing part of a surprise."""


def seen_state(
    table: dict[str, Any], cash: float, forward: float | None, day_of_year: int
) -> dict[str, dict[str, float]]:
    """The changes to a `[model]` table once today's cash price, over the prompt's, has been seen.

    It is plain arithmetic, since a case is checked without starting a device.
    """
    spot, morning, found = table["spot"], table["filter"]["morning"], {}
    noise, slow, spike = cash - morning["cash"], morning["slow"], 0.0
    # The filter's forward knows the months that have expired, and the case's may not. Their
    # difference is no surprise, and lasts.
    apart = morning["forward"] / forward - 1 if forward else 0
    if table.get("spikes"):
        surprise, sudden = _with_spike(table, noise / morning["forward"], day_of_year)
        # The model takes what a basis has beyond `SPIKE_FROM` for a spike, and these correct that.
        beyond = max(cash / (forward or morning["forward"]) - 1 - SPIKE_FROM, 0) / (1 + apart)
        spike = morning.get("spike", 0) + sudden
        found["spikes"] = {"today": (spike - beyond) * (1 + apart)}
        slow -= spot["slow_share"] * (sudden - beyond)
    elif morning["std"]:
        surprise = _surprise(noise / morning["std"], spot["tails"], spot["skew"])
    else:
        surprise = 0
    unusual = math.hypot(1, surprise) - USUAL_SIZE
    found["spot"] = {
        "today": spot["today"] ** spot["persistence"] * math.exp(spot["reaction"] * unusual),
        "usual": spot["usual"] ** (1 - 1 / USUAL_DAYS)
        * math.exp(table["filter"]["basis_reaction"] * unusual * calmness(spike)),
        "slow_today": slow * (1 + apart) + (1 - spot["slow_share"]) * apart,
        "surprise_today": _foretelling(table, surprise, noise, day_of_year),
    }
    return found


def _with_spike(table: dict[str, Any], noise: float, day_of_year: int) -> tuple[float, float]:
    """The surprise behind this noise, and the spike's part of it, as shares of the forward."""
    spot, spikes, morning = table["spot"], table["spikes"], table["filter"]["morning"]
    angle = 2 * math.pi * (day_of_year / 365 - COLDEST)
    threshold = spikes["threshold"] + spikes["season"] * (1 - math.cos(angle))
    std, kept = morning["std"] / morning["forward"], max(morning.get("spike", 0), 0)
    mean, deviation = _moments(spot["tails"], spot["skew"])

    def calm(surprise: float) -> float:
        return std * (math.sinh(spot["tails"] * surprise + spot["skew"]) - mean) / deviation

    def sudden(surprise: float) -> float:
        jump = _ramp(surprise - threshold, SOFTNESS) - _ramp(-threshold, math.hypot(1, SOFTNESS))
        growth = math.expm1(spikes["volatility"] * (surprise - spikes["volatility"] / 2))
        return spikes["size"] * jump + kept**2 / (kept + SMALL_SPIKE) * growth

    low, high = -float(LARGEST_SURPRISE), float(LARGEST_SURPRISE)
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if calm(middle) + sudden(middle) < noise else (low, middle)
    return low, noise - calm(low)


def _ramp(x: float, width: float) -> float:
    return x * NormalDist(0, width).cdf(x) + width * NormalDist().pdf(x / width)


def _moments(tails: float, skew: float) -> tuple[float, float]:
    """The mean and the standard deviation of sinh(tails N + skew)."""
    width = math.exp(tails**2)
    variance = math.expm1(tails**2) * (width * math.cosh(2 * skew) + 1) / 2
    return math.sqrt(width) * math.sinh(skew), math.sqrt(variance)


def _surprise(shock: float, tails: float, skew: float) -> float:
    """The standard normal that Johnson's SU law bends into this shock."""
    mean, deviation = _moments(tails, skew)
    return (math.asinh(shock * deviation + mean) - skew) / tails


def _foretelling(table: dict[str, Any], surprise: float, noise: float, day_of_year: int) -> float:
    """The surprise, cut to where the futures' move that it foretells is only a part of it.

    After calm days a small change in cash is a large surprise. It would foretell a larger move
    than itself, and dearer gas would then be a reason to buy.
    """
    spot, own = table["spot"], table["filter"]
    angle = 2 * math.pi * day_of_year / 365
    season = math.exp(own["winter"] * math.cos(angle) + own["spring"] * math.sin(angle))
    overnight = own["volatility"] * table["level"]["today"] * season / math.sqrt(TRADING_DAYS)
    lasts = spot["memory"] + spot["slow_share"] * (spot["slow_memory"] - spot["memory"])
    foretold = abs(spot["correlation"]) * overnight
    most = MOST_FORETOLD * (1 - lasts) * abs(noise) / foretold if foretold else math.inf
    return float(np.clip(surprise, -most, most))
