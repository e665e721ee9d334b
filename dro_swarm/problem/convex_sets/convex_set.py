"""The set of z with lower <= z <= upper, convex g(z) <= 0 and A·z = b, in coordinates that count from 0."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.convex_sets import settings
from dro_swarm.problem.convex_sets.barrier import Objective, central_path, linear
from dro_swarm.problem.convex_sets.duality import DualBound, refine_multipliers
from dro_swarm.problem.convex_sets.interior import Interior, find_interior, null_space
from dro_swarm.problem.convex_sets.knapsack import closed_form
from dro_swarm.problem.convex_sets.lifting import Lifting
from dro_swarm.problem.convex_sets.rational import fixed_values
from dro_swarm.problem.equalities import Equalities
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.curvature import Curvatures
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression, held, pick, stack
from dro_swarm.problem.expressions.numeric import values_at

_ROUND_OFF = 1e-14


def _undecided(condition: Expression, lower: Array, upper: Array) -> Expression | None:
    """Returns the condition without the elements that only depend on fixed coordinates and hold to round-off."""
    curvatures = Curvatures([condition], condition.uses, lower, upper, as_rounded=False)
    settled = curvatures.of[condition].fixed & (curvatures.ranges[condition][0] <= 0)
    return None if settled.all() else pick(condition, np.flatnonzero(~settled))


class ConvexSet:
    """Each of `conditions` must not be positive, and `equalities` must be 0. An empty set is refused.

    Members meet equalities, and conditions that can only be 0, to round-off.
    """

    def __init__(
        self, lower: Array, upper: Array, conditions: Sequence[Expression], equalities: Expression | None
    ) -> None:
        self.lower, self.upper, self.size = lower, upper, len(lower)
        fixed = sum(1 << int(at) for at in np.flatnonzero(lower == upper))
        left = (_undecided(held(each, fixed, lower), lower, upper) for each in conditions)
        self.conditions, self.equalities = [each for each in left if each], equalities
        self._lifting = Lifting(self.conditions, lower, upper)
        self._equal = Equalities.of(equalities, self._lifting.size)
        with np.errstate(all="ignore"):
            self._inner, self._outer = find_interior(self._lifting, self.size, self._equal.matrix, self._equal.target)
        self.centre = np.clip(self._inner.point[: self.size], lower, upper)
        self._closed_form = closed_form(self._lifting, self.size, self._equal)
        self._support = lru_cache(maxsize=8)(self._maximise)  # a worst case, and then its proof, share a solve

    @property
    def is_polyhedral(self) -> bool:
        return self._lifting.is_polyhedral

    @property
    def has_closed_form(self) -> bool:
        return self._closed_form is not None

    @cached_property
    def _units(self) -> Array:
        lengths = np.linalg.norm(self._inner.axes[: self.size], axis=1)
        return np.where(lengths > 0, lengths, 1.0)

    @cached_property
    def _principal_axes(self) -> tuple[Array, Array]:
        """These are the Dikin ellipsoid's orthonormal axes and their lengths, with each coordinate in its `_units`."""
        own = self._inner.axes[: self.size] / self._units[:, None]
        if not own.any():
            return np.empty((self.size, 0)), np.empty(0)
        directions, lengths, _ = np.linalg.svd(own, full_matrices=False)
        wide = lengths > 10 * _ROUND_OFF * lengths[0]
        return directions[:, wide] * own.any(axis=1, keepdims=True), lengths[wide]

    @property
    def dimension(self) -> int:
        return len(self._principal_axes[1])

    @cached_property
    def axes(self) -> Array:
        """These rows span the set's affine hull, and have the set's proportions."""
        directions, lengths = self._principal_axes
        return np.asarray((directions * lengths).T * self._units)

    @cached_property
    def frame(self) -> Array:
        """These are the `axes` rotated to give one row for each coordinate, as nearly along it as can be."""
        return self._principal_axes[0] @ self.axes

    @cached_property
    def extents(self) -> Array:
        """These estimate from above how far each coordinate varies: by the Dikin ellipsoid times the number of rows."""
        return np.asarray(np.count_nonzero(self._inner.kept) * np.linalg.norm(self.axes, axis=0))

    def scales(self) -> Array:
        """Returns a size for each coordinate, even a constant 0: where its term would be as large as a row's others."""
        own, lifting = np.abs(self.centre) + self.extents, self._lifting
        with np.errstate(all="ignore"):
            rows = np.vstack([lifting.rows(self._inner.point)[1][: lifting.curved_rows.start], self._equal.matrix])
            ratios = (np.abs(rows) @ np.r_[own, np.abs(self._inner.point[self.size :])])[:, None] / np.abs(rows)
        found = np.maximum(own, np.where(np.isfinite(ratios), ratios, 0.0).max(axis=0, initial=0.0)[: self.size])
        return np.asarray(np.where(found > 0, found, own.max()))

    def fixed_box(self) -> iv.Range:
        """Returns the box with no width in each coordinate that rational arithmetic proves to be constant."""
        lifting, lower, upper = self._lifting, self.lower.copy(), self.upper.copy()
        if lifting.size > settings.MAX_RATIONAL_SIZE or not ((self.extents == 0) & (lower < upper)).any():
            return lower, upper
        for at, value in fixed_values(lifting, self.equalities, self._inner.certificate).items():
            if at < self.size and lower[at] <= value <= upper[at]:
                lower[at] = upper[at] = value
        return lower, upper

    @cached_property
    def _tolerances(self) -> tuple[Expression, Array] | None:
        if not self.conditions:
            return None
        node = stack(self.conditions)
        if self._inner in self._outer:
            return node, np.zeros(node.size)
        reach = _ROUND_OFF * (np.abs(self.centre) + self.size * np.abs(self.frame).sum(axis=0))
        _, high = Enclosure([node]).ranges(self.centre - reach, self.centre + reach)[node]
        return node, 2 * np.fmax(high[:, 0], 0)

    def contains(self, points: Array) -> Mask:
        """Returns whether each row, which must lie in the affine hull, is a member."""
        inside = ((points >= self.lower) & (points <= self.upper)).all(axis=1)
        if self._tolerances:
            node, allowed = self._tolerances
            inside &= (values_at(node, points) <= allowed).all(axis=1)
        return np.asarray(inside)

    def sample_box(self, random: np.random.Generator, count: int) -> Array:
        return random.uniform(self.lower, self.upper + 0.0, (count, self.size))  # NumPy refuses [0, -0]

    @cached_property
    def share_of_box(self) -> float:
        if self.dimension < np.count_nonzero(self.lower < self.upper):
            return 0.0
        return float(self.contains(self.sample_box(np.random.default_rng(0), settings.ACCEPTANCE_TRIALS)).mean())

    def onto_affine_hull(self, points: Array) -> Array:
        if self.dimension == self.size:
            return points
        directions, _ = self._principal_axes
        return np.asarray(self.centre + (points - self.centre) / self._units @ directions @ directions.T * self._units)

    def retract(self, points: Array) -> Array:
        """Moves each row onto the affine hull, and then towards the centre until it is a member."""
        members = self.onto_affine_hull(points).copy()
        outside = ~self.contains(members)
        near, far = np.tile(self.centre, (int(outside.sum()), 1)), members[outside]
        for _ in range(settings.BISECTIONS if len(far) else 0):
            middle = near / 2 + far / 2
            inside = self.contains(middle)[:, None]
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        members[outside] = near
        return members

    def boundary(self, rays: Array) -> Array:
        """Returns the last member on each ray from the centre. The rays must lie in the affine hull."""
        reach = (np.abs(rays) / (self.upper - self.lower + 1e-300)).max(axis=1, keepdims=True)
        return self.retract(self.centre + rays / np.where(reach > 0, reach, 1.0))

    def _member(self, point: Array) -> Array:
        """Returns a member for a solver's lifted point, which rounding may have left just outside."""
        values = np.clip(point[: self.size], self.lower, self.upper)
        for share in (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-6):
            if self.contains(member := (values + share * (self.centre - values))[None])[0]:
                return np.asarray(member[0])
        return np.asarray(self.retract(values[None])[0])

    def project(self, values: Array) -> Array:
        flat = self.onto_affine_hull(values[None])
        if self.contains(flat)[0] and (np.abs(flat - values) <= _ROUND_OFF * (np.abs(values) + self._units)).all():
            return values
        return self.local_maximum(lambda z: (-float((z - values) @ (z - values)) / 2, values - z, -np.eye(self.size)))

    def local_maximum(self, objective: Objective, start: Array | None = None, relative_mu: float = 1.0) -> Array:
        """Returns a member at a local maximum. With a small `relative_mu`, it is the one near the member `start`."""
        inner, size, extra = self._inner, self.size, self._lifting.size - self.size

        def lifted(point: Array) -> tuple[float, Array, Array | None]:
            value, gradient, hessian = objective(point[:size])
            hessian = np.pad(hessian, (0, extra)) if extra and hessian is not None else hessian
            return value, self._padded(gradient), hessian

        with np.errstate(all="ignore"):
            point = inner.point if start is None else self._interior_near(start, relative_mu)
            _, gradient, hessian = lifted(point)
            scale = float(np.linalg.norm(gradient @ inner.axes))
            scale += 0.0 if hessian is None else float(np.linalg.norm(inner.axes.T @ hessian @ inner.axes))
            if 0 < scale < np.inf:
                first_mu, last_mu = scale * relative_mu, scale * settings.MIN_MU
                for each in central_path(inner, lifted, point, inner.axes, first_mu, last_mu):
                    point = each.point
        return self._member(point)

    def _padded(self, gradient: Array) -> Array:
        return np.append(gradient, np.zeros(self._lifting.size - self.size))

    def _interior_near(self, member: Array, share: float) -> Array:
        point = (1 - share) * self._lifting.lift(member) + share * self._inner.point
        return point if (self._inner.rows(point)[0] < 0).all() else self._inner.point

    def support_point(self, direction: Array) -> Array:
        """Returns a member at which direction·member is greatest."""
        if not np.isfinite(direction).all():
            return self.centre
        return self._member(self._support(direction.tobytes(), self._inner)[0])

    def support_bound(self, direction: iv.Range, near: Array | None = None) -> float:
        """Proves a bound on direction·(member - centre) for all directions in the range, solving for `near`."""
        middle = direction[0] / 2 + direction[1] / 2 if near is None else near
        if not np.isfinite(middle).all():
            return np.inf
        bounds = []
        for outer in self._outer:
            point, multipliers = self._support(middle.tobytes(), outer)
            if not self._closed_form:
                multipliers = self._dual_solution(middle, point, multipliers)
            bounds.append(self._dual_bound(direction, self.centre, point, multipliers))
        return min(bounds)

    @cached_property
    def _dual_bound(self) -> DualBound:
        return DualBound(self._lifting, self.equalities)

    def _maximise(self, direction_bytes: bytes, interior: Interior) -> tuple[Array, Array]:
        """Returns the lifted point and the multipliers of the iterate with the least estimated duality gap."""
        direction = self._padded(np.frombuffer(direction_bytes))
        if self._closed_form:
            return self._closed_form.maximise(direction)
        point, multipliers, best_gap = interior.point, np.zeros(np.count_nonzero(interior.kept)), np.inf
        axes, unit = interior.axes, float(np.abs(direction @ interior.axes).max(initial=0.0))
        if unit > _ROUND_OFF * (np.abs(direction) @ np.abs(axes)).max(initial=0.0):
            with np.errstate(all="ignore"):
                for each in central_path(interior, linear(direction / unit), point, axes, 0.1, settings.MIN_MU):
                    dual_residual = direction / unit - each.multipliers @ each.jacobian
                    if (gap := each.multipliers @ each.slacks + 1e-2 * np.abs(dual_residual @ axes).sum()) < best_gap:
                        point, multipliers, best_gap = each.point, unit * each.multipliers, gap
        return point, interior.padded(multipliers)

    def _dual_solution(self, direction: Array, point: Array, multipliers: Array) -> Array:
        """Adds the equalities' multipliers, and drops the box's, which a bound over the box does not need."""
        lifting, matrix, count = self._lifting, self._equal.matrix, len(multipliers)
        direction, rows = self._padded(direction), np.vstack([lifting.rows(point)[1], matrix])
        if np.isfinite(rows).all():
            lengths = np.linalg.norm(matrix * lifting.widths, axis=1)
            free = np.linalg.norm(direction * lifting.widths) / np.where(lengths > 0, lengths, np.inf)
            known = np.append(multipliers, np.zeros(len(matrix)))
            if len(matrix):
                known = refine_multipliers(direction, rows, known, np.append(np.zeros(count), free), lifting.widths)
            multipliers = refine_multipliers(direction, rows, known, np.append(multipliers, free), lifting.widths)
        return np.append(multipliers[: lifting.curved_rows.stop], multipliers[count:])

    def tangent_space(self, member: Array, direction: Array) -> tuple[Array, Array]:
        """Returns orthonormal tangents at the maximiser of a direction, and the boundary's curvature along each."""
        inner, size = self._inner, self.size
        point, direction = self._lifting.lift(member), self._padded(direction)
        values, jacobian = inner.rows(point)
        active = (values > settings.ACTIVE_SLACK * inner.rows(inner.point)[0]) & np.isfinite(jacobian).all(axis=1)
        free = null_space(jacobian[active], inner.axes, 1e-9)
        if not free[:size].any():
            return np.empty((size, 0)), np.empty(0)
        directions, lengths, rotation = np.linalg.svd(free[:size], full_matrices=False)
        moves = lengths > 1e-9 * lengths[0]
        directions, free = directions[:, moves], free @ rotation[moves].T / lengths[moves]
        multipliers = np.zeros(len(values))
        multipliers[active] = np.linalg.lstsq((jacobian[active] @ inner.axes).T, direction @ inner.axes, 1e-11)[0]
        if (hessian := inner.hessian(point, np.maximum(multipliers, 0))) is None:
            return directions, np.zeros(directions.shape[1])
        curvatures, rotation = np.linalg.eigh(free.T @ hessian @ free)
        smooth = curvatures <= settings.MAX_CURVATURE * np.linalg.norm(direction) / self._units.min()
        return directions @ rotation[:, smooth], np.maximum(curvatures[smooth], 0)
