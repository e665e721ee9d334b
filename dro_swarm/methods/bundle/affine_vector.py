"""A vector constraint that is affine in the decision and in a box of uncertainty, whose rows are treated as one.

With the box's centre c, row i has the worst case  gᵢ(x, c) + Σₖ max(sᵢₖ(x)·(upperₖ - cₖ), sᵢₖ(x)·(lowerₖ - cₖ)),  where
sᵢₖ is its slope in the k-th uncertain number. Every branch is affine, so the first cuts are the whole model.
"""

import numpy as np

from dro_swarm.certificate.planes import PlaneChecker
from dro_swarm.methods.bundle.report import AFFINE, Kind, cut_table
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.expressions.derivatives import scattered
from dro_swarm.problem.expressions.nodes import Known, apply, held, pick, stack
from dro_swarm.problem.function import Formula
from dro_swarm.problem.uncertainty import Interval
from dro_swarm.worst_case.counterpart import AffineCounterpart
from dro_swarm.worst_case.rows import Rows

_MOST_SLOPES = 4_000_000
_PLAIN = 1e-12  # of a row's terms: no rounding of x explains a larger violation


class AffineVector:
    """`numbers` are those of its rows among the agent's constraints."""

    def __init__(self, rows: Rows, exact: AffineCounterpart, first_number: int) -> None:
        self.rows, self.numbers, domain, copies = rows, first_number + np.arange(rows.size), rows.domain, exact.rows
        centre, owners = domain.at(domain.space.centre), np.arange(rows.size)
        parts, components = [held(copies.node, copies.mask, copies.point(centre))], np.full(rows.size, AFFINE)
        if len(at := copies.coordinate_of):
            ends = [exact.slopes * (Known(end[at]) - centre[at]) for end in (domain.upper, domain.lower)]
            is_constant = domain.curvatures(exact.slopes).of[exact.slopes].fixed
            if len(same := np.flatnonzero(is_constant)):
                parts[0] += scattered(pick(apply("max", *ends), same), copies.row_of[same], rows.size)
            if len(kinks := np.flatnonzero(~is_constant)):
                parts += [pick(end, kinks) for end in ends]
                components[copies.row_of[kinks]] = 0
                owners = np.append(owners, np.tile(copies.row_of[kinks], 2))
                components = np.append(components, np.tile(1 + at[kinks], 2))
        self._checker = PlaneChecker(Formula(domain, stack(parts), rows.function.text, True))
        self._owners, self._components = owners, components
        self._steepest = np.zeros((rows.size, domain.space.size))

    @staticmethod
    def of(rows: Rows, first_number: int) -> "AffineVector | None":
        """Returns None for any other kind of constraint."""
        function = rows.function
        if rows.size == 1 or not isinstance(function, Formula) or function.node.partial or not function.is_affine:
            return None
        slopes = rows.size * (1 + 2 * len(function.blocks)) * rows.domain.space.size
        if slopes > _MOST_SLOPES or not all(isinstance(block, Interval) for block in function.blocks):
            return None
        exact = rows.counterpart
        return AffineVector(rows, exact, first_number) if isinstance(exact, AffineCounterpart) else None

    def cuts(self, x: Array) -> Array:
        """Returns the table of the cuts of all branches."""
        planes = self._checker.at(self.rows.domain.at(x)[None])
        self._steepest[:] = 0.0
        np.add.at(self._steepest, self._owners, np.abs(planes.slopes))
        return cut_table(Kind.PRIVATE, self.numbers[self._owners], self._components, planes, self.rows.domain.space)

    def is_plainly_violated(self, values: Array, x: Array) -> Mask:
        return np.asarray(values > _PLAIN * self._steepest @ np.maximum(np.abs(x), 1e-3))
