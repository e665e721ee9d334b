"""Finds a point in the relative interior of a set, by phase I (Boyd and Vandenberghe, Convex Optimization, 11.4).

    minimise t subject to g(z) <= t·w, t >= -1 and A·z - b = t·(A·start - b), from z = start and t = 1.

A point with t < 0 is strictly feasible, and an optimum above 0 means that the set is empty. At an optimum of 0 some
rows are implicit equalities, and facial reduction restricts the set to the face on which they are 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from dro_swarm.errors import ScenarioError
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.convex_sets import settings
from dro_swarm.problem.convex_sets.barrier import Iterate, central_path, linear, rounding_error
from dro_swarm.problem.convex_sets.lifting import Lifting

_ROUND_OFF = 1e-13
_EMPTY = "the set is empty: no point within its bounds meets all of its conditions"


@dataclass(frozen=True, eq=False)
class Interior:
    """The `kept` rows of the lifting are below their `limits` at `point`, and `axes` span the affine hull."""

    lifting: Lifting
    kept: Mask
    limits: Array
    point: Array
    axes: Array
    certificate: Array  # phase I's multiplier for each row that is an implicit equality, and 0 for the others

    def rows(self, point: Array) -> tuple[Array, Array]:
        values, jacobian = self.lifting.rows(point)
        return (values - self.limits)[self.kept], jacobian[self.kept]

    def hessian(self, point: Array, multipliers: Array) -> Array | None:
        return None if self.lifting.is_polyhedral else self.lifting.hessian(point, self.padded(multipliers))

    def padded(self, multipliers: Array) -> Array:
        padded = np.zeros(len(self.kept))  # the rows that were not kept have no multiplier
        padded[self.kept] = multipliers
        return padded

    def centred(self) -> "Interior":
        """Returns the same set with its analytic centre as `point`, and the Dikin ellipsoid there as `axes`."""
        point, axes = self.point, self.axes
        if axes.shape[1]:
            for each in central_path(self, linear(0 * point), point, _dikin_axes(self, point, axes), 1.0, 1.0):
                point, axes = each.point, each.axes
        return replace(self, point=point, axes=axes)


class _PhaseOne:
    """These are the rows g(z) - t·weights and -1 - t, where t is the last coordinate."""

    def __init__(self, lifting: Lifting, weights: Array) -> None:
        self._lifting, self._weights = lifting, weights

    def rows(self, point: Array) -> tuple[Array, Array]:
        values, jacobian = self._lifting.rows(point[:-1])
        longer = np.zeros((len(values) + 1, len(point)))
        longer[:-1, :-1], longer[:-1, -1], longer[-1, -1] = jacobian, -self._weights, -1
        return np.append(values - self._weights * point[-1], -1 - point[-1]), longer

    def hessian(self, point: Array, multipliers: Array) -> Array | None:
        hessian = self._lifting.hessian(point[:-1], multipliers)
        return None if hessian is None else np.pad(hessian, (0, 1))


def find_interior(lifting: Lifting, size: int, matrix: Array, target: Array) -> tuple[Interior, list[Interior]]:
    """Returns an inner description of the set, whose points are members, and outer ones, which hold all members.

    They differ only if there are implicit equalities: the inner one is then a face, and the outer ones are relaxed.
    """
    start = _start(lifting, size)
    axes = null_space(matrix, np.diag(lifting.widths)[:, lifting.widths > 0])
    offset = _least_norm_step(lifting, matrix, matrix @ start - target)
    projected = start - offset - _least_norm_step(lifting, matrix, matrix @ (start - offset) - target)
    magnitudes, lengths = np.abs(matrix) @ (np.abs(start) + np.abs(projected)), _unit_rows(matrix * lifting.widths)[1]
    magnitudes += 0.01 * lengths * (magnitudes / lengths).max(initial=0.0)  # least squares shares out the rounding
    if (np.abs(matrix @ projected - target) > _ROUND_OFF * magnitudes).any():
        raise ScenarioError(_EMPTY)
    values, jacobian = lifting.rows(start)
    spans = np.abs(values) + np.abs(jacobian) @ lifting.widths
    nontrivial = spans > 0  # 0 <= 0 says nothing
    weights = np.where(lifting.is_condition, np.where(nontrivial, 2 * spans, 1.0), 0.0)
    phase_one, first = _PhaseOne(lifting, weights), np.append(start, 1.0)
    directions = _dikin_axes(phase_one, first, np.block([[axes, offset[:, None]], [np.zeros(axes.shape[1]), 1.0]]))
    minimise_t, last = linear(-np.eye(len(first))[-1]), None

    def uncertainty(at: Iterate) -> float:
        """Returns how far t may be above its optimum. Long steps in a wide box drift off the equalities by rounding."""
        residuals = matrix @ at.point[:-1] - target - at.point[-1] * (matrix @ start - target)
        return at.gap + abs(float(at.multipliers @ at.jacobian[:, :-1] @ _least_norm_step(lifting, matrix, residuals)))

    for last in central_path(phase_one, minimise_t, first, directions, 0.1, settings.PHASE_ONE_MIN_MU):
        if (t := last.point[-1]) < 0:
            point = (last.point[:-1] - t * start) / (1 - t)
            point -= _least_norm_step(lifting, matrix, matrix @ point - target)
            here, jacobian = lifting.rows(point)
            if (-here > settings.STRICT_MARGIN * rounding_error(point, here, jacobian))[nontrivial].all():
                inside = Interior(
                    lifting, nontrivial, np.zeros(len(values)), point, axes, np.zeros(len(values))
                ).centred()
                return inside, [inside]
        elif last.centred and t > 10 * last.gap and t > 10 * uncertainty(last):
            raise ScenarioError(_EMPTY)
    if last is None or last.point[-1] > min(10 * uncertainty(last), 1e-10 * _rounding_scale(lifting, last.point[:-1])):
        raise ScenarioError("no point was found that meets all of its conditions, so the set may be empty")
    face = _facial_reduction(lifting, last, weights - values, nontrivial, axes, (matrix, target))
    relaxations = settings.RELAXATIONS[: 1 if lifting.is_polyhedral else None]
    return face, [_relaxed(face, last.point[:-1], start, nontrivial, axes, each) for each in relaxations]


def _start(lifting: Lifting, size: int) -> Array:
    """Returns a point of the box where all conditions have values. It avoids the centre, where a norm is not smooth."""
    lower, upper, random = lifting.lower[:size], lifting.upper[:size], np.random.default_rng(0)

    def excess(point: Array) -> float:
        values, jacobian = lifting.rows(point)
        usable = np.isfinite(values).all() and np.isfinite(jacobian).all() and (values < 0)[~lifting.is_condition].all()
        return float(values.max(initial=0.0)) if usable else np.inf

    origin = np.clip(0.0, lower, upper)
    spans = [(0.45, 0.55), (0.7, 0.8), (0.2, 0.3), (0.99, 0.999), (0.001, 0.01)]
    for span in spans + [(0.001, 0.999)] * settings.START_TRIALS:
        drawn = lower + random.uniform(*span, size) * (upper - lower)
        # Far out in a wide box an exponential is huge, and Newton's method would come down from there very slowly.
        far, near = (lifting.lift(each, 0.1) for each in (drawn, origin + np.clip(drawn - origin, -1, 1)))
        if excess(far) > 1e6 * (1 + excess(near)):
            return near
        if excess(far) < np.inf:
            return far
    raise ScenarioError("no point was found at which all of its conditions have a value; narrow its bounds")


def _dikin_axes(rows: Interior | _PhaseOne, point: Array, axes: Array) -> Array:
    """Rescales the axes to those of the Dikin ellipsoid of the linearised rows."""
    values, jacobian = rows.rows(point)
    _, singular_values, rotation = np.linalg.svd(jacobian @ axes / values[:, None], full_matrices=False)
    return np.asarray(axes @ rotation.T / np.maximum(singular_values, 1e-16 * singular_values[0]))


def _unit_rows(matrix: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1
    return matrix / lengths[:, None], lengths


def null_space(matrix: Array, axes: Array, rank: float = settings.RANK_TOLERANCE) -> Array:
    """Returns the combinations of the axes along which no row of the matrix changes."""
    if not len(matrix) or not axes.shape[1]:
        return axes
    _, lengths = _unit_rows(matrix * np.linalg.norm(axes, axis=1))
    _, sigma, rotation = np.linalg.svd(matrix @ axes / lengths[:, None], full_matrices=len(matrix) < axes.shape[1])
    free = axes @ rotation[np.count_nonzero(sigma > rank) :].T
    moves = np.linalg.norm(free, axis=1) > _ROUND_OFF * np.linalg.norm(axes, axis=1)
    return np.where(moves[:, None], free, 0.0)


def _least_norm_step(lifting: Lifting, matrix: Array, residuals: Array) -> Array:
    if not len(matrix):
        return np.zeros(lifting.size)
    rows, lengths = _unit_rows(matrix * lifting.widths)
    return np.asarray(lifting.widths * np.linalg.lstsq(rows, residuals / lengths, settings.RANK_TOLERANCE)[0])


def _rounding_scale(lifting: Lifting, point: Array) -> float:
    """Returns how many times coarser rounding is at this point than at the origin, relative to the box's widths."""
    free = lifting.widths > 0
    return 1 + float(np.max(np.abs(point[free]) / lifting.widths[free], initial=0.0))


def _facial_reduction(
    lifting: Lifting, last: Iterate, first_slacks: Array, rows: Mask, axes: Array, equalities: tuple[Array, Array]
) -> Interior:
    """Rows whose slacks vanished are implicit equalities. The face is in the null space of their derivatives."""
    point, numbers = last.point[:-1], np.arange(len(rows))
    values, jacobian = lifting.rows(point)
    tight = rows & ((last.slacks[:-1] < last.multipliers[:-1] * first_slacks**2) | (values >= 0))
    normals = [jacobian[tight & (np.abs(jacobian) @ lifting.widths > settings.FACE_RANK_TOLERANCE * first_slacks)]]
    for row in numbers[lifting.curved_rows][tight[lifting.curved_rows]]:
        hessian = lifting.hessian(point, 1.0 * (numbers == row))
        assert hessian is not None
        normals.append(hessian)
    affine = np.setdiff1d(numbers[tight], numbers[lifting.curved_rows])
    matrix, target = np.vstack([equalities[0], jacobian[affine]]), equalities[1]
    exact = point.copy()
    for _ in range(2):  # the second step is iterative refinement
        exact -= _least_norm_step(
            lifting, matrix, np.r_[equalities[0] @ exact - target, lifting.rows(exact)[0][affine]]
        )
    sides, at = np.nonzero(bounds := jacobian[affine[affine >= lifting.curved_rows.stop]])
    exact[at] = np.where(bounds[sides, at] > 0, lifting.upper[at], lifting.lower[at])
    point = exact if (lifting.rows(exact)[0] < 0)[rows & ~tight].all() else point
    within = null_space(np.vstack(normals), axes, settings.FACE_RANK_TOLERANCE)
    return Interior(lifting, rows & ~tight, np.zeros(len(rows)), point, within, tight * last.multipliers[:-1]).centred()


def _relaxed(face: Interior, point: Array, start: Array, rows: Mask, axes: Array, relaxation: float) -> Interior:
    """Steps from the face towards the start, and relaxes the rows until that point is strictly feasible."""
    lifting = face.lifting
    extent = np.abs(face.axes).sum(axis=1)
    share = float(np.max(extent / (lifting.widths + 1e-300))) or 1.0
    point = point + max(relaxation * share, _ROUND_OFF * _rounding_scale(lifting, point)) * (start - point)
    values, jacobian = lifting.rows(point)
    error = rounding_error(np.abs(point) + extent, values, jacobian) + 1e-300
    error[lifting.curved_rows] += lifting.curved_rounding(point)
    margin = settings.STRICT_MARGIN * max(1.0, settings.STRICT_MARGIN * relaxation / settings.RELAXATIONS[0])
    limits = values + np.maximum(np.abs(values), margin * error)
    limits = np.where(lifting.is_condition | (values >= 0), np.maximum(limits, 0), 0)
    return Interior(lifting, rows, limits, point, axes, np.zeros(len(rows))).centred()
