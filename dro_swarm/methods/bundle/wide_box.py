"""A lower bound for a box that is far wider than the problem, by one round of branching.

The rounding error of the aggregate cut's slope, times the width of the box, can by itself keep the gap open. So

    lower bound = min(bound over a small inner box round x, bound over each of the 2n slabs outside it).

The cost is far higher in the slabs. To show that, the agents add cuts at 2n probes round x.
"""

from dataclasses import replace

import numpy as np

from dro_swarm.methods.bundle.master_problem import MasterProblem, Solution
from dro_swarm.methods.bundle.trust_region import TrustRegion
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import WIDE, Space


def inner_box(region: TrustRegion, metric: Array, allowed_gap: float) -> tuple[Space, tuple[Array, ...]]:
    """Returns an inner box round the centre, and the probes that it needs."""
    space, x, rise, size = region.space, region.centre, region.settings.probe_rise, region.settings.inner_box_size
    distances = np.sqrt(rise * allowed_gap / np.maximum(metric.diagonal(), 1e-300))
    distances = np.minimum(distances, (space.upper - space.lower) / WIDE / size)
    distances = np.maximum(distances, rise * np.spacing(np.abs(x)))
    inner = replace(space, lower=space.clip(x - size * distances), upper=space.clip(x + size * distances))
    offsets = np.diag(distances)[~space.fixed]
    return inner, tuple(space.clip(x + np.vstack([offsets, -offsets])))


def branched_bound(master: MasterProblem, solution: Solution, inner: Space, target: float) -> float:
    """Evaluates the formula above, and gives up with -inf as soon as one slab's bound is below `target`."""
    cuts, region, space = master.cuts, master.region, master.region.space
    least, widths = master.dual_bound(solution, inner).value, np.where(inner.fixed, 1.0, inner.upper - inner.lower)
    for side in np.eye(space.size, dtype=bool):
        below = replace(space, upper=np.where(side, inner.lower, space.upper))
        above = replace(space, lower=np.where(side, inner.upper, space.lower))
        for slab in (each for each in (below, above) if (each.lower < each.upper)[side]):
            problem = MasterProblem(cuts, TrustRegion(slab, region.settings, slab.clip(region.centre), widths))
            bound = problem.dual_bound(solution := problem.solve()).value
            if solution.status == "solved" and bound >= target:
                least = min(least, bound)
            elif not (solution.status == "infeasible" and bound > 0):
                return -np.inf
    return least
