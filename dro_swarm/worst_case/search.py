"""Multi-start search for the worst case. It is quick, and proves nothing."""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.convex_sets.convex_set import ConvexSet
from dro_swarm.problem.function import Function
from dro_swarm.problem.uncertainty import Region, Solid, free_directions, shape_of
from dro_swarm.worst_case.maximiser import MOST_PEAKS, Maximiser, Peak, highest


@lru_cache(maxsize=16)
def _design(size: int) -> tuple[Array, Indices]:
    """Points of the unit cube, a grid in few dimensions, and the nearest neighbours of each."""
    if size <= 3:
        side = np.linspace(0, 1, (257, 25, 9)[size - 1])
        points = np.stack(np.meshgrid(*[side] * size), axis=-1).reshape(-1, size)
    else:
        random = np.random.default_rng(size)
        points = np.vstack([np.full((1, size), 0.5), random.random((767, size)), random.integers(2, size=(256, size))])
    lengths = (points * points).sum(axis=1)
    distances = lengths[:, None] + lengths - 2 * points @ points.T
    np.fill_diagonal(distances, np.inf)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, : (2, 8, 10)[min(size, 3) - 1]]
    if size == 1:
        neighbours[0], neighbours[-1] = 1, len(points) - 2
    return points, neighbours


@lru_cache(maxsize=16)
def _design_in(shape: ConvexSet) -> tuple[Array, Indices]:
    """The cube's points, with each ray from its middle stretched to end on the set's boundary."""
    sides = shape.axes if 0 < shape.dimension < shape.size else shape.frame
    cube, neighbours = _design(len(sides))
    ends, shares = shape.boundary((2 * cube - 1) @ sides), np.abs(2 * cube - 1).max(axis=1, keepdims=True)
    return shape.retract(shape.centre + shares * (ends - shape.centre)), neighbours


class Search(Maximiser):
    """Samples the set, and climbs from each sample that beats its neighbours."""

    name = "multi-start search"
    exact = False

    def __init__(self, function: Function, blocks: Sequence[Solid]) -> None:
        super().__init__(function, blocks)
        self._shapes = tuple(blocks)
        self.lower, self.upper = function.domain.lower[self.at], function.domain.upper[self.at]
        self.remembered: deque[Array] = deque(maxlen=MOST_PEAKS)  # peaks that the samples once missed
        self.shape: ConvexSet | None = None  # of all blocks together, if one has conditions
        if any(isinstance(block, Region) for block in blocks):
            self.shape = shape_of(tuple(blocks))
            self._samples, self._neighbours = _design_in(self.shape)
            return
        cube, self._neighbours = _design(len(self.at))
        samples = np.zeros((len(cube), len(function.domain.lower)))
        samples[:, self.at] = self.lower + cube * (self.upper - self.lower)
        self._samples = self.project(samples)[:, self.at]

    def project(self, points: Array) -> Array:
        """Moves a point, or rows of them, into the set, in place."""
        if self.shape:
            points[..., self.at] = self.shape.retract(np.atleast_2d(points[..., self.at]))
            return points
        for block in self._shapes:
            points[..., block.at] = block.project(points[..., block.at])
        return points

    def peaks(self, point: Array) -> list[Peak]:
        points = np.tile(point, (len(self._samples), 1))
        points[:, self.at] = self._samples
        values = self.function.values(points)
        values[np.isnan(values)] = np.inf
        around = values[self._neighbours]
        summits = (values >= around.max(axis=1)) & (values > around.min(axis=1))
        summits[values.argmax()] = True
        rows = np.flatnonzero(summits)
        starts = [points[row].copy() for row in rows[np.argsort(-values[rows], kind="stable")[:MOST_PEAKS]]]
        for place in self.remembered:
            starts.append(point.copy())
            starts[-1][self.at] = place
        kept: list[Peak] = []
        for peak in highest(self.climb(start) for start in starts):
            if all(
                (np.abs(peak.point - other.point)[self.at] > 1e-7 * (self.upper - self.lower)).any() for other in kept
            ):
                kept.append(peak)
        return kept

    def bound(self, point: Array, best: float, tolerance: float) -> tuple[float, list[Peak]]:
        return np.inf, []

    def climb(self, start: Array) -> Peak:
        """Projected Newton ascent, with the step capped by a reach that grows."""
        best = self.peak(start)
        if self.shape:
            return self._climb_within(self.shape, best)
        reach = float((self.upper - self.lower).max()) / len(self._samples) ** (1 / len(self.at))
        for _ in range(40):
            _, gradient = self.function.gradient(best.point)
            gradient[: self.function.domain.space.size] = 0
            if not np.isfinite(best.value) or not np.isfinite(gradient).all():
                break
            basis, bends = free_directions(self.blocks, best.point, gradient)
            slope = basis.T @ gradient
            if not slope.any():
                break
            hessian = np.nan_to_num(self.function.hessian(best.point), posinf=0.0, neginf=0.0)
            curvatures, axes = np.linalg.eigh(np.diag(bends) - basis.T @ hessian @ basis)
            pulls = axes.T @ slope
            step = basis @ (axes @ (pulls / np.maximum(curvatures, np.abs(pulls) / reach + 1e-300)))
            better = self._ascend(best, step, float(gradient @ step))
            if better is None:
                break
            best, reach = better, 2 * reach
        return best

    def _climb_within(self, shape: ConvexSet, start: Peak) -> Peak:
        """By a barrier method. If its barrier pushed the point off a narrow peak, it tries a fainter one."""

        def objective(values: Array) -> tuple[float, Array, Array]:
            point = self.moved(start.point, values)
            value, gradient = self.function.gradient(point)
            hessian = self.function.hessian(point)[self.at][:, self.at]
            return value, gradient[self.at], np.where(np.isfinite(hessian), hessian, 0.0)

        for mu in (1e-3, 1e-8) if np.isfinite(start.value) else ():
            end = self.peak(self.moved(start.point, shape.local_maximum(objective, start.point[self.at], mu)))
            if end.value > start.value - 1e-11 * abs(start.value):
                return max(start, end, key=lambda peak: peak.value)
        return start

    def _ascend(self, start: Peak, step: Array, promised: float) -> Peak | None:
        for halvings in range(30):
            if promised < 1e-15 * abs(start.value) * 2**halvings:
                break
            trial = self.peak(self.project(start.point + step / 2**halvings))
            if trial.value > start.value:
                return trial
        return None
