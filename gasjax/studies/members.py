"""Models that the data cannot tell from the best one: draws around it that pass two tests."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import jax
import numpy as np
import scipy  # its parts load on first use, and `stats` takes a second
from jaxtyping import Array, Float
from pydantic import Field

from gasjax import limits
from gasjax.calibration.fit import Draw, ModelFit
from gasjax.calibration.likelihood import Fit, Likelihood
from gasjax.errors import InputError, NumericalError
from gasjax.kinds.table import model_table
from gasjax.runtime.executor import Executor
from gasjax.schema import Flag, Integer, NonNegative, Number, Table

BATCH, DRAWS_EACH = 128, 500
LEVEL = 0.95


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
    likelihood: Likelihood, parameters: Float[Array, "draw parameter"]
) -> tuple[Array, Array]:
    """Each draw's log-likelihood and standardised noise."""
    return jax.vmap(lambda draw: (likelihood.total(draw), likelihood.noise(draw)))(parameters)


def draw_members(
    executor: Executor, fit: ModelFit, base: dict[str, Any], drawing: Drawing, seed: int
) -> Members:
    around, spot, random = fit.neighbours, fit.fits["spot"], np.random.default_rng(seed)
    assert around is not None and spot.log_likelihood is not None
    usable = {name: part for name, part in fit.fits.items() if base.get(name)}
    warnings = [
        f"The {name} parameters are not fitted here, so they are not perturbed."
        for name in drawing.perturb
        if name not in usable
    ]
    moved: dict[str, Fit] = {name: part for name, part in usable.items() if name in drawing.perturb}

    own = scipy.stats.kstest(fit.residuals / np.sqrt(fit.variances), "norm")
    farthest = scipy.stats.kstwo.ppf(LEVEL, spot.rows)
    if own.statistic > farthest:
        farthest = own.statistic * (1 + drawing.normality_margin) + 1e-12
        warnings.append(
            f"The estimate itself fails the normality test (p = {own.pvalue:.2g}), so draws pass "
            f"whose statistic is within {drawing.normality_margin:.0%} of its {own.statistic:.4f}."
        )
    lowest = spot.log_likelihood - scipy.stats.chi2.ppf(LEVEL, len(spot.names)) / 2
    if drawing.epsilon:
        lowest = spot.log_likelihood - drawing.epsilon * abs(spot.log_likelihood)

    kept: list[Draw] = [{name: part.estimates for name, part in moved.items()}]
    tables = [around.table(base, kept[0]) or base]
    counts = dict.fromkeys(("drawn", "inadmissible", "normality", "likelihood"), 0)
    while len(kept) <= drawing.members:
        if counts["drawn"] > DRAWS_EACH * drawing.members:
            raise NumericalError(
                f"Only {len(kept) - 1} of the draws passed the tests: {counts}. Lower scale, or "
                "raise normality_margin."
            )
        batch = {name: _normal(random, part, drawing) for name, part in moved.items()}
        spots = batch.get("spot", np.tile(spot.estimates, (BATCH, 1)))
        likelihoods, noise = jax.device_get(executor(judged, around.likelihood, spots))
        for row in range(BATCH):
            draw = {name: values[row] for name, values in batch.items()}
            table = around.table(base, draw)
            if table is None or not _admissible(table):
                counts["inadmissible"] += 1
            elif (
                scipy.stats.kstest(noise[row, : spot.rows], "norm", method="asymp").statistic
                > farthest
            ):
                counts["normality"] += 1
            elif likelihoods[row] < lowest:
                counts["likelihood"] += 1
            else:
                kept.append(draw)
                tables.append(table)
            counts["drawn"] += 1
            if len(kept) > drawing.members:
                break
    parameters = {
        label: np.array([draw[name][column] for draw in kept])
        for name, part in moved.items()
        for column, label in enumerate(part.names)
        if "." in label
    }
    for label in around.derived(kept[0]):
        parameters[label] = np.array([around.derived(draw)[label] for draw in kept])
    return Members(tables, parameters, counts, (*warnings, *around.warnings(kept[0])))


def _admissible(table: dict[str, Any]) -> bool:
    """Whether a case file could have this model."""
    try:
        model_table(table)
    except InputError:
        return False
    return True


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
