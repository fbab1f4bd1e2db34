"""The result of `calibrate`."""

import calendar
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy  # its parts load on first use, and `stats` takes a second
import tomli_w
from scipy.linalg import block_diag

from gasjax.calibration.fit import ModelFit
from gasjax.calibration.settings import Settings
from gasjax.case.case import FORMAT
from gasjax.files import PathLike, write_atomically
from gasjax.market.hubs import DEFAULT_HUB
from gasjax.models.base import PriceModel
from gasjax.models.table import ModelTable
from gasjax.report import plots
from gasjax.report.result import Drawings, Result, Sections, jsonable, records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ARCH_LAGS = 10


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calibration(Result):
    """A fitted model, with what is needed to defend it."""

    window: tuple[str, str]
    """The first and the last day of the prices."""
    checksum: str
    """SHA-256 of those dates and prices."""
    _fit: ModelFit
    _settings: Settings
    _table: ModelTable

    @property
    def model(self) -> dict[str, Any]:
        """The case file's `[model]` table."""
        return jsonable(self._fit.table) | self._table.model_dump(
            include={"location"}, exclude_none=True
        )

    @property
    def fitted(self) -> PriceModel:
        """The model with its estimates and its last state, to give to `value` as `model`."""
        return self._table.build(self.run.hub or DEFAULT_HUB)

    def covariance(self, robust: bool = False) -> pd.DataFrame:
        """The estimates' covariance, from the Hessian or the sandwich. It is 0 between parts."""
        fits = self._fit.fits.values()
        names = [name for fit in fits for name in fit.names]
        return pd.DataFrame(
            block_diag(*(f.robust if robust else f.covariance for f in fits)), names, names
        )

    @functools.cached_property
    def parameters(self) -> pd.DataFrame:
        """Estimates, both standard errors, and 95% intervals from the robust one."""
        estimates = np.concatenate([fit.estimates for fit in self._fit.fits.values()])
        plain, robust = (np.sqrt(np.diag(self.covariance(kind))) for kind in (False, True))
        reach = scipy.stats.norm.ppf(0.975) * robust
        columns = {"estimate": estimates, "standard_error": plain, "robust_error": robust}
        table = pd.DataFrame(
            columns | {"low": estimates - reach, "high": estimates + reach}, self.covariance().index
        )
        table.attrs["unlike"] = True
        return table.rename_axis("parameter")

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each parameter, from the Hessian."""
        return self.parameters["standard_error"].to_dict()

    @property
    def residuals(self) -> pd.DataFrame:
        """Spot's noise, its conditional standard deviation, and the one over the other.

        A model of your own gives only the last, so its deviation is 1.
        """
        noise, std = self._fit.residuals, np.sqrt(self._fit.variances)
        columns = {"residual": noise, "volatility": std, "standardised": noise / std}
        return pd.DataFrame(columns, pd.DatetimeIndex(self._fit.days, name="date"))

    @property
    def spike_days(self) -> pd.DataFrame | None:
        """How many days of each calendar month were upward and downward spikes."""
        months = pd.Index(calendar.month_abbr[1:], name="month")
        return pd.DataFrame(self._fit.spike_days, months) if self._fit.spike_days else None

    @functools.cached_property
    def tests(self) -> pd.DataFrame:
        """Tests of spot's scaled noise. A small p-value rejects normality, or finds ARCH left."""
        from arch.univariate import ZeroMean

        noise = self.residuals["standardised"].to_numpy()
        left = ZeroMean(noise, rescale=False).fit(disp="off").arch_lm_test(ARCH_LAGS)
        rows = {
            "kolmogorov_smirnov": tuple(scipy.stats.kstest(noise, "norm"))[:2],
            "jarque_bera": tuple(scipy.stats.jarque_bera(noise)),
            "arch_lm": (left.stat, left.pval),
        }
        table = pd.DataFrame(list(rows.values()), list(rows), ["statistic", "p_value"], float)
        table.attrs["unlike"] = True
        return table.rename_axis("test")

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Each likelihood's size, maximum and steps, and the tests of the noise."""
        found: dict[str, Any] = {"converged": True}  # a fit that did not is an error, not a result
        for name, fit in self._fit.fits.items():
            if fit.log_likelihood is not None:
                found[name] = {
                    "rows": fit.rows,
                    "log_likelihood": fit.log_likelihood,
                    "steps": fit.steps,
                }
        if self._fit.spot_figures:
            found["spot"] |= self._fit.spot_figures
        if self._fit.spike_days:
            found["spike_days"] = self._fit.spike_days
        return jsonable(found | self.tests.to_dict("index"))

    def save(self, path: PathLike) -> None:
        """Write the model file that a case's `[model] file` reads."""
        self._table.check_storable()
        fit = {
            "from": self.window[0],
            "to": self.window[1],
            "checksum": f"sha256:{self.checksum}",
            "hub": self.run.hub,
            "version": self.run.version,
            "simulated": any("SIMULATED" in warning for warning in self.warnings),
            "settings": self._settings.model_dump(),
            "standard_errors": self.standard_errors,
        }
        write_atomically(path, tomli_w.dumps({"format": FORMAT, "model": self.model, "fit": fit}))

    def _headline(self) -> dict[str, str]:
        figures = {"Window": " to ".join(self.window)}
        for name, fit in self._fit.fits.items():
            if fit.log_likelihood is not None:
                text = f"converged in {fit.steps} steps, log-likelihood {fit.log_likelihood:,.2f}"
                figures[f"{name.title()}, {fit.rows:,} days"] = text
        return figures

    def _sections(self) -> Sections:
        tables = {
            "Parameters, with 95% intervals": self.parameters,
            "Tests of spot's noise": self.tests,
        }
        return tables if self.spike_days is None else tables | {"Spike days": self.spike_days.T}

    def _drawings(self) -> Drawings:
        noise = self.residuals[["residual", "volatility"]]
        drawings = {
            "volatility": lambda: plots.lines("Spot's noise and its volatility", "a day", noise),
            "normality": self._draw_normality,
        }
        if (spikes := self.spike_days) is not None:
            drawings["spikes"] = lambda: plots.bars("Spike days by month", "days", spikes)
        if curve := self._fit.curve:
            table = pd.DataFrame(
                {"empirical": curve.empirical, "model": curve.modelled},
                range(1, len(curve.empirical) + 1),
            )
            drawings["maturity"] = lambda: plots.lines(
                "Futures volatility by maturity", "a year", table, "nearby", "."
            )
        return drawings

    def _draw_normality(self) -> "Figure":
        normal, seen = scipy.stats.probplot(self.residuals["standardised"], fit=False)
        table = pd.DataFrame({"standardised noise": seen, "normal": normal}, normal)
        return plots.lines("Noise against a normal law", "quantile", table, "normal quantile")

    def _content(self) -> dict[str, Any]:
        names = "model", "standard_errors", "diagnostics", "window", "checksum"
        content = {name: getattr(self, name) for name in names}
        return content | {
            "parameters": records(self.parameters),
            "settings": self._settings.model_dump(),
        }
