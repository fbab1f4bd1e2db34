"""Models that the data cannot tell from the best one: draws around it that pass two tests."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple, get_args

import jax
import numpy as np
import scipy  # its parts load on first use, and `stats` takes a second
from jaxtyping import Array, Float
from pydantic import Field

from gasjax import limits
from gasjax.calibration.fit import Draw, ModelFit
from gasjax.calibration.likelihood import Fit, Likelihood
from gasjax.errors import InputError, NumericalError
from gasjax.models.kinds import model_table
from gasjax.models.table import ModelTable
from gasjax.runtime.executor import Executor
from gasjax.schema import Flag, Integer, NonNegative, Number, Table

BATCH, DRAWS_EACH = 128, 500
LEVEL = 0.95
Part = Literal["spot", "futures", "spikes"]
"""The parts of a fit that can be drawn. Any other stays at its estimate."""


class Drawing(Table):
    """How members are drawn and tested."""

    members: Annotated[Integer, Field(ge=2, le=limits.MEMBERS)] = 30
    perturb: Annotated[tuple[Part, ...], Field(min_length=1)] = ("spot",)
    scale: Annotated[Number, Field(ge=0, le=100)] = 1.0
    """Multiplies the standard errors."""
    robust: Flag = False
    epsilon: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Asks for the paper's rule, L > (1 - epsilon) L*, in place of the likelihood-ratio region."""
    normality_margin: NonNegative = 0.1


@dataclass(frozen=True)
class Members:
    """The first is the estimate itself."""

    tables: list[ModelTable]
    """Each has the state that its own parameters filter from the history."""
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
    executor: Executor, fit: ModelFit, base: ModelTable, drawing: Drawing, seed: int
) -> Members:
    """Draw around the estimate, whose table is `base`, as Hénaff, Laachir and Russo (2013) do."""
    around = fit.neighbours
    if around is None:
        raise InputError(f'model.kind: the fit of "{base.kind}" has no neighbours to draw from.')
    keys = base.filled()
    moved, unmoved = _parts_to_draw(fit, keys, drawing)
    tests = _Tests.of(fit, drawing)
    spot = fit.fits["spot"]
    random = np.random.default_rng(seed)
    kept: list[Draw] = [{name: part.estimates for name, part in moved.items()}]
    tables = [base]
    counts = dict.fromkeys(("drawn", "inadmissible", "normality", "likelihood"), 0)
    while len(kept) <= drawing.members:
        if counts["drawn"] > DRAWS_EACH * drawing.members:
            raise NumericalError(
                f"Only {len(kept) - 1} of the draws passed the tests: {counts}. Lower scale, or "
                "raise normality_margin."
            )
        batch = around.within_bounds(
            {name: _normal(random, part, drawing) for name, part in moved.items()}
        )
        spots = batch.get("spot", np.tile(spot.estimates, (BATCH, 1)))
        likelihoods, noise = jax.device_get(executor(judged, around.likelihood, spots))
        for row in range(BATCH):
            draw = {name: values[row] for name, values in batch.items()}
            drawn = around.table(keys, draw)
            failed = (
                tests.failed_by(likelihoods[row], noise[row, : spot.rows])
                if _admitted(drawn, base)
                else "inadmissible"
            )
            # Filtering is the dear step, so only a draw that has passed gets its state.
            table = (
                None
                if failed or drawn is None
                else _admitted(around.with_own_state(executor, drawn, draw), base)
            )
            counts["drawn"] += 1
            if table is None:
                counts[failed or "inadmissible"] += 1
                continue
            kept.append(draw)
            tables.append(table)
            if len(kept) > drawing.members:
                break
    parameters = {
        label: np.array([draw[name][column] for draw in kept])
        for name, part in moved.items()
        for column, label in enumerate(part.names)
        if part.covariance[column, column] > 0
    }
    for label in around.derived(kept[0]):
        parameters[label] = np.array([around.derived(draw)[label] for draw in kept])
    warnings = [
        f"The {name} parameters are not fitted here, so they are not perturbed." for name in unmoved
    ]
    return Members(
        tables, parameters, counts, (*warnings, *tests.warnings, *around.warnings(kept[0]))
    )


def _parts_to_draw(
    fit: ModelFit, keys: dict[str, Any], drawing: Drawing
) -> tuple[dict[str, Fit], list[str]]:
    """The fits to draw from, and the names in `perturb` that match no parameter.

    A name is that of a whole fit, or else of some parameters within one, which then move alone.
    """
    moved, found = {}, set()
    for name, part in fit.fits.items():
        turned_off = keys.get(name) is False
        if turned_off or name not in get_args(Part):
            continue
        groups = [label.partition(".")[0] for label in part.names]
        chosen = np.isin(groups, drawing.perturb) | (name in drawing.perturb)
        if chosen.any():
            both = np.outer(chosen, chosen)
            moved[name] = replace(
                part, covariance=both * part.covariance, robust=both * part.robust
            )
            found |= {name, *groups}
    return moved, [name for name in drawing.perturb if name not in found]


class _Tests(NamedTuple):
    """What a draw must meet to be a member."""

    farthest: float
    """The largest Kolmogorov-Smirnov statistic of its noise against a normal law."""
    lowest: float
    """The least log-likelihood."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, fit: ModelFit, drawing: Drawing) -> "_Tests":
        spot = fit.fits["spot"]
        assert spot.log_likelihood is not None
        # By Wilks' theorem, this bounds the likelihood-ratio region.
        lowest = spot.log_likelihood - scipy.stats.chi2.ppf(LEVEL, len(spot.names)) / 2
        if drawing.epsilon:
            lowest = spot.log_likelihood - drawing.epsilon * abs(spot.log_likelihood)
        own = scipy.stats.kstest(fit.residuals / np.sqrt(fit.variances), "norm")
        farthest = scipy.stats.kstwo.ppf(LEVEL, spot.rows)
        if own.statistic <= farthest:
            return cls(farthest, lowest, ())
        warning = (
            f"The estimate itself fails the normality test (p = {own.pvalue:.2g}), so draws pass "
            f"whose statistic is within {drawing.normality_margin:.0%} of its {own.statistic:.4f}."
        )
        return cls(own.statistic * (1 + drawing.normality_margin) + 1e-12, lowest, (warning,))

    def failed_by(self, likelihood: float, noise: Float[np.ndarray, " row"]) -> str | None:
        """The first test that a draw fails. One that gives a NaN fails too."""
        if not scipy.stats.kstest(noise, "norm", method="asymp").statistic <= self.farthest:
            return "normality"
        return None if likelihood >= self.lowest else "likelihood"


def _admitted(keys: dict[str, Any] | None, base: ModelTable) -> ModelTable | None:
    """The table of these keys, or None if no case could have it."""
    try:
        return model_table(keys, replaced=base) if keys else None
    except InputError:
        return None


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
