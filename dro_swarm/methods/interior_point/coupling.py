"""The first exchange, which tells every agent the coupled rows and the scales for the starting point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dro_swarm.errors import SwarmError, quote
from dro_swarm.methods.interior_point.contributions import addable
from dro_swarm.problem.arrays import Array, Indices, Mask
from dro_swarm.problem.equalities import ROUNDING, TOLERANCE
from dro_swarm.problem.problem import SENSES

# The columns of a label's table: each row's value at the start, its range over the box, its largest coefficient on
# an own variable, and then its coefficients on the shared variables.
VALUE, RANGE, LARGEST, SHARED = range(4)


class Totals(NamedTuple):
    """Sums over the agents. The last four count those that have such a function or box."""

    agents: float
    cost_range: float  # roughly its change across the box
    degree: float  # of the cones
    nonlinear: float
    assumed_convex: float
    black_boxes: float
    wide: float  # a box that is open, or too wide to give a scale


class Label(NamedTuple):
    sense: str
    shape: tuple[int, ...]
    table: Array


@dataclass(frozen=True, eq=False)
class Coupling:
    """The coupled rows of one agent, or of all that have been joined."""

    totals: Totals
    labels: Mapping[str, Label]
    shared_size: int

    @cached_property
    def table(self) -> Array:
        return np.vstack([np.empty((0, SHARED + self.shared_size)), *(label.table for label in self.labels.values())])

    @cached_property
    def rows(self) -> dict[str, Indices]:
        ends = np.cumsum([0, *(len(label.table) for label in self.labels.values())])
        return {name: np.arange(ends[at], ends[at + 1]) for at, name in enumerate(self.labels)}

    @cached_property
    def is_equality(self) -> Mask:
        return np.array([label.sense == "==" for label in self.labels.values() for _ in label.table], dtype=bool)

    def equality_tolerances(self, x: Array, own_magnitudes: Array | float) -> Array:
        """Returns the tolerance that each row has as an equality, at the shared variables `x`."""
        table = np.abs(self.table)
        magnitudes = own_magnitudes + sum(table[:, SHARED + at] * abs(value) for at, value in enumerate(x))
        tolerances: Array = TOLERANCE * table[:, LARGEST:].max(axis=1) + ROUNDING * magnitudes
        return tolerances

    def joined(self, other: "Coupling") -> "Coupling":
        labels = dict(self.labels)
        for name, theirs in other.labels.items():
            ours = labels.get(name, theirs._replace(table=0 * theirs.table))
            if (ours.sense, len(ours.table)) != (theirs.sense, len(theirs.table)):
                raise SwarmError(f"the agents give the coupled label {quote(name)} different sizes or comparisons")
            table = ours.table + theirs.table
            table[:, LARGEST] = np.maximum(ours.table, theirs.table)[:, LARGEST]
            labels[name] = Label(ours.sense, max(ours.shape, theirs.shape, key=len), table)
        return Coupling(Totals(*np.add(self.totals, other.totals).tolist()), labels, self.shared_size)

    def encode(self) -> Array:
        """Lays the totals and the labels end to end, the labels in the order of their names."""
        parts = [np.array(self.totals)]
        for name, (sense, shape, table) in sorted(self.labels.items()):
            head = len(name), SENSES.index(sense), *shape, *[0] * (2 - len(shape))
            parts += [np.array([*head, *map(ord, name)]), table.ravel()]
        return addable(np.concatenate(parts))

    @staticmethod
    def decode(data: Array, shared_size: int) -> "Coupling":
        labels, at, width = {}, len(Totals._fields), SHARED + shared_size
        while at < len(data):
            letters, sense, *lengths = map(int, data[at : at + 4])
            rows = math.prod(shape := tuple(length for length in lengths if length))
            name, table = np.split(data[at + 4 : (at := at + 4 + letters + rows * width)], [letters])
            labels["".join(chr(int(letter)) for letter in name)] = Label(
                SENSES[sense], shape, table.reshape(rows, width)
            )
        return Coupling(Totals(*data[: len(Totals._fields)].tolist()), labels, shared_size)
