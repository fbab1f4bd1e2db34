"""A Monte Carlo mean, with its standard error."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Estimate(NamedTuple):
    """A mean and its standard error."""

    mean: float
    error: float

    @classmethod
    def of(cls, draws: Float[np.ndarray, " path"]) -> "Estimate":
        """The estimate from independent draws."""
        return cls(float(draws.mean()), float(draws.std(ddof=1) / math.sqrt(len(draws))))
