"""`bid`: all that a committee asks of one offer, or of several side by side."""

from collections.abc import Iterable

import pandas as pd

from gasjax.api.stressing import held_alone, stressed
from gasjax.api.valuing import value
from gasjax.case.build import with_numerics
from gasjax.case.case import Case
from gasjax.errors import InputError
from gasjax.report.offers import Offer, Offers
from gasjax.report.result import by_source
from gasjax.runtime.executor import Progress
from gasjax.studies.scenarios import Scenario, standard

SPREADS, VOLATILITIES = (-0.1, 0.0, 0.1), (-0.25, 0.0, 0.25)
"""The grid's changes in the seasonal spread, as a share of the price, and in volatility."""


def bid(
    offers: Case | Iterable[Case],
    *,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Offers:
    """Value some offers after all costs, stress each, and set them side by side.

    Args:
        offers: A case, or several in one currency. The fee of each is its `fixed_cost`.
        paths: Paths to fit each policy, and as many to value it, in place of the cases'.
        seed: The seed of the random numbers, in place of the cases'.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        The `table` that compares them, and each one's `valuations`, `stresses` and `grids`.

    Raises:
        InputError: A case is wrong, or the offers are in different currencies.
        DeviceError: The device is not there, or a lease does not fit on it.
    """
    given = (
        list(offers) if isinstance(offers, Iterable) and not isinstance(offers, Case) else [offers]
    )
    cases = [with_numerics(case, paths, seed) for case in given]
    currencies = sorted({case.market.venue.currency for case in cases})
    if len(currencies) != 1:
        problem = f"are in {' and '.join(currencies)}" if cases else "is empty"
        raise InputError(f"offers: {problem}. Give at least one case, and all in one currency.")
    titles = [case.title for case in cases]
    found = {}
    for number, (title, case) in enumerate(zip(titles, cases, strict=True)):
        name = title if titles.count(title) == 1 else f"{title} ({number + 1})"
        if progress:
            progress(f"Valuing {name}", number / len(cases))
        found[name] = _offer(case, device)

    notes = by_source({name: offer.warnings for name, offer in found.items()})
    if len({case.market.date for case in cases}) > 1:
        notes.insert(0, "The offers are valued on different dates, and so on different markets.")
    for name, case in zip(found, cases, strict=True):
        if not case.contract.fixed_cost:
            notes.append(f"{name}: has no fixed_cost, so its figures are before any fee.")
    run = next(iter(found.values())).valuation.run
    return Offers(title=" against ".join(found), run=run, warnings=tuple(notes), _offers=found)


def _offer(case: Case, device: str | None) -> Offer:
    valuation, held = value(case, device=device), held_alone(case, device)
    usual = standard(held.prices, case.market.venue, [case])
    cells = {
        (spread, volatility): Scenario(
            name=f"Spread {spread:+.0%} and volatility {volatility:+.0%}",
            spread=f"{spread:+.0%}" if spread else None,
            volatility=f"{volatility:+.0%}" if volatility else None,
        )
        for spread in SPREADS
        for volatility in VOLATILITIES
        if spread or volatility
    }
    # The middle row and the middle column are among the standard scenarios already.
    names = {
        each.model_dump_json(exclude={"name"}): each.name for each in (*cells.values(), *usual)
    }
    more = [each for each in cells.values() if each.name in names.values()]
    stress = stressed(held, [*usual, *more], (), None)
    changes = stress.table["change"]

    grid = pd.DataFrame(0.0, list(SPREADS), list(VOLATILITIES))
    for cell, scenario in cells.items():
        grid.loc[cell] = changes.get(
            names[scenario.model_dump_json(exclude={"name"})], float("nan")
        )
    grid = grid.rename(index="{:+.0%}".format, columns="{:+.0%}".format)
    grid = grid.rename_axis(index="winter over summer", columns="volatility")
    warnings = tuple(dict.fromkeys((*valuation.warnings, *stress.warnings)))
    standard_changes = changes.drop([each.name for each in more], errors="ignore")
    return Offer(valuation, standard_changes, valuation.net_value + grid, warnings)
