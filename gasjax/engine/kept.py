"""A policy that is kept for other prices or a later day of its lease, and how far it may go."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from gasjax.contract.lease import Lease
from gasjax.contract.moves import Position
from gasjax.models.base import PriceModel
from gasjax.stages.kept import NEAR, Carry, Fitness
from gasjax.stages.policy import DecisionRule

BASIS_MOVE = 0.002
"""A basis that has moved by more than this share of the hub's price needs a new policy."""
FURTHEST = 0.1
"""The most by which a day's forward may have moved, as a share, since the policy was fitted."""
STRANGEST = 1.25
"""The most `strangeness` of new paths. It was read off four leases with one month's price moved.
The page on accuracy says what a policy loses below it under each model."""
MISJUDGED = 0.025
"""The most by which the value may differ from what the policy expected, as a share of the cost of
the working gas. That shows a change in the model, which prices alone do not."""
SAME = 1e-5
"""Inventories that differ by less than this share of the working gas differ by rounding."""


class Kept(NamedTuple):
    """A policy, with the lease and the model for which it was fitted."""

    lease: Lease
    model: PriceModel
    rule: DecisionRule

    def objection(self, lease: Lease, model: PriceModel) -> str | None:
        """Why the policy cannot serve this lease under this model, or None if it can."""
        ours, theirs = self.lease.timeline, lease.timeline
        if _form(model) != _form(self.model) or ours.timing != theirs.timing:
            return "it is of another kind of model"
        if theirs.days[0] < ours.days[0]:
            return f"it is of a later day, {ours.days[0]}"
        if not worth_keeping(lease):
            return "so few days are left that this is as quick"
        if not self._has_the_terms_of(lease):
            return "it is of other terms"
        if lease.totals and not eqx.tree_equal(*map(_states, (lease, self.lease))):
            return "under storage.limits it serves only its own day and inventory"
        old, new = (levels[NEAR:, [0, -1]] for levels in self._levels(lease))
        if ((new - old) * [-1, 1] > SAME * lease.working_gas).any():
            return "it knows no way on from this inventory"
        return moved_too_far(lease, self.lease)

    def carried_to(self, lease: Lease, days: int) -> Carry:
        """Where each of so many days of a lease, and each of its levels, lies in this policy."""
        shift = self.days_before(lease)
        real = lease.timeline.market.days
        if lease.totals:
            level = np.tile(np.arange(lease.states), (real, 1))
            weight = np.zeros(level.shape)
        else:
            rows = zip(*self._levels(lease), strict=True)
            places = np.array([_place_among(old, new) for old, new in rows])
            level = np.floor(places + SAME).astype(int)
            weight = np.where(places - level > SAME, places - level, 0)
        own = np.arange(days).clip(max=real - 1)
        money = (
            self.lease.working_gas / lease.working_gas / self.lease.cash.tariff().discount[shift]
        )
        at = Position(level[own], weight[own])
        return Carry(self.rule, own + shift, at, money * (np.arange(days) < real))

    def days_before(self, lease: Lease) -> int:
        """The days from the policy's valuation date to the lease's."""
        return int((lease.timeline.days[0] - self.lease.timeline.days[0]).astype(int))

    def _levels(self, lease: Lease) -> tuple[np.ndarray, np.ndarray]:
        """The closing levels of the lease's days in the user's units: the policy's, and its own."""
        old, new = (
            (each.grid.closing + each.grid.floor[:, None]) * each.working_gas
            for each in (self.lease, lease)
        )
        return old[self.days_before(lease) :], new

    def _has_the_terms_of(self, lease: Lease) -> bool:
        """Whether all terms are the same from the first day that would not be fitted again."""

        def later(own: Lease, first: int) -> list:
            terms = own.terms
            daily = terms.days, terms.loss, terms.low.volume, terms.high.volume, own.cash.strikes
            cash = jax.tree.leaves((own.cash.dated, own.cash.duties))
            bands = [rates.bands for rates in terms.rates[first:]]
            return [
                own.timeline.hub.name,
                own.cash.costs,
                bands,
                [a[first:].tolist() for a in (*daily, *cash) if a[first:].any()],
            ]

        return bool(later(lease, NEAR) == later(self.lease, NEAR + self.days_before(lease)))


def worth_keeping(lease: Lease) -> bool:
    """Whether so many days are left that a kept policy spares most of the fit."""
    return lease.timeline.market.days > 2 * NEAR


def moved_too_far(lease: Lease, fitted: Lease) -> str | None:
    """Says which price is too far from that for which a policy was fitted, if any is."""
    market = lease.timeline.market
    now, before = market.forwards(), fitted.timeline.market.forwards()
    then = before[-market.days :]
    moves = (now - then) / abs(then).clip(1e-9) * market.in_lease
    # A policy has seen other prices of the hub, but only its own basis.
    shift = lease.timeline.local(0 * now) - fitted.timeline.local(0 * before)[-market.days :]
    if abs(shift[NEAR:]).max() > BASIS_MOVE * abs(before).mean():
        return "the basis has moved"
    day = NEAR + abs(moves[NEAR:]).argmax()
    if abs(moves[day]) <= FURTHEST + SAME:
        return None
    month = lease.timeline.days[day].astype("M8[M]")
    return f"prices in {month} have moved by {moves[day]:+.0%}, and the most is {FURTHEST:.0%}"


def unsuited(lease: Lease, fitness: Fitness, earned: float) -> str | None:
    """Says that a kept policy does not know the prices that it was run on, if that is so."""
    if fitness.strangeness > STRANGEST:
        return "the spreads between months have moved too far from those that it has seen"
    expected = float(fitness.expected) * lease.working_gas
    price = abs(lease.timeline.market.curve).mean()
    if abs(expected - earned) <= MISJUDGED * price * lease.working_gas:
        return None
    figures = f"it expected {expected:,.0f} and earned {earned:,.0f}"
    return f"{figures}, so the model or the shape of the curve has changed"


def _form(model: PriceModel) -> object:
    leaves, structure = jax.tree.flatten(model)
    return structure, [np.shape(leaf) for leaf in leaves]


def _states(lease: Lease) -> object:
    return lease.grid, lease.totals, lease.working_gas


def _place_among(levels: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """The number of the level at each volume, with a fraction where it lies between two."""
    real = levels.argmax() + 1  # a day with few levels repeats its last
    return np.interp(volumes, levels[:real], np.arange(real))
