"""What futures earn and how many are dealt. Simulated hedges, backtests and books all use these."""

from jaxtyping import Float

from gasjax.arrays import Data, array_module

ByMonth = Float[Data, "... month path"]


def futures_profit(held: ByMonth, change: ByMonth) -> Float[Data, "... path"]:
    """The profit of the volumes that are held in each month, as its price changes by so much."""
    return sum_of_months(held * change)


def futures_dealt(held: ByMonth, before: ByMonth) -> Float[Data, "... path"]:
    """The volume that is bought or sold in going from one position to another."""
    return sum_of_months(abs(held - before))


def sum_of_months(amounts: ByMonth) -> Float[Data, "... path"]:
    """The sum, as a product, since XLA's own over an inner axis is not vectorised on CPUs."""
    ones = array_module(amounts).ones((*amounts.shape[:-2], 1, amounts.shape[-2]), amounts.dtype)
    return (ones @ amounts)[..., 0, :]
