"""How large the shocks to cash must be for a plain rule to earn what it really did.

A likelihood with fat tails is ruled by calm days, and profit is not. On stormy days much of what
looks like a bargain in cash is the futures' own move, so the fitted law promises too much.
"""

from typing import Any

import jax
import numpy as np

from gasjax.calibration.likelihood import Fit
from gasjax.calibration.moments import matched
from gasjax.models.desk.cash import CashDay, CashState
from gasjax.models.desk.fit_cash import Cash, CashLikelihood
from gasjax.models.desk.state_keys import law_of, prompt_deviation

HOLD = 3
"""The rule buys or sells cash gas, hedges it at the next settlement, and holds it so many days."""
WORTHWHILE = 0.005
"""The rule deals most of a unit once it expects to gain this share of the price."""
TRIED = np.linspace(0.3, 1.3, 21)


def fit_scale(
    table: dict[str, Any], cash: Cash, likelihood: CashLikelihood, states: CashState
) -> Fit:
    """The `spot.scale` at which the law expects of the rule what it earned from the calm basis.

    `states` are those that the fitted law filters from `cash`.
    """
    law = law_of(table)
    days = len(cash.days) - HOLD
    rows, now = jax.tree.map(lambda column: column[:days], (likelihood.cash, states))
    calm = states.basis if states.spike is None else states.basis - states.spike
    overnight = likelihood.lags * cash.move[1 : days + 1]
    gains = calm[HOLD : days + HOLD] - calm[:days] + overnight

    def expected_change(state: CashState, move: np.ndarray) -> np.ndarray:
        later = state
        for each in move, *[0.0] * (HOLD - 1):
            later = law.forecast(later, CashDay(1.0, each, 0.0, None)).expected
        return np.asarray(later.basis - state.basis)

    deviation = prompt_deviation(table, rows.year_fraction, rows.level)
    foretold = law.spot.correlation * deviation * now.surprise
    now = now._replace(basis=calm[:days], spike=None if now.spike is None else 0 * now.spike)
    # Smaller shocks leave less to revert, but the futures' move that they foretell stays.
    reverting = expected_change(now, 0 * foretold)
    staying = expected_change(now, foretold) - reverting + foretold
    forecasts = TRIED[:, None] * reverting[None] + staying[None]
    predicted = np.tanh(forecasts / WORTHWHILE) * forecasts
    paid = np.tanh((reverting + staying) / WORTHWHILE) * gains
    return matched("spot.scale", TRIED, predicted, paid, cash.days[:days])
