"""Models that the data cannot tell from the best one: draws around it that pass two tests."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from pydantic import Field
from scipy import stats

from gasjax import limits
from gasjax.calibration.fit import ModelFit
from gasjax.calibration.likelihood import Fit
from gasjax.calibration.spot import GarchLikelihood
from gasjax.case.model_table import admissible
from gasjax.errors import NumericalError
from gasjax.runtime import Runner
from gasjax.schema import Flag, Integer, NonNegative, Number, Table

BATCH, DRAWS_EACH = 128, 500
LEVEL = 0.95
STATIONARY = 0.999


class Drawing(Table):
    """How members are drawn and tested."""

    members: Annotated[Integer, Field(ge=2, le=limits.MEMBERS)] = 30
    perturb: Annotated[tuple[Literal["spot", "futures", "spikes"], ...], Field(min_length=1)] = (
        "spot",
    )
    scale: Annotated[Number, Field(ge=0, le=100)] = 1.0
    """Multiplies the standard errors."""
    robust: Flag = False
    epsilon: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Asks for the paper's rule, L > (1 - epsilon) L*, in place of the likelihood-ratio region."""
    normality_margin: NonNegative = 0.1


@dataclass(frozen=True)
class Members:
    """The first is the estimate itself."""

    tables: list[dict[str, Any]]
    parameters: dict[str, Float[np.ndarray, " member"]]
    draws: dict[str, int]
    """How many were drawn, and how many of those failed first at each test."""
    warnings: tuple[str, ...]


def judged(
    likelihood: GarchLikelihood, parameters: Float[Array, "draw parameter"]
) -> tuple[Array, Array]:
    """Each draw's log-likelihood and standardised noise."""

    def one(draw: Array) -> tuple[Array, Array]:
        residuals, variances, _ = likelihood.filter(draw)
        return likelihood.rows(draw).sum(), residuals / jnp.sqrt(variances)

    return jax.vmap(one)(parameters)


def draw_members(
    runner: Runner, fit: ModelFit, base: dict[str, Any], drawing: Drawing, seed: int
) -> Members:
    assert fit.spot is not None and fit.spot.fit.log_likelihood is not None
    spot, best, random = fit.spot, fit.spot.fit.log_likelihood, np.random.default_rng(seed)
    usable = {name: part for name, part in fit.fits.items() if base.get(name)}
    warnings = [
        f"The {name} parameters are not fitted here, so they are not perturbed."
        for name in drawing.perturb
        if name not in usable
    ]
    moved: dict[str, Fit] = {name: part for name, part in usable.items() if name in drawing.perturb}

    own = stats.kstest(spot.residuals / np.sqrt(spot.variances), "norm")
    farthest = stats.kstwo.ppf(LEVEL, spot.fit.rows)
    if own.statistic > farthest:
        farthest = own.statistic * (1 + drawing.normality_margin) + 1e-12
        warnings.append(
            f"The estimate itself fails the normality test (p = {own.pvalue:.2g}), so draws pass "
            f"whose statistic is within {drawing.normality_margin:.0%} of its {own.statistic:.4f}."
        )
    drop = (
        drawing.epsilon * abs(best)
        if drawing.epsilon
        else stats.chi2.ppf(LEVEL, len(spot.fit.names)) / 2
    )

    def table_of(draw: dict[str, np.ndarray]) -> dict[str, Any]:
        table = base | {"spot": spot.table(draw.get("spot"))}
        if base["cash"]:
            table["cash"] = base["cash"] | spot.cash_table(draw.get("spot"))
        if "futures" in draw:
            table["futures"] = dict(zip(base["futures"], draw["futures"].tolist(), strict=False))
        return table | (
            {"spikes": fit.spikes.table(draw["spikes"])} if fit.spikes and "spikes" in draw else {}
        )

    persistence = spot.likelihood.persistence
    # A lower cap is a choice of estimate. The data allow the models above it, so they count.
    highest = max(spot.likelihood.cap, STATIONARY)
    if "spot" in moved and persistence(spot.fit.estimates) > highest - 1e-6:
        warnings.append(
            f"Persistence is at {highest:g}, above which spot has no useful mean. Members can "
            "only lie below it, so the range is one-sided in it."
        )
    kept = [{name: part.estimates for name, part in moved.items()}]
    counts = dict.fromkeys(("drawn", "inadmissible", "normality", "likelihood"), 0)
    while len(kept) <= drawing.members:
        if counts["drawn"] > DRAWS_EACH * drawing.members:
            raise NumericalError(
                f"Only {len(kept) - 1} of the draws passed the tests: {counts}. Lower scale, or "
                "raise normality_margin."
            )
        batch = {name: _normal(random, part, drawing) for name, part in moved.items()}
        spots = batch.get("spot", np.tile(spot.fit.estimates, (BATCH, 1)))
        likelihoods, noise = jax.device_get(runner(judged, spot.likelihood, spots))
        for row in range(BATCH):
            draw = {name: values[row] for name, values in batch.items()}
            explosive = persistence(spots[row]) > highest + 1e-9
            if explosive or not admissible(table_of(draw)):
                counts["inadmissible"] += 1
            elif (
                stats.kstest(noise[row, : spot.fit.rows], "norm", method="asymp").statistic
                > farthest
            ):
                counts["normality"] += 1
            elif likelihoods[row] < best - drop:
                counts["likelihood"] += 1
            else:
                kept.append(draw)
            counts["drawn"] += 1
            if len(kept) > drawing.members:
                break
    parameters = {
        label: np.array([draw[name][column] for draw in kept])
        for name, part in moved.items()
        for column, label in enumerate(part.names)
        if "." in label
    }
    if "spot" in moved:
        parameters["spot.persistence"] = np.array([persistence(draw["spot"]) for draw in kept])
    return Members([table_of(draw) for draw in kept], parameters, counts, tuple(warnings))


def _normal(
    random: np.random.Generator, fit: Fit, drawing: Drawing
) -> Float[np.ndarray, "draw parameter"]:
    covariance = fit.robust if drawing.robust else fit.covariance
    std = np.sqrt(covariance.diagonal())
    safe = np.where(std > 0, std, 1)
    draws = random.multivariate_normal(
        0 * std, covariance / np.outer(safe, safe), BATCH, method="eigh"
    )
    return fit.estimates + drawing.scale * std * draws
