"""A lower bound for a box that is far wider than the problem.

The rounding of the planes' slopes, times the width of the box, can by itself keep the gap open. So the box is cut into
a small one round the point, where that is harmless, and the slabs outside, where the cost is far higher anyway. To show
that, the agents add planes at probes all round the point.
"""

from dataclasses import replace

import numpy as np

from dro_swarm.methods.bundle.model import Model, Step
from dro_swarm.methods.bundle.planes import Planes
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import WIDE, Space

_RISE = 1e4  # times the gap that is allowed: by so much the cost is to have risen at a probe
_NEAR = 1e2  # times that radius: the half-width of the small box


class WideBox:
    def __init__(self) -> None:
        self.probes: list[Array] = []  # for the next exchange
        self._small: Space | None = None
        self._outside = -np.inf  # a bound for all outside the small box

    def ask(self, hessian: Array, x: Array, space: Space, allowed: float) -> None:
        """Plans the probes, unless those that were taken are still round the point."""
        widths = space.upper - space.lower
        if (widths <= WIDE).all() or (self._small and (self._small.clip(x) == x).all()):
            return
        radii = np.sqrt(_RISE * allowed / np.maximum(hessian.diagonal(), 1e-300))
        radii = np.maximum(np.minimum(radii, widths / WIDE / _NEAR), _RISE * np.spacing(np.abs(x)))
        self._small = replace(space, lower=space.clip(x - _NEAR * radii), upper=space.clip(x + _NEAR * radii))
        steps, self._outside = np.diag(radii)[~space.fixed], -np.inf
        self.probes = list(space.clip(x + np.vstack([steps, -steps])))

    def floor(self, planes: Planes, step: Step, x: Array, space: Space, target: float) -> float:
        """Gives up as soon as some slab stays below `target`."""
        if (small := self._small) is None:
            return -np.inf
        if self._outside < target:
            least, widths = np.inf, np.where(small.fixed, 1.0, small.upper - small.lower)
            for slab, nearest in _slabs(space, small, x):
                if (least := min(least, _slab_floor(planes, slab, nearest, widths))) < target:
                    return -np.inf
            self._outside = least
        return min(self._outside, planes.floor(step.weights, x, small, step.leeway).value)


def _slabs(space: Space, small: Space, x: Array) -> list[tuple[Space, Array]]:
    """Each with its point nearest to x."""
    found = []
    for side in np.eye(space.size, dtype=bool):
        if (small.lower > space.lower)[side]:
            found.append(replace(space, upper=np.where(side, small.lower, space.upper)))
        if (small.upper < space.upper)[side]:
            found.append(replace(space, lower=np.where(side, small.upper, space.lower)))
    return [(slab, slab.clip(x)) for slab in found]


def _slab_floor(planes: Planes, slab: Space, nearest: Array, widths: Array) -> float:
    step = Model(planes, planes.problem_rows, slab, nearest, widths, 1.0).lowest()
    value = planes.floor(step.weights, nearest, slab, step.leeway).value
    return value if step.status == "solved" else np.inf if step.status == "infeasible" and value > 0 else -np.inf
