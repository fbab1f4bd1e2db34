"""Fits to histories whose parameters are known, simulated here in NumPy."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gasjax
from gasjax.calibration.curve import curve_returns
from gasjax.calibration.fit import float64_executor
from gasjax.market.history import days_of
from gasjax.models.joint.fit_futures import GabillonLikelihood
from tests.cases import small, within

SPOT = {"a1": -0.002, "a2": 0.55, "a3": 0.25, "omega": 5e-5, "alpha": 0.1, "beta": 0.82}
FUTURES = {"sigma_short": 0.5, "sigma_long": 0.17, "decay": 1.4, "winter": 0.2, "summer": 0.05}
FUTURES |= {"correlation": 0.6}


def with_spot(history, kind, random):
    """New spot prices from the paper's equation, beside the same futures."""
    prompt, back = history.nearby(2).to_numpy().T
    a1, a2, a3, omega, alpha, beta = SPOT.values()
    spot, variance = [prompt[0]], omega / (1 - alpha - beta)
    for day, draw in enumerate(random.normal(size=len(prompt) - 1)):
        noise, ratio = variance**0.5 * draw, spot[-1] / prompt[day]
        if kind == "spread":
            spread = a1 + a2 * (ratio - 1) + a3 * (prompt[day] / back[day] - 1) + noise
            spot.append(prompt[day + 1] * (1 + spread))
        else:
            move = a1 - a2 * np.log(ratio) + a3 * np.log(prompt[day + 1] / prompt[day]) + noise
            spot.append(spot[-1] * np.exp(move))
        variance = omega + alpha * noise**2 + beta * variance
    return replace(history, spot=pd.Series(spot, history.futures.index))


def loadings(history):
    """By day, contract and Brownian motion, for a trading day."""
    days, p = days_of(history.futures), FUTURES
    expiry = history.expiries.last_trade(np.array(history.futures.columns.astype(str), "M8[M]"))
    near = np.exp(-p["decay"] * ((expiry - days[:, None]).astype(int) + 0.5).clip(0) / 365)
    year = 2 * np.pi * (history.futures.index.day_of_year.to_numpy()[:, None] - 1.5) / 365
    season = 1 + p["winter"] * np.cos(year) + p["summer"] * np.cos(2 * year - 4 * np.pi * 212 / 365)
    root = np.linalg.cholesky([[1, p["correlation"]], [p["correlation"], 1]]) / 252**0.5
    return np.stack([near * season * p["sigma_short"], (1 - near) * p["sigma_long"]], -1) @ root


def with_futures(history, random):
    shape = history.futures.shape
    returns = np.einsum("dcf,df->dc", loadings(history), random.normal(size=(shape[0], 2)))
    returns = np.where(history.futures.isna(), 0, returns + random.normal(0, 0.003, shape))
    return replace(history, futures=history.futures * 0 + 7 * np.exp(returns.cumsum(axis=0)))


def intervals(history, kind, method, count):
    """How often each 95% interval covers the truth, and the mean of the errors' z-scores."""
    truth = {f"spot.{k}": v for k, v in SPOT.items()} | {
        f"futures.{k}": v for k, v in FUTURES.items()
    }
    scores, random = [], np.random.default_rng(0)
    for _ in range(count):
        drawn = with_spot(with_futures(history, random), kind, random)
        fit = gasjax.calibrate(drawn, kind, method=method, keep_spikes=True).parameters
        scores.append(((fit["estimate"] - pd.Series(truth)) / fit["robust_error"]).dropna())
    return (pd.DataFrame(scores).abs() < 1.96).mean(), pd.DataFrame(scores).median()


@pytest.mark.parametrize(("kind", "method"), [("spread", "joint"), ("return", "two-stage")])
def test_parameters_are_recovered(sample_history, kind, method):
    covered, bias = intervals(sample_history, kind, method, 12)
    assert len(covered) == 12
    assert covered.mean() > 0.95 - 4 * (0.05 * 0.95 / 12 / 12) ** 0.5
    assert within(bias, 0, 1.25 / 12**0.5)


@pytest.mark.study
@pytest.mark.parametrize("kind", ["spread", "return"])
@pytest.mark.parametrize("method", ["joint", "two-stage"])
def test_intervals_cover_as_often_as_they_claim(kind, method):
    covered, _ = intervals(gasjax.sample_history("1997-01-01", "2006-12-31"), kind, method, 200)
    print(covered.to_string())
    assert within(covered, 0.95, (0.05 * 0.95 / 200) ** 0.5)


def test_the_cash_markets_terms_are_recovered(sample_history):
    """Spot is drawn against the settlement before, with noise that knows part of the next."""
    truth = {"correlation": 0.45, "echo": -0.4, "roll": 0.9, "weekend": -0.01}
    history, random = sample_history, np.random.default_rng(3)
    days, (prompt, back) = days_of(history.futures), history.nearby(2).to_numpy().T
    rolls = np.diff(history.expiries.prompt(days), prepend=np.datetime64("2003-02")).astype(int)
    returns = np.log(prompt[1:] / np.where(rolls[1:], back[:-1], prompt[:-1]))
    scores = 0.45 * returns / returns.std() + random.normal(0, (1 - 0.45**2) ** 0.5, len(returns))
    spread, noise, variance = [0.0], 0.0, 4e-4
    for day in range(1, len(returns)):
        roll = rolls[day] * np.log(back / prompt)[day - 1]
        expected = 0.85 * spread[-1] - 0.4 * noise - 0.9 * roll
        noise = variance**0.5 * scores[day]
        spread.append(expected + noise)
        variance = 4e-5 + 0.1 * noise**2 + 0.8 * variance
    weekend = np.append(np.diff(days[1:]).astype(int) > 1, True)
    spot = prompt[:-1] * (1 + np.array(spread)) * np.exp(-0.01 * weekend)
    drawn = replace(history, spot=pd.Series(spot, history.futures.index[1:]))
    fit = gasjax.calibrate(drawn, timing="traded", keep_spikes=True).parameters
    fit = fit.loc[[*(f"cash.{name}" for name in truth), "spot.a2"]]
    assert within(fit["estimate"], [*truth.values(), 0.85], fit["robust_error"])
    assert (fit["estimate"].abs() > 3 * fit["robust_error"]).all()


def rows(likelihood, parameters):
    return likelihood.rows(parameters)


def test_the_futures_likelihood_is_the_multivariate_normal(sample_history):
    history = with_futures(sample_history.between(None, "2003-02-15"), np.random.default_rng(1))
    likelihood = GabillonLikelihood(curve_returns(history, 24, 12))
    ours = float64_executor(None)(rows, likelihood, np.array([*FUTURES.values(), 0.003]))
    expected = 0
    for returns, load in zip(
        np.log(history.futures).diff().to_numpy(), loadings(history), strict=True
    ):
        if (known := np.isfinite(returns)).any():
            covariance = load[known] @ load[known].T + 0.003**2 * np.eye(known.sum())
            expected += stats.multivariate_normal.logpdf(returns[known], cov=covariance)
    assert np.asarray(ours).sum() == pytest.approx(expected, rel=1e-10)


@pytest.mark.study
def test_the_three_factor_model_is_recovered(sample_history):
    history, random = sample_history, np.random.default_rng(2)
    truth = {"mean_reversion": 70, "spot_volatility": 0.9}
    truth |= {"long_term_volatility": 0.25, "seasonal_volatility": 0.15}
    days = days_of(history.futures)
    elapsed, factors = np.diff(days).astype(int) / 365, np.zeros((len(days), 3))
    for day, years in enumerate(elapsed):
        std = 0.9 * (-np.expm1(-140 * years) / 140) ** 0.5, 0.25 / 252**0.5, 0.075 / 252**0.5
        factors[day + 1] = factors[day] * [np.exp(-70 * years), 1, 1] + random.normal(0, std)

    def log_price(delivery):
        ahead = (delivery - days[:, None]).astype(int).clip(0) / 365
        season = np.cos(2 * np.pi * (delivery - np.datetime64("2003-02-01")).astype(int) / 365.25)
        return factors[:, :1] * np.exp(-70 * ahead) + factors[:, 1:2] + factors[:, 2:] * season

    opens = np.array(history.futures.columns.astype(str), "M8[M]").astype("M8[D]")
    futures = np.mean([np.exp(log_price(opens + day)) for day in range(30)], axis=0)
    futures *= np.exp(random.normal(0, 2e-4, futures.shape).cumsum(axis=0))
    spot = pd.Series(np.exp(log_price(days[:, None]))[:, 0], history.futures.index)
    drawn = replace(history, spot=spot, futures=history.futures * 0 + futures)
    fit = gasjax.calibrate(drawn, "three-factor").parameters.loc[list(truth)]
    assert within(fit["estimate"], list(truth.values()), fit["robust_error"])


def test_a_model_file_records_its_data_and_is_what_a_case_reads(sample_history, tmp_path):
    fit = gasjax.calibrate(sample_history, end="2007-03-09")
    fit.save(tmp_path / "model.toml")
    stored = tomllib.loads((tmp_path / "model.toml").read_text())
    assert (stored["format"], stored["fit"]["to"]) == (1, "2007-03-09")
    assert stored["fit"]["checksum"].endswith(sample_history.between(None, "2007-03-09").checksum)
    data = small().to_dict() | {"model": {"file": tmp_path / "model.toml", "spikes": False}}
    case = gasjax.parse_case(data)
    assert gasjax.model_of(case).spot.a2 == fit.parameters.loc["spot.a2", "estimate"]
    assert any("SIMULATED" in warning for warning in gasjax.intrinsic(case).warnings)
    data["model"]["kind"] = "return"
    with pytest.raises(gasjax.InputError, match='was fitted as "spread"'):
        gasjax.parse_case(data)


def test_a_fit_has_its_tests_and_plots(sample_history):
    fit = gasjax.calibrate(sample_history)
    assert fit.tests.loc["arch_lm", "p_value"] > 0.001
    assert {"spikes", "maturity"} <= set(fit.plot_names)
    assert fit.to_html().count("<img") == 4


def test_too_little_data_and_constant_prices_are_errors(sample_history):
    with pytest.raises(gasjax.InputError, match="too little data"):
        gasjax.calibrate(sample_history, end="2003-06-30")
    with pytest.raises(gasjax.InputError, match="Spot prices are constant"):
        gasjax.calibrate(replace(sample_history, spot=sample_history.spot * 0 + 5))


def test_four_contracts_and_persistence_at_its_cap_are_warnings(sample_history):
    fit = gasjax.calibrate(sample_history, contracts=4, max_persistence=0.8)
    assert "4 contracts on a usual day" in " ".join(fit.warnings)
    assert "persistence is at its cap of 0.8" in " ".join(fit.warnings)
    assert fit.model["futures"] == small().model.filled()["futures"]
