"""Narrows a box that stands for no bound to what an agent's own constraints allow.

The search takes its first scale from the box, and the lower bound's rounding grows with it. A slab is cut off only if
intervals show that no point in it is feasible, so the problem stays the same.
"""

from dataclasses import replace

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.equalities import TOLERANCE
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.derivatives import degree
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression, Known, stack
from dro_swarm.problem.function import Formula
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.problem.uncertainty import sample
from dro_swarm.worst_case.rows import Rows

_MOST_PASSES = 200  # each gets one link further along a chain of equalities
_HALVINGS, _FRUITLESS_HALVINGS = 50, 2
_ROOM = 1e-12  # of a row's terms, so that intervals can confirm a bound
_OPEN_TERM = 1e60
_WORTHWHILE = 0.1  # of a side


def tightened_box(problem: LocalProblem, box: Space) -> Space:
    """With so much room round what is feasible that no new bound is ever pressed on."""
    if not box.wide.any():
        return box
    rows, ends = _Rows(problem, box.wide), np.array([box.lower, box.upper])
    for _ in range(_MOST_PASSES):
        before, ends = ends, rows.propagated(ends)
        if not _has_shrunk(before, ends) and not _has_shrunk(before, ends := rows.bisected(ends)):
            break
    room = ends[1] - ends[0] + 1 + TOLERANCE * np.abs(ends).max(axis=0)
    lower, upper = box.clip(ends[0] - room), box.clip(ends[1] + room)
    is_kept = ~box.wide | ~(upper - lower < _WORTHWHILE * (box.upper - box.lower))
    return replace(box, lower=np.where(is_kept, box.lower, lower), upper=np.where(is_kept, box.upper, upper))


def _has_shrunk(before: Array, after: Array) -> bool:
    return bool((_half_widths(after) + 1 < (1 - _WORTHWHILE) * _half_widths(before)).any())


def _half_widths(ends: Array) -> Array:
    return np.asarray(ends[1] / 2 - ends[0] / 2)


class _Rows:
    """No feasible point has a positive one. `ends` are a box's lower and upper bounds. Only `wide` sides move."""

    def __init__(self, problem: LocalProblem, wide: Mask) -> None:
        self._wide = wide
        member = sample(problem.domain.blocks, problem.domain.at(problem.space.centre), np.random.default_rng(0), 1)[0]
        functions = [rows.function for rows in Rows.of(problem.constraints)]
        nodes = [each.held_at(member).node for each in functions if isinstance(each, Formula)]
        nodes += [] if (equalities := problem.equalities.node) is None else [equalities, -equalities]
        affine: list[Expression] = [Known(0.0), *(node for node in nodes if degree(node, node.uses) <= 1)]
        matrix, offsets = affine_map(stack(affine), len(wide))
        allowances = Known(TOLERANCE * np.abs(matrix).max(axis=1))  # within which an affine row counts as met
        self._lines, self._columns = np.nonzero(matrix)
        self._slopes, self._offsets = matrix[matrix != 0], offsets - allowances.values
        self._affine = Enclosure([stack(affine) - allowances])
        self._all = Enclosure([*self._affine.roots, *(node for node in nodes if degree(node, node.uses) > 1)])

    def propagated(self, ends: Array) -> Array:
        """Each affine row leaves a variable only so much as the others' least terms do."""
        least, count = (self._slopes * ends[:, self._columns]).min(axis=0), len(self._offsets)
        is_open = least < -_OPEN_TERM  # such a term would drown the others, and only its own variable can be bounded
        least, others_open = least * ~is_open, np.bincount(self._lines, is_open, count)[self._lines] > is_open
        sizes = np.abs(self._offsets) + np.bincount(self._lines, np.abs(least), count)
        left = _ROOM * sizes - self._offsets - np.bincount(self._lines, least, count)
        limits = np.where(others_open, np.nan, (left[self._lines] + least) / self._slopes)
        rises, cuts = self._slopes > 0, ends.copy()
        np.fmax.at(cuts[0], self._columns[~rises], limits[~rises])
        np.fmin.at(cuts[1], self._columns[rises], limits[rises])
        cuts = np.clip(cuts, *ends)
        tried = self._wide & (np.abs(cuts - ends) > _WORTHWHILE * _half_widths(ends))
        return _box(np.where(_is_empty(self._affine, ends, cuts, tried), cuts, ends))

    def bisected(self, ends: Array) -> Array:
        """Slower, but for any row."""
        outer, inner = ends, ends[::-1]
        for halving in range(_HALVINGS):
            tried = self._wide & (np.abs(outer - inner) > 1) & ((outer != ends) | (halving < _FRUITLESS_HALVINGS))
            is_far = np.abs(outer - inner) > _OPEN_TERM**0.25  # then the bisection is of the exponent
            cuts = np.where(is_far, np.sinh(np.arcsinh(outer) / 2 + np.arcsinh(inner) / 2), outer / 2 + inner / 2)
            is_empty = _is_empty(self._all, ends, cuts, tried)
            outer, inner = np.where(is_empty, cuts, outer), np.where(is_empty, inner, cuts)
        return _box(outer)


def _box(cuts: Array) -> Array:
    """Cuts cross only if nothing is feasible, and then any box will do."""
    return np.sort(cuts, axis=0)


def _is_empty(rows: Enclosure, ends: Array, cuts: Array, tried: Mask) -> Mask:
    """For the slab beyond each cut that is tried."""
    (sides, at), is_empty = np.nonzero(tried), np.zeros(cuts.shape, dtype=bool)
    if len(at):
        slabs = ends[:, :, None].repeat(len(at), axis=2)
        slabs[1 - sides, at, np.arange(len(at))] = cuts[tried]
        ranges = rows.ranges(slabs[0], slabs[1])
        for root in rows.roots:
            is_empty[tried] |= (ranges[root][0] > 0).any(axis=0)
    return is_empty
