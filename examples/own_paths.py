"""Paths that were simulated elsewhere, here in NumPy: log spot reverts to the curve."""

import numpy as np
import pandas as pd

import gasjax


def simulate(case, speed, volatility, paths):
    days = pd.date_range(case.market.date, case.storage.end, inclusive="left")
    months = days.where(days >= str(case.storage.start), str(case.storage.start)).strftime("%Y-%m")
    curve = np.array([case.market.curve[month] for month in months])
    fade, random = np.exp(-speed / 365), np.random.default_rng(1)
    std, logs = volatility * ((1 - fade**2) / (2 * speed)) ** 0.5, np.zeros((len(days), paths))
    for day in range(1, len(days)):
        logs[day] = fade * logs[day - 1] + random.normal(0, std, paths)
    variance = std**2 * (1 - fade ** (2 * np.arange(len(days)))) / (1 - fade**2)
    return curve[:, None] * np.exp(logs - variance[:, None] / 2)


if __name__ == "__main__":
    case = gasjax.paper_case()
    print(gasjax.value(case, model=gasjax.Scenarios(simulate(case, 12.0, 0.9, 10_000))))
