"""A lower bound or a conflict for a box that is open, or far wider than the problem, by one round of branching.

The rounding error of the aggregate cut's slope, times the width of the box, can by itself keep the gap open. So

    lower bound = min(bound over a small inner box round x, bound over all that lies behind each of its 2n faces).

The cost is far higher on the faces, and keeps rising behind them. To show that, agents add cuts at 2n probes round x.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dro_swarm.certificate.duality import minimum_beyond
from dro_swarm.methods.bundle.master_problem import MasterProblem, Solution
from dro_swarm.methods.bundle.settings import Settings
from dro_swarm.methods.bundle.trust_region import TrustRegion
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import OPEN, WIDE, Space


def first_point(problem: LocalProblem, settings: Settings) -> Array:
    """Returns the start. If that is only the middle of a side such as [0, 1e9], it takes a point near 0 instead."""
    space = problem.space
    near = (
        replace(space, upper=np.full(space.size, OPEN)).centre,
        replace(space, lower=np.full(space.size, -OPEN)).centre,
    )
    modest = np.where(space.centre > 0, *near)
    is_remote = np.abs(space.centre) > settings.remote_centre * np.maximum(np.abs(modest), 1.0)
    is_remote &= np.abs(space.centre) > (space.upper - space.lower) / 4
    return np.where(is_remote & (problem.start == space.centre), modest, problem.start)


def inner_box(region: TrustRegion, distances: Array | float, scale: float = 1.0) -> tuple[Space, tuple[Array, ...]]:
    """Returns an inner box round the centre, and the probes that it needs, which are at most so far away.

    `scale` is a length that the problem is known to span.
    """
    space, x, rise, size = region.space, region.centre, region.settings.probe_rise, region.settings.inner_box_size
    farthest = np.minimum((space.upper - space.lower) / WIDE / size, size * np.maximum(np.abs(x), scale))
    distances = np.maximum(np.minimum(distances, farthest), rise * np.spacing(np.abs(x)))
    inner = replace(space, lower=space.clip(x - size * distances), upper=space.clip(x + size * distances))
    offsets = np.diag(distances)[~space.fixed]
    return inner, tuple(space.clip(x + np.vstack([offsets, -offsets])))


def branched_bound(master: MasterProblem, solution: Solution, inner: Space, rows: Mask) -> tuple[float, Mask]:
    """Evaluates the formula above over these rows, or gives up with -inf. It also returns the rows that it used.

    For a dual ray the bound is positive if the rows conflict.
    """
    cuts, region, space, used = master.cuts, master.region, master.region.space, solution.prices != 0
    matters = (cuts.subgradient[rows[cuts.row]] != 0).any(axis=0)
    inner = replace(
        space, lower=np.where(matters, inner.lower, space.lower), upper=np.where(matters, inner.upper, space.upper)
    )
    least, x = master.dual_bound(solution, inner).everywhere, inner.clip(region.centre)
    widths = np.where(inner.fixed | ~matters, 1.0, inner.upper - inner.lower)
    # With rows that are relaxed until x meets them, a face's dual ray is higher on the face than at x.
    margins = 0.0 if rows[0] else -2 * np.maximum(master.values, 0.0)
    for face in _faces(inner, space):
        problem = MasterProblem(cuts, TrustRegion(face, region.settings, face.clip(x), widths), rows)
        solution = problem.solve(margins=margins)
        plane = None if solution.status == "failed" else problem.aggregate_cut(solution, x)
        bound, used = minimum_beyond(plane, x, face) if plane else -math.inf, used | (solution.prices != 0)
        if not bound > (-math.inf if solution.prices[0] else 0.0):
            return -math.inf, used
        least = min(least, bound) if solution.prices[0] else least
    return least, used


def _faces(inner: Space, space: Space) -> Iterator[Space]:
    """Yields those behind which there is more of the box."""
    for ends, outer in ((inner.lower, space.lower), (inner.upper, space.upper)):
        for side in np.eye(space.size, dtype=bool)[ends != outer]:
            yield replace(inner, lower=np.where(side, ends, inner.lower), upper=np.where(side, ends, inner.upper))
