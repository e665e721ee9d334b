"""A primal-dual iterate, and search directions from it."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.newton.cones import Cones
from dro_swarm.problem.arrays import Array

_RECENTRING = 0.1  # of μ: the least product of a slack and its multiplier after a restart


class Step(NamedTuple):
    """The candidate direction that was taken, and its primal and dual step lengths."""

    candidate: int = 0
    primal: float = 0.0
    dual: float = 0.0
    only_centres: bool = False  # so it leaves the primal residuals as they are
    is_own: bool = False  # each agent and each block went as far as it could, and the lengths are the shortest


class Blend(NamedTuple):
    """A restart moves this share of the way back to the starting point, where the barrier parameter is about `mu`."""

    share: float
    mu: float


class Directions(NamedTuple):
    """Search directions (dz, ds, dλ), one in each column."""

    point: Array
    slacks: Array
    multipliers: Array

    def combined(self, weights: Array) -> "Directions":
        """Returns a linear combination for each column of weights, added in an order that no library chooses."""
        whole, first, second = np.concatenate(self), len(self.point), len(self.point) + len(self.slacks)
        found = reduce(np.add, (whole[:, at, None] * row for at, row in enumerate(weights)))
        return Directions(found[:first], found[first:second], found[second:])

    def beside(self, other: "Directions") -> "Directions":
        return Directions(*map(np.hstack, zip(self, other, strict=True)))


class Iterate(NamedTuple):
    """The variables z, the slacks s and the multipliers λ. An equality's slack is 0."""

    point: Array
    slacks: Array
    multipliers: Array

    def max_steps(self, cones: Cones, directions: Directions) -> Array:
        """Returns the primal and the dual step length to the boundary of the cones, along each direction."""
        pairs = (self.slacks, directions.slacks), (self.multipliers, directions.multipliers)
        return np.array([cones.max_steps(*pair) for pair in pairs])

    def products(self, directions: Directions, counted: Array) -> Array:
        """Returns λ·ds, s·dλ and ds·dλ, which give the complementarity after a step of any length."""
        _, ds, dl = directions
        return np.array([(counted * self.multipliers) @ ds, (counted * self.slacks) @ dl, counted @ (ds * dl)])

    def moved(self, directions: Directions, candidate: int, lengths: Sequence[Array | float]) -> "Iterate":
        """`lengths` are those of the variables, the slacks and the multipliers."""
        parts = zip(self, lengths, directions, strict=True)
        return Iterate(*(part + length * direction[:, candidate] for part, length, direction in parts))

    def blended(self, start: "Iterate", cones: Cones, blend: Blend) -> "Iterate":
        """Moves towards the starting point, as in the warm start of Skajaa, Andersen and Ye."""
        point, slacks, multipliers = (now + blend.share * (first - now) for now, first in zip(self, start, strict=True))
        return Iterate(point, slacks, multipliers + _RECENTRING * blend.mu * cones.inverse(slacks))
