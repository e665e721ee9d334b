"""Uncertainty sets.

A function's argument is one vector, the decision followed by the uncertain values. An agent's set is a product of
blocks, and each block owns the coordinates `at` of that vector. A box is one `Interval` for each coordinate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dro_swarm.problem.arrays import Array, Indices

_INSIDE = 1 - 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Interval:
    at: Indices
    lower: Array
    upper: Array

    @property
    def centre(self) -> Array:
        return self.lower / 2 + self.upper / 2

    def project(self, values: Array) -> Array:
        inside: Array = np.minimum(np.maximum(values, self.lower), self.upper)
        return inside

    def sample(self, random: np.random.Generator, count: int) -> Array:
        return random.uniform(self.lower, self.upper + 0.0, (count, 1))  # NumPy refuses [0, -0]


@dataclass(frozen=True, eq=False)
class Ball:
    at: Indices
    centre: Array
    radius: float

    @property
    def lower(self) -> Array:
        return np.nextafter(self.centre - self.radius, -np.inf)

    @property
    def upper(self) -> Array:
        return np.nextafter(self.centre + self.radius, np.inf)

    def project(self, values: Array) -> Array:
        """The nearest points of the ball, to one point or to rows of them."""
        offsets = values - self.centre
        lengths = np.sqrt((offsets * offsets).sum(axis=-1, keepdims=True))
        outside = lengths > self.radius
        pulled = self.centre + offsets * (self.radius * _INSIDE / np.where(outside, lengths, 1.0))
        return np.where(outside, pulled, values)

    def sample(self, random: np.random.Generator, count: int) -> Array:
        directions = random.standard_normal((count, len(self.at)))
        lengths = self.radius * random.random((count, 1)) ** (1 / len(self.at))
        points: Array = self.centre + directions * lengths / np.linalg.norm(directions, axis=1, keepdims=True)
        return points


@dataclass(frozen=True, eq=False)
class Points:
    at: Indices
    points: Array  # one in each row

    @property
    def lower(self) -> Array:
        least: Array = self.points.min(axis=0)
        return least

    @property
    def upper(self) -> Array:
        most: Array = self.points.max(axis=0)
        return most

    @property
    def centre(self) -> Array:
        """A member of the set, which the mean need not be."""
        first: Array = self.points[0]
        return first

    def sample(self, random: np.random.Generator, count: int) -> Array:
        return self.points[random.integers(len(self.points), size=count)]


Block: TypeAlias = Interval | Ball | Points


def sample(blocks: Sequence[Block], point: Array, random: np.random.Generator, count: int) -> Array:
    """Copies of `point`, one in each row, with the blocks' coordinates drawn uniformly."""
    points = np.tile(point, (count, 1))
    for block in blocks:
        points[:, block.at] = block.sample(random, count)
    return points


def free_directions(blocks: Sequence[Block], point: Array, gradient: Array) -> tuple[Array, Array]:
    """The directions in which a maximiser at `point` can move: orthonormal columns, and the set's bend along each.

    A bound that the gradient presses on is held. On a ball's surface the directions are tangents, and moving along one
    loses height by the bend, as a negative second derivative does.
    """
    columns, bends = [np.empty((len(point), 0))], [np.empty(0)]
    for block in blocks:
        values, slope = point[block.at], gradient[block.at]
        basis, bend = np.eye(len(values)), 0.0
        if isinstance(block, Interval):
            if (values[0] <= block.lower[0] and slope[0] <= 0) or (values[0] >= block.upper[0] and slope[0] >= 0):
                continue
        elif isinstance(block, Ball) and block.radius > 0:
            normal = (values - block.centre) / block.radius
            if normal @ normal > 1 - 1e-9 and normal @ slope > 0:
                mirror = normal + np.copysign(basis[0], normal[0])
                basis = (basis - np.outer(mirror, 2 * mirror / (mirror @ mirror)))[:, 1:]
                bend = float(normal @ slope) / block.radius
        else:
            continue
        columns.append(np.zeros((len(point), basis.shape[1])))
        columns[-1][block.at] = basis
        bends.append(np.full(basis.shape[1], bend))
    return np.hstack(columns), np.concatenate(bends)
