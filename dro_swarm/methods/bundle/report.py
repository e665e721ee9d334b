"""What an agent tells all others in one exchange, and its form on the wire."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dro_swarm.certificate.feasibility import Feasibility
from dro_swarm.certificate.planes import Planes
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.space import OPEN, Space

_HEADER = 9
# The columns of a table of cuts. KIND and NUMBER name the row. VALUE is at the report's point, and is known to within
# ERROR. The subgradient fills the rest, and SLOPE_ERROR bounds the error of each of its entries over one of `_units`.
KIND, NUMBER, COMPONENT, VALUE, ERROR, SLOPE_ERROR, SUBGRADIENT = range(7)
AFFINE = -1  # in place of a component's number, it says that the cut equals the agent's whole term
_UNDERFLOW = 1e-250  # a smaller slope is paid for in ERROR. So one sent as +0 is exact, and -0 only rounds to 0.
_ROUND_UP = 1 + 4 * np.finfo(float).eps


class Kind(IntEnum):
    """The kinds of row. A row is one scalar function of the whole problem: the cost, or a constraint's left side."""

    COST = 0
    PRIVATE = 1
    COUPLED = 2
    DOMAIN = 3  # must be negative for a function to be defined, as -x for log(x)
    EQUALITY = 4
    COUPLED_EQUALITY = 5
    EXPONENT = 6  # the argument of an exponential: no constraint, but its cuts show the way out of an overflow


class Failure(IntEnum):
    """The reasons why a function has no cut at a point."""

    NONE = 0
    NO_VALUE = 1
    OVERFLOW = 2
    NO_SLOPE = 3


@dataclass(frozen=True)
class Report:
    """One agent's oracle output at the trial point `x`."""

    x: Array
    feasibility: Feasibility  # of the agent's private constraints
    failure: Failure
    is_checkable: bool  # false if the checker cannot read some function, such as a black box
    proved_convex: bool
    cost: float
    cost_upper_bound: float
    coupled: Array  # a line for each coupled term: row number, worst value found, upper bound, index in SENSES
    cuts: Array
    hessian: Array | None  # the agent's share of the Lagrangian's
    constraint_hessians: Sequence[tuple[int, int, Array]] = ()  # with kind and number, for the warm step alone

    def encode(self) -> Array:
        """Returns the report as one vector, with only a triangle of each Hessian."""
        flags = [self.feasibility, self.failure, self.is_checkable, self.proved_convex]
        header = [len(self.x), len(self.coupled), len(self.cuts), *flags, self.cost, self.cost_upper_bound]
        upper = np.tri(len(self.x), dtype=bool).T
        hessians = [] if self.hessian is None else [self.hessian[upper]]
        for kind, number, hessian in self.constraint_hessians:
            hessians.append(np.append([kind, number], hessian[upper]))
        return np.concatenate([header, self.x, self.coupled.ravel(), self.cuts.ravel(), *hessians])

    @staticmethod
    def decode(data: Array) -> "Report":
        *counts, cost, upper_bound = data[:_HEADER].tolist()
        size, terms, cuts, feasibility, failure, checkable, convex = map(int, counts)
        coupled_at = _HEADER + size
        cuts_at = coupled_at + 4 * terms
        hessian_at = cuts_at + cuts * (SUBGRADIENT + size)
        rest_at = hessian_at + size * (size + 1) // 2
        rest = data[rest_at:].reshape(-1, 2 + rest_at - hessian_at)
        flags = Feasibility(feasibility), Failure(failure), bool(checkable), bool(convex)
        tables = data[coupled_at:cuts_at].reshape(terms, 4), data[cuts_at:hessian_at].reshape(cuts, SUBGRADIENT + size)
        hessian = _symmetric(data[hessian_at:rest_at], size) if len(data) > hessian_at else None
        of_constraints = [(int(line[0]), int(line[1]), _symmetric(line[2:], size)) for line in rest]
        return Report(data[_HEADER:coupled_at], *flags, cost, upper_bound, *tables, hessian, of_constraints)


def cut_table(kind: Kind, numbers: Indices | int, components: Indices | int, planes: Planes, space: Space) -> Array:
    """Returns the planes as they are sent. Their points must be the report's."""
    table = np.empty((len(planes.values), SUBGRADIENT + space.size))
    table[:, KIND], table[:, NUMBER], table[:, COMPONENT] = kind, numbers, components
    table[:, VALUE], table[:, ERROR], table[:, SUBGRADIENT:] = planes.values, planes.value_errors, planes.slopes
    if (is_zero := np.abs(planes.slopes) < _UNDERFLOW).any():
        underflows = (np.abs(planes.slopes) + planes.slope_errors).any(axis=1, where=is_zero)
        table[:, ERROR] = (planes.value_errors + underflows * (8 * OPEN * space.size * _UNDERFLOW)) * _ROUND_UP
        table[:, SUBGRADIENT:][is_zero] = np.where(planes.slope_errors[is_zero] < _UNDERFLOW, 0.0, -0.0)
    table[:, SLOPE_ERROR] = (planes.slope_errors * _units(planes.points, space)).max(axis=1) * _ROUND_UP
    return table


def table_planes(table: Array, points: Array, space: Space) -> Planes:
    """Undoes `cut_table`, with errors that are no smaller."""
    slopes = table[:, SUBGRADIENT:]
    errors = np.where((slopes == 0) & ~np.signbit(slopes), 0.0, table[:, SLOPE_ERROR, None] / _units(points, space))
    return Planes(points, table[:, VALUE], table[:, ERROR], slopes, errors)


def _units(points: Array, space: Space) -> Array:
    widths, is_relative = space.upper - space.lower, space.wide | space.fixed
    return np.where(is_relative, np.maximum(np.abs(points), 1.0), widths) if is_relative.any() else widths


def _symmetric(entries: Array, size: int) -> Array:
    matrix, upper = np.zeros((size, size)), np.tri(size, dtype=bool).T
    matrix[upper] = matrix.T[upper] = entries
    return matrix
