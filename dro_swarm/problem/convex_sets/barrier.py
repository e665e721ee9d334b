"""A primal-dual barrier method for small dense problems (Nocedal and Wright, Numerical Optimization, chapter 19).

To maximise f(z) subject to g(z) <= 0, it follows the maximisers of f(z) + μ·Σ log s as μ falls, where s = -g(z) stays
positive. With the Jacobian J of g and the multipliers λ, the Newton step is

    (Jᵀ·diag(λ/s)·J + Σ λ·∇²g - ∇²f)·Δz = ∇f - Jᵀ·(μ/s),    Δλ = (μ + λ·J·Δz)/s - λ.

Δz is a combination of the columns of `axes`, which span the directions that equalities allow. Each step rescales them
to the Dikin ellipsoid, so the next Newton matrix is well conditioned however near the boundary the point is.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.convex_sets import settings

_EPSILON = float(np.finfo(float).eps)
Objective: TypeAlias = Callable[[Array], tuple[float, Array, Array | None]]  # value, gradient, and Hessian if any


class Constraints(Protocol):
    def rows(self, point: Array) -> tuple[Array, Array]: ...  # g and its Jacobian

    def hessian(self, point: Array, multipliers: Array) -> Array | None: ...  # Σ λ·∇²g, or None if g is affine


class Iterate(NamedTuple):
    point: Array
    axes: Array  # of the Dikin ellipsoid
    slacks: Array
    jacobian: Array
    multipliers: Array
    centred: bool
    gap: float  # an estimate of how far the objective is below its maximum


class _Evaluation(NamedTuple):
    point: Array
    values: Array
    jacobian: Array
    objective: float
    gradient: Array
    hessian: Array | None


class _Step(NamedTuple):
    direction: Array  # Δz
    row_changes: Array  # J·Δz
    decrement: float  # the squared Newton decrement of the barrier function over μ
    axes: Array
    correction: Array  # maps the rows' excess over their linearisation to a second-order correction along the axes


def linear(gradient: Array) -> Objective:
    return lambda point: (float(gradient @ point), gradient, None)


def rounding_error(point: Array, values: Array, jacobian: Array) -> Array:
    return np.asarray(_EPSILON * (np.abs(jacobian) @ np.abs(point) + np.abs(values)))


def central_path(
    constraints: Constraints, objective: Objective, point: Array, axes: Array, mu: float, min_mu: float
) -> Iterator[Iterate]:
    """Yields strictly feasible iterates, from a strictly feasible point, until μ is `min_mu` or rounding stops it."""
    values, jacobian = constraints.rows(point)
    here, final_steps = _Evaluation(point, values, jacobian, *objective(point)), 0
    multipliers = mu / -here.values
    for _ in range(settings.MAX_NEWTON_STEPS):
        if (step := _newton_step(constraints, here, multipliers, axes, mu)) is None:
            return
        slacks, axes, error = -here.values, step.axes, rounding_error(here.point, here.values, here.jacobian)
        longest = _step_to_boundary(slacks, -step.row_changes)
        if (accepted := _line_search(constraints, objective, here, step, longest, mu, error)) is None:
            return
        here, length = accepted
        dual_step = (mu + multipliers * step.row_changes) / slacks - multipliers
        dual_length = _step_to_boundary(multipliers, dual_step)
        multipliers = multipliers + dual_length * dual_step
        products, near, far = multipliers * -here.values / mu, settings.CENTRALITY, settings.MAX_CENTRALITY
        centred = min(length, dual_length) > 0.9 and products.min() > 1 / near and products.max() < near
        # After backtracking, the multipliers have understated the curvature, so none may be below μ/s.
        multipliers *= np.clip(products, 1.0 if length < longest else 1 / far, far) / products
        gap = float(multipliers @ (error - here.values)) + mu * step.decrement
        yield Iterate(here.point, axes, -here.values, here.jacobian, multipliers, centred, gap)
        last_mu = max(min_mu, settings.SLACK_MARGIN * float((multipliers * error).max()))
        if mu > 2 * last_mu:
            mu = max(last_mu, settings.MU_DECREASE * mu) if centred else mu
        elif centred and step.decrement < 1:
            final_steps += 1
            if final_steps == settings.FINAL_STEPS or step.decrement < settings.MIN_DECREMENT:
                return


def _newton_step(rows: Constraints, here: _Evaluation, multipliers: Array, axes: Array, mu: float) -> _Step | None:
    slacks, jacobian = -here.values, here.jacobian @ axes
    weights = multipliers / slacks
    matrix = (jacobian.T * weights) @ jacobian
    for sign, hessian in ((1, rows.hessian(here.point, multipliers)), (-1, here.hessian)):
        if hessian is not None:
            matrix += sign * axes.T @ hessian @ axes
    if (scaling := _inverse_root(matrix / mu)) is None:
        return None
    axes, jacobian = axes @ scaling, jacobian @ scaling  # the Newton matrix is now μ·I
    dual_residual = here.gradient - multipliers @ here.jacobian
    step = (dual_residual @ axes + (multipliers - mu / slacks) @ jacobian) / mu
    return _Step(axes @ step, jacobian @ step, float(step @ step), axes, jacobian * (weights / mu)[:, None])


def _line_search(
    rows: Constraints, objective: Objective, here: _Evaluation, step: _Step, length: float, mu: float, error: Array
) -> tuple[_Evaluation, float] | None:
    """Backtracks until the barrier function meets Armijo's condition to rounding, and returns None if it never does."""
    slacks, magnitude = -here.values, abs(here.objective) + np.abs(here.gradient) @ np.abs(here.point)
    allowance = float(np.sum(4 * error / slacks)) + 8 * _EPSILON * magnitude / mu
    for _ in range(settings.MAX_BACKTRACKS if step.decrement > settings.MIN_DECREMENT else 1):
        point, linearised = here.point + length * step.direction, slacks - length * step.row_changes
        values, jacobian = rows.rows(point)
        for _ in range(settings.MAX_CORRECTIONS):  # without them, the iterates jam against a curved row
            if (-values > settings.MIN_SLACK_SHARE * linearised).all() or not np.isfinite(values).all():
                break
            point = point - step.axes @ (np.maximum(values + linearised, 0) @ step.correction)
            values, jacobian = rows.rows(point)
        if (-values > settings.MIN_SLACK_SHARE**2 * linearised).all() and np.isfinite(jacobian).all():
            trial = _Evaluation(point, values, jacobian, *objective(point))
            gain = (trial.objective - here.objective) / mu + np.log(-values / slacks).sum()
            if gain >= settings.ARMIJO * length * step.decrement - allowance and np.isfinite(trial.gradient).all():
                return trial, length
        length /= 2
    return None


def _step_to_boundary(positive: Array, change: Array) -> float:
    return settings.FRACTION_TO_BOUNDARY / max(settings.FRACTION_TO_BOUNDARY, float((-change / positive).max()))


def _inverse_root(matrix: Array) -> Array | None:
    """Returns R with Rᵀ·matrix·R = I. Where the objective is not concave, a negative eigenvalue counts as positive."""
    if not np.isfinite(matrix).all():
        return None
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix)).T, dtype=float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return vectors / np.sqrt(np.abs(values) + _EPSILON * np.abs(values).max()) if values.any() else None
