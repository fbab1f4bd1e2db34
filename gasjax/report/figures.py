"""The figures that `value` gives."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gasjax.case.build import model_at
from gasjax.contract.cash import cost_keys
from gasjax.contract.lease import Lease, by_month
from gasjax.engine.estimate import Estimate
from gasjax.engine.evaluation import Evaluation
from gasjax.engine.gamma import Gamma
from gasjax.engine.job import Recipe
from gasjax.engine.operation import Operation
from gasjax.engine.outlook import Doubt, Outlook
from gasjax.engine.triggers import todays_triggers, with_state_held
from gasjax.engine.valuation import fit_job, option_fit, with_every_hedge
from gasjax.hedging.basis import basis_tickets
from gasjax.hedging.margin import Margin
from gasjax.hedging.tickets import described
from gasjax.plans.exact import Schedule
from gasjax.plans.rolling import mean_rolling_gain
from gasjax.report.bid import Bid
from gasjax.report.result import Result, records, with_error
from gasjax.stages.greeks import Inputs, by_name
from gasjax.stages.hedge import HEDGES
from gasjax.stages.policy import DecisionRule


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Figures(Result):
    """The members of a `Valuation`. Its page is drawn from these."""

    value: float
    """The mean discounted cash of the policy, on fresh paths."""
    standard_error: float
    """The standard error of the value, from the fresh paths."""
    intrinsic: float
    """What today's futures can lock in."""
    shape: float
    """The part of the extrinsic value that a smooth daily curve adds."""
    locked_in: float
    """What the intrinsic plan nets, after the bid-ask on its futures."""
    _operation: Operation
    _schedule: Schedule
    _bid: Bid
    _bound: Estimate | None = None
    _greeks: Inputs | None = None
    _withheld: tuple[str, ...] = ()
    """The parameters whose derivatives a bump denied."""
    _terms: dict[str, Estimate] | None = None
    _gamma: Gamma | None = None
    _doubt: Doubt = Doubt()  # noqa: RUF009 (a tuple)
    _recipe: Recipe | None = None
    """What the members that are worked out late are made from. Given paths have none."""
    _rule: DecisionRule | None = None
    """The policy. One result among many lets it go, and fits it again if that is needed."""
    _given_model: str | None = None
    """The name of a model that took the place of the case's."""

    @property
    def _lease(self) -> Lease:
        return self._operation.lease

    @property
    def _evaluation(self) -> Evaluation:
        return self._operation.evaluation

    @property
    def _policy(self) -> DecisionRule:
        assert self._recipe
        return self._rule or fit_job(self._recipe.job().asking(hedges=False)).policy

    @functools.cached_property
    def _every_hedge(self) -> Evaluation:
        """The evaluation with the paper's two hedges, which a desk never reads."""
        evaluation = self._evaluation
        if not self._recipe or len(evaluation.positions) in (0, len(HEDGES)):
            return evaluation
        return with_every_hedge(self._recipe.job(), self._policy, evaluation)

    @functools.cached_property
    def _own_fit(self) -> Operation:
        """The operation, with every day's values fitted to today's prices."""
        if not (self._recipe and self._recipe.kept):
            return self._operation
        policy = fit_job(self._recipe.job().keeping(None).asking(hedges=False)).policy
        average = np.asarray(policy.average, float)[: len(self._operation.average)]
        return replace(self._operation, average=average)

    @functools.cached_property
    def _options(self) -> pd.DataFrame | None:
        quoted = self._lease.timeline.market.option_years.any()
        return option_fit(self._recipe.job()) if self._recipe and quoted else None

    @property
    def off_curve(self) -> float:
        """The part of the value that comes from mean spot differing from the curve."""
        return self._operation.summaries.off_curve.mean

    @property
    def extrinsic(self) -> float:
        """The value less what today's curve locks in."""
        return self.value - self.intrinsic

    @property
    def hedge_cost(self) -> float | None:
        """The mean bid-ask that the tickets would pay. `value` is before it."""
        return hedged.cost if (hedged := self._operation.summaries.hedged) else None

    @property
    def fixed_cost(self) -> float:
        """The contract's monthly charges that are left, discounted. `value` is before them."""
        return self._bid.fixed_cost

    @property
    def net_value(self) -> float:
        """The value less `fixed_cost`, and less `hedge_cost` if hedges were asked for."""
        return self.value - (self.hedge_cost or 0) - self.fixed_cost

    @property
    def per_unit(self) -> dict[str, float]:
        """Each amount for a unit of capacity, or for a unit of the most that a swing delivers."""
        names = "value", "intrinsic", "extrinsic", "hedge_cost", "fixed_cost", "net_value"
        band = dict(zip(("band_low", "band_high"), self.band or (), strict=False))
        return self._bid.per_unit({name: getattr(self, name) for name in names} | band)

    @property
    def break_even(self) -> dict[str, dict[str, float]]:
        """The further fee that leaves nothing: on average, as `mean`, and at the range's `low` end.

        Each has the fee's `total` today, and that `per_unit`, `per_month` and `per_unit_per_month`.
        """
        low = {"low": self._bid.fee(self.band[0] - self.fixed_cost)} if self.band else {}
        return {"mean": self._bid.fee(self.net_value)} | low

    @property
    def lock_in(self) -> bool:
        """Whether hedging costs so much that it is better to lock in the intrinsic plan."""
        dealing, fees = self._operation.dealing, self._evaluation.fees.mean()
        if not (dealing.widest and self.hedge):
            return False
        # Tickets cost less than all orders would at the widest bid-ask, which is known already.
        if fees and self.value - fees * dealing.widest / dealing.nearest > self.locked_in:
            return False
        return self.net_value + self.fixed_cost < self.locked_in

    @property
    def hedged_wealth(self) -> pd.Series | None:
        """The discounted profit on each fresh path under the tickets, after their bid-ask."""
        hedged = self._operation.summaries.hedged
        return pd.Series(hedged.wealth, name="tickets").rename_axis("path") if hedged else None

    @functools.cached_property
    def parts(self) -> dict[str, float] | None:
        """The parts that sum to `net_value`, under the desk model with hedges.

        Under limits on totals there is no `rolling`, and `rest` includes it.
        """
        recipe = self._recipe
        if not (recipe and recipe.model.splits_rolling and recipe.request.hedges):
            return None
        parts = {"intrinsic": self.intrinsic, "shape": self.shape}
        if not self._lease.terms.totals:  # with them, rolling would take longer than the valuation
            parts["rolling"] = mean_rolling_gain(recipe.job(), self._schedule)
        rest = self.value - sum(parts.values())
        fixed = {"fixed": -self.fixed_cost} if self.fixed_cost else {}
        return parts | {"rest": rest, "hedging": 0.0 - (self.hedge_cost or 0)} | fixed

    @functools.cached_property
    def band(self) -> tuple[float, float] | None:
        """The 90% range of the profit under the tickets, before `fixed_cost`."""
        if not (hedged := self._operation.summaries.hedged):
            return None
        return Outlook.of(hedged.wealth, self.intrinsic, self._doubt).band

    @functools.cached_property
    def _profits(self) -> np.ndarray | None:
        """Equally likely profits under the tickets, after `fixed_cost`, as widened for `band`."""
        if not (hedged := self._operation.summaries.hedged):
            return None
        return Outlook.of(hedged.wealth, self.intrinsic, self._doubt).wealth - self.fixed_cost

    @property
    def loss_chance(self) -> float | None:
        """The chance that the hedged profit is below 0 after `fixed_cost`, by the law of `band`."""
        return None if self._profits is None else float(np.mean(self._profits < 0))

    @property
    def by_year(self) -> pd.DataFrame:
        """The `intrinsic` value and the `value` of each year of the contract, by its first day.

        Gas that is carried into the next year is a cost of the one and a gain of the other.
        """
        lease = self._lease
        assert self.case
        start = pd.Timestamp(self.case.contract.start)
        count = lease.dates[-1].year - start.year + 1
        firsts = pd.DatetimeIndex([start + pd.DateOffset(years=n) for n in range(count)])
        year = (firsts.searchsorted(lease.terms.days, "right") - 1).clip(0)
        daily = {"intrinsic": self._schedule.cash, "value": self._operation.summaries.daily_value}
        return pd.DataFrame(daily).groupby(firsts[year].strftime("%Y-%m-%d").rename("from")).sum()

    @property
    def cash_flow(self) -> pd.DataFrame:
        """The cash from gas by month of payment: its `mean`, and its `5%` and `95%` points.

        It is after fees and the fixed cost, is not discounted, and has no futures in it.
        """
        return self._operation.summaries.cash_flow

    @property
    def margin(self) -> dict[str, float] | None:
        """The worst running loss on the hedge's futures: its `mean`, and its `95%` point."""
        worst = self._evaluation.margins
        if worst is None:
            return None
        return Margin.of(worst * self._doubt.factors(len(worst))).to_dict()

    @property
    def volatilities(self) -> pd.DataFrame | None:
        """Each option's volatility: as implied, under the model's parameters, and as fitted."""
        if self._options is None or not self.vega:
            return self._options
        return self._options.assign(vega=list(self.vega.values()))

    @property
    def upper_bound(self) -> float | None:
        """The most that any policy can earn under the model, with `upper_bound=True`."""
        return self._bound.mean if self._bound else None

    @property
    def gap(self) -> float | None:
        """How much more the best policy could earn, as a fraction of the value."""
        if self._bound is None:
            return None
        return (self._bound.mean - self.value) / abs(self.value) if self.value else 0.0

    @property
    def wealth(self) -> pd.DataFrame:
        """The discounted profit on each fresh path, unhedged and under each hedge."""
        return pd.DataFrame(self._every_hedge.wealth).rename_axis("path")

    @property
    def std(self) -> dict[str, float]:
        """The standard deviation of each column of `wealth`."""
        return {name: float(paths.std(ddof=1)) for name, paths in self._every_hedge.wealth.items()}

    @property
    def positions(self) -> pd.DataFrame:
        """Today's futures position in each month under each hedge, long positive."""
        return self._operation.positions(self._every_hedge.positions)

    @property
    def hedge(self) -> dict[str, float]:
        """Today's position under the `pathwise` hedge."""
        return _by_key(self._operation.positions(self._evaluation.positions).get("pathwise", {}))

    @property
    def lots(self) -> dict[str, int]:
        """The `hedge` to the nearest whole lot, without the months that come to none."""
        hub = self._lease.timeline.hub
        found = {
            m: round(volume / hub.lot_size(np.datetime64(m))) for m, volume in self.hedge.items()
        }
        return {month: lots for month, lots in found.items() if lots}

    @property
    def hedge_errors(self) -> dict[str, float]:
        """The standard error of each month of `hedge`, for the policy that was fitted."""
        covariance = self._operation.hedge_covariance
        if covariance is None:
            return {}
        errors = {"errors": np.sqrt(np.diag(covariance).clip(0))}
        return _by_key(self._operation.positions(errors)["errors"])

    @property
    def tickets(self) -> list[dict[str, Any]]:
        """The futures that a new book would deal today, which are the part of `hedge` that pays.

        Each has a `product`, `side`, `lots`, `volume` and `price`.
        """
        curve = self._lease.timeline.market.curve
        return [described(ticket, curve) for ticket in self._operation.tickets]

    @property
    def basis_delta(self) -> dict[str, float] | None:
        """At a location, the change in value for one unit of each month's basis."""
        found = self._operation.basis_delta
        return None if found is None else _by_key(found)

    @property
    def basis_tickets(self) -> list[dict[str, Any]]:
        """At a location, the basis swaps that offset `basis_delta`, with the keys of `tickets`."""
        lease, delta = self._lease, self._operation.basis_delta
        timeline = lease.timeline
        if delta is None or timeline.basis is None or self.case is None:
            return []
        prices = by_month(lease.by_day(basis=timeline.basis)).mean()["basis"].round(8)
        quoted, _ = timeline.timing.price_dates(timeline.hub, timeline.days[:1])
        swaps = timeline.hub.of_swaps(str(self.case.market.location))
        prompt = str(timeline.hub.prompt(quoted)[0])
        return basis_tickets(delta, _by_key(prices), swaps, prompt, self._bid.capacity)

    @functools.cached_property
    def today(self) -> dict[str, Any]:
        """The action, its volume, and the spot prices at which that decision changes."""
        if self._recipe:
            # Today's cash price may move the state of the case's own model.
            own = self.case and not self._given_model
            opened = functools.partial(model_at, self.case) if self.case and own else None
            spot = float(self._evaluation.sample.spot[0, 0])
            triggers = todays_triggers(self._recipe.job(), self._policy, spot, opened)
        else:
            call = self._operation.place.executor()
            triggers = with_state_held(call, self._lease, self._operation.average)
        return self._operation.today(triggers)

    @property
    def monthly(self) -> pd.DataFrame:
        """Mean gross purchases and sales with their average prices, and mean spot."""
        return self._operation.summaries.monthly

    @property
    def inventory(self) -> pd.DataFrame:
        """Quantiles of each day's closing inventory."""
        return self._operation.summaries.inventory

    @property
    def spot(self) -> pd.DataFrame:
        """Quantiles of each day's spot."""
        return self._operation.summaries.spot

    @property
    def guards(self) -> dict[str, float]:
        """The share of simulated days on which each of the model's floors and caps binds."""
        return self._operation.summaries.guards

    def triggers(self, inventories: Sequence[float] | None = None) -> pd.DataFrame:
        """The spot prices that start injection and withdrawal, by day and opening inventory.

        Each holds the model's state at its average, as if spot could move alone. Those of `today`
        let the state follow spot, and lie further out. Limits on totals are taken as used up as
        far as on the median path.

        Args:
            inventories: Opening volumes; by default each tenth of the capacity.

        Returns:
            `inject_below` and `withdraw_above`. An infinite one is a move that is forced or
            impossible. Inventories that no schedule reaches are left out.
        """
        terms = self._lease.terms
        tenths = terms.capacity - terms.span + np.arange(11) * terms.span / 10
        wanted = tenths if inventories is None else np.atleast_1d(np.asarray(inventories, float))
        return self._own_fit.triggers_at(wanted)

    @functools.cached_property
    def greeks(self) -> pd.DataFrame | None:
        """Each month's delta, spot's, the sensitivities and the terms, with their errors."""
        if self._greeks is None:
            return None
        deltas = dict(
            zip(self._lease.timeline.exposed.astype(str), self._greeks.curve, strict=True)
        )
        costs = cost_keys(self.case.contract) if self.case else {}
        vegas = {f"market.volatilities.{month}": row for month, row in self._vegas().items()}
        rows = deltas | {"spot": self._greeks.spot} | by_name(self._greeks, costs) | vegas
        rows |= {f"terms.{name}": np.array(row) for name, row in (self._terms or {}).items()}
        table = pd.DataFrame(list(rows.values()), list(rows), ["derivative", "standard_error"])
        table = table.drop(index=list(self._withheld), errors="ignore")
        table.attrs["unlike"] = True
        return table.rename_axis("input")

    @property
    def delta(self) -> dict[str, float] | None:
        """The change in value for one unit of each month's price."""
        months = len(self._lease.timeline.exposed)
        return None if self.greeks is None else _by_key(self.greeks["derivative"].iloc[:months])

    @property
    def gamma(self) -> pd.DataFrame | None:
        """The change in each month's delta for one unit of each month's price, if asked for."""
        return self._by_months(self._gamma.mean) if self._gamma else None

    @property
    def gamma_errors(self) -> pd.DataFrame | None:
        """The error of each entry of `gamma`, from the paths and from the policy's own flaws."""
        return self._by_months(self._gamma.error) if self._gamma else None

    def _by_months(self, table: np.ndarray) -> pd.DataFrame:
        months = pd.Index(self._lease.timeline.exposed.astype(str), name="month")
        return pd.DataFrame(table, months, months.rename(None))

    def _vegas(self) -> dict[str, np.ndarray]:
        timeline, greeks = self._lease.timeline, self._greeks
        quoted = np.flatnonzero(timeline.market.option_years)
        return {str(timeline.months[m]): greeks.volatility[m] for m in quoted} if greeks else {}

    @property
    def vega(self) -> dict[str, float] | None:
        """The change in value for one unit, or 100 points, of each implied volatility in use."""
        return {month: float(row[0]) for month, row in self._vegas().items()} or None

    @property
    def spot_delta(self) -> float | None:
        """The change in value for one unit of today's cash price."""
        return None if self._greeks is None else float(self._greeks.spot[0])

    @property
    def sensitivities(self) -> dict[str, float] | None:
        """The change in value for one unit of each parameter, the interest rate and each cost."""
        if self.greeks is None:
            return None
        rows = slice(len(self._lease.timeline.exposed) + 1, -len(self._terms or ()) or None)
        return _by_key(self.greeks["derivative"].iloc[rows])

    @property
    def terms(self) -> dict[str, float] | None:
        """The value of one more unit of `capacity`, `injection_rate` and `withdrawal_rate`.

        Gates, ratchet rows and limits grow with the capacity. A swing has its daily and total
        amounts instead. The errors are in `greeks`.
        """
        return {name: found.mean for name, found in self._terms.items()} if self._terms else None

    def _risk(self) -> pd.DataFrame:
        table = {"mean": self.wealth.mean(), "std": self.wealth.std()}
        quantiles = {
            f"{share:.0%}": self.wealth.quantile(share) for share in (0.01, 0.05, 0.5, 0.95)
        }
        return pd.DataFrame(table | quantiles).rename_axis("hedge")

    def _brief(self) -> str:
        return f"Value {with_error(self.value, self.standard_error)}"

    def _content(self) -> dict[str, Any]:
        names = (
            "value",
            "standard_error",
            "intrinsic",
            "extrinsic",
            "shape",
            "off_curve",
            "hedge_cost",
            "fixed_cost",
            "net_value",
            "per_unit",
            "break_even",
            "locked_in",
            "lock_in",
            "std",
            "hedge",
            "hedge_errors",
            "lots",
            "tickets",
            "margin",
            "loss_chance",
            "today",
            "guards",
        )
        content = {name: getattr(self, name) for name in names}
        content |= {
            "evaluation_paths": len(self._evaluation.payoffs),
            "wealth": self._risk().to_dict("index"),
            "hedges": self.positions.to_dict(),
            "cash_flow": self.cash_flow.to_dict("index"),
            "by_year": self.by_year.to_dict("index"),
            "monthly": records(self.monthly),
            "inventory": records(self.inventory[self.inventory.index.shift(1, "D").day == 1]),
        }
        content |= {name: found for name in ("band", "parts") if (found := getattr(self, name))}
        if self.basis_delta is not None:
            content |= {"basis_delta": self.basis_delta, "basis_tickets": self.basis_tickets}
        if self.volatilities is not None:
            content["volatilities"] = self.volatilities.to_dict("index")
        if self._bound:
            content |= {
                "upper_bound": self.upper_bound,
                "gap": self.gap,
                "upper_bound_error": self._bound.error,
            }
            content["upper_bound_exact"] = self._lease.for_bound.exact
        if self.greeks is not None:
            greeks = "delta", "spot_delta", "sensitivities", "terms"
            content |= {name: getattr(self, name) for name in greeks}
            content |= {"vega": self.vega} if self.vega else {}
            content["greek_errors"] = self.greeks["standard_error"]
        if self.gamma is not None and self.gamma_errors is not None:
            content["gamma"] = self.gamma.to_dict()
            content["gamma_errors"] = self.gamma_errors.to_dict()
        return content


def _by_key(series: pd.Series) -> dict[str, float]:
    return {str(key): float(value) + 0.0 for key, value in series.items()}
