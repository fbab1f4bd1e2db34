"""Intrinsic value as a daily linear programme, with a whole number for each band of a ratchet."""

import itertools

import numpy as np
from scipy import optimize, sparse

from tests.oracles.terms import Terms


def programme_value(case):
    """None if the contract is infeasible."""
    terms, storage = Terms(case), case.storage
    columns, rows, flows = [], [], {"injection": [], "withdrawal": []}

    def variable(cost=0.0, bounds=(0, np.inf), whole=False):
        columns.append([cost, *bounds, whole])
        return len(columns) - 1

    def charge(date, inventory):
        for sign, level, price in terms.duties(date):
            rows.append(({inventory: sign, variable(price): 1}, sign * level, np.inf))

    held = variable(bounds=terms.bounds[0])
    rows.append(({held: 1}, storage.initial_inventory, storage.initial_inventory))
    for day, bounds in zip(terms.days, terms.bounds[1:], strict=True):
        buy, sell = terms.unit_prices(day, day.price)
        bought, sold, later = variable(buy), variable(-sell), variable(bounds=bounds)
        parked, lent = (
            variable(day.now * terms.cost(day, k)) for k in ("holding_cost", "loan_cost")
        )
        charge(day.date, held)
        rows.append(({held: 1, parked: -1, lent: 1}, 0, 0))
        rows.append(({later: 1, held: storage.loss - 1, bought: -1, sold: 1}, 0, 0))
        limits, parts, choice = ({bought: -1}, {sold: -1}), {held: -1}, {}
        for low, high in itertools.pairwise(sorted({*day.rows[0], storage.capacity})):
            chosen, part = variable(bounds=(0, 1), whole=True), variable(bounds=(-np.inf, np.inf))
            rows += [({part: 1, chosen: -low}, 0, np.inf), ({part: -1, chosen: high}, 0, np.inf)]
            parts[part] = choice[chosen] = 1
            ends = terms.rates(day, np.array([low, (low + high) / 2]))
            for limit, (first, middle) in zip(limits, ends, strict=True):
                slope = 2 * (middle - first) / (high - low)
                limit |= {chosen: first - slope * low, part: slope}
        rows += [(parts, 0, 0), (choice, 1, 1), *((limit, 0, np.inf) for limit in limits)]
        held = later
        flows["injection"].append(bought)
        flows["withdrawal"].append(sold)
        if buy < sell or any(limit.min for limit in storage.limits):  # gas goes one way on a day
            way, most = variable(bounds=(0, 1), whole=True), day.rows[1:].max()
            rows += [({bought: -1, way: most}, 0, np.inf), ({sold: 1, way: most}, 0, most)]
    charge(storage.end, held)
    for limit, spans in terms.limits:
        for days, used in spans:
            most = np.inf if limit.max is None else limit.max
            own = {flows[limit.flow][day]: 1 for day in days}
            rows.append((own, (limit.min or 0) - used, most - used))
    columns[held][0] -= day.settled * (terms.free * (day.price + day.basis) + terms.price_left)

    matrix = sparse.dok_array((len(rows), len(columns)))
    for number, (weights, _, _) in enumerate(rows):
        matrix[number, list(weights)] = list(weights.values())
    cost, lowest, highest, whole = np.array(columns).T
    found = optimize.milp(
        cost,
        integrality=whole,
        bounds=(lowest, highest),
        constraints=(matrix.tocsr(), [row[1] for row in rows], [row[2] for row in rows]),
        options={"mip_rel_gap": 1e-8},
    )
    return -found.fun if found.success else None
