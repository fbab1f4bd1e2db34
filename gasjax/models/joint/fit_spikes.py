"""Spike days, and the seasons and laws of the jumps behind them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from gasjax.calibration.likelihood import Fit
from gasjax.calibration.pairs import Pairs
from gasjax.market.days import TRADING_DAYS

DEVIATIONS = 3
DECAY = 300.0
"""A year. The paper fixes it, as a daily series says little about so fast a decay."""
FEW_JUMPS = 5
SIDES = {"up": 1, "down": -1}


def spike_signs(pairs: Pairs) -> Int[np.ndarray, " day"]:
    """+1 or -1 where S/P - 1 is over three standard deviations from its mean, else 0."""
    excess = pairs.premium - pairs.premium.mean()
    return (np.sign(excess) * (abs(excess) > DEVIATIONS * excess.std(ddof=1))).astype(int)


@dataclass(frozen=True)
class SpikeFit:
    fit: Fit
    months: dict[str, list[int]]
    days_by_month: dict[str, Int[np.ndarray, " 12"]]

    def table(self, estimates: np.ndarray | None = None) -> dict[str, Any]:
        """The case file's `spikes` table."""
        rows = (self.fit.estimates if estimates is None else estimates).reshape(2, 3).tolist()
        sides = {
            side: dict(zip(("intensity", "mean", "std"), row, strict=True))
            | {"months": self.months[side]}
            for side, row in zip(SIDES, rows, strict=True)
        }
        return {"decay": DECAY, **sides}


def fit_spikes(pairs: Pairs) -> SpikeFit:
    """A run of spike days is one jump, as large as the run's farthest log S/P from the usual."""
    signs = spike_signs(pairs)
    logs = np.log1p(pairs.premium)
    excess = logs - logs[signs == 0].mean()
    years = len(signs) / TRADING_DAYS
    month = pairs.days.astype("M8[M]").astype(int) % 12
    estimates: list[float] = []
    variances: list[float] = []
    months = {}
    counts = {}
    warnings = []
    for side, sign in SIDES.items():
        runs = _runs(signs == sign)
        sizes = np.array([sign * (sign * excess[first:end]).max() for first, end in runs])
        count = len(sizes)
        std = float(sizes.std(ddof=1)) if count > 1 else 0.0
        estimates += [count / years, sizes.mean() if count else 0.0, std]
        variances += [count / years**2, std**2 / max(count, 1), std**2 / max(2 * count - 2, 1)]
        months[side] = sorted({int(month[first]) + 1 for first, _ in runs})
        counts[side] = np.bincount(month[signs == sign], minlength=12)
        if count < FEW_JUMPS:
            warnings.append(f"The window has {count} {side}ward spike(s), too few for a firm law.")
    names = tuple(
        f"spikes.{side}.{name}" for side in SIDES for name in ("intensity", "mean", "std")
    )
    covariance = np.diag(variances)
    fit = Fit(
        names, np.array(estimates), covariance, covariance, len(signs), warnings=tuple(warnings)
    )
    return SpikeFit(fit, months, counts)


def _runs(marked: Bool[np.ndarray, " day"]) -> list[list[int]]:
    """The first day of each run, and the day after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()
