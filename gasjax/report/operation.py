"""How the policy runs the lease, as tables."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.report.intrinsic import by_month, lease_days
from gasjax.valuation.lease import Lease
from gasjax.valuation.programs import Sample
from gasjax.valuation.triggers import trigger_prices

QUANTILES = {"5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95}
Average = Float[np.ndarray, "day level"]


def quantile_table(paths: Float[np.ndarray, "day path"], days: Any) -> pd.DataFrame:
    ordered = np.sort(paths, axis=1)
    places = [round(share * (paths.shape[1] - 1)) for share in QUANTILES.values()]
    table = pd.DataFrame(
        ordered[:, places].astype(float), pd.DatetimeIndex(days, name="date"), list(QUANTILES)
    )
    return table.assign(mean=paths.mean(axis=1, dtype=float))


def monthly_table(lease: Lease, sample: Sample) -> pd.DataFrame:
    """Mean gross volumes, the average prices that they get, and mean spot beside the curve."""
    bought, sold = (v.T for v in lease.cash.tariff().volumes(sample.move.T, sample.closing.T))
    paths = {
        "bought": bought,
        "paid": bought * sample.spot,
        "sold": sold,
        "earned": sold * sample.spot,
        "mean_spot": sample.spot,
    }
    means = {name: values.mean(axis=1, dtype=float) for name, values in paths.items()}
    means["curve"] = lease.timeline.market.daily()
    months = by_month(
        pd.DataFrame({k: v[lease.terms.lead :] for k, v in means.items()}, lease_days(lease))
    )
    sums = months.sum()
    volumes = sums[["bought", "sold"]].where(lambda volume: volume > 1e-6 * lease.unit)
    prices = {
        "buy_price": sums["paid"] / volumes["bought"],
        "sell_price": sums["earned"] / volumes["sold"],
    }
    table = months.mean()[["curve", "mean_spot"]].assign(**volumes.fillna(0), **prices)
    return table[["curve", "mean_spot", "bought", "buy_price", "sold", "sell_price"]]


def trigger_table(lease: Lease, average: Average, inventories: np.ndarray) -> pd.DataFrame:
    each_day = np.tile(inventories, (len(average), 1))
    below, above = (t[lease.terms.lead :].ravel() for t in trigger_prices(lease, average, each_day))
    index = pd.MultiIndex.from_product(
        [lease_days(lease), inventories], names=["date", "inventory"]
    )
    return pd.DataFrame({"inject_below": below, "withdraw_above": above}, index).dropna()


def todays_action(lease: Lease, sample: Sample, triggers: tuple[float, float]) -> dict[str, Any]:
    """The first path stands for all, as they are alike on the valuation date."""
    terms = lease.terms
    move = float(f"{sample.move[0, 0]:.6g}") if abs(sample.move[0, 0]) > 1e-6 * lease.unit else 0.0
    action = "inject" if move > 0 else "withdraw" if move < 0 else "idle"
    return {
        "date": str(terms.days[0]),
        "action": "wait" if terms.lead else action,
        "volume": abs(move),
        "spot": float(f"{sample.spot[0, 0]:.6g}"),
        "inject_below": triggers[0],
        "withdraw_above": triggers[1],
    }
