"""The support function of a set with conditions, as the least value of its conic dual.

    max { a·u : A·u + b ∈ K, u in a box }  =  min over y ∈ K* of  b·y + max { (a + Aᵀ·y)·u : u in the box }

A point well inside the set bounds the multipliers y. See Ben-Tal, El Ghaoui and Nemirovski, Robust Optimization, 1.3.
"""

from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.form.epigraph import Cone, EpigraphForm
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.derivatives import degree
from dro_swarm.problem.expressions.nodes import Expression, Known, Symbols, apply, pick, product, reduce, stack
from dro_swarm.problem.expressions.reductions import norm
from dro_swarm.problem.function import Domain
from dro_swarm.problem.uncertainty import Ball, Region

_SAMPLES = 64  # whose mean is the inner point
_ROOMS = (0.1, 1e-2, 1e-3, 1e-4, 1e-6)  # for the set's auxiliary variables there
_LEAST_DEPTH = 1e-7  # of a row's change across the box
_SAFETY = 2.0  # on the multipliers' bounds


class _Group(NamedTuple):
    """Rows `matrix @ (v - inner) + values`, in units of their change across the box. A cone's are negated."""

    matrix: Array
    values: Array
    depths: Array  # of the inner point, in each row or cone
    p: float = 0.0  # of a cone


class _Description(NamedTuple):
    """v is u and then the set's auxiliary variables. `normals` are orthonormal rows for its equalities."""

    inner: Array
    below: Array  # how far the box reaches from there
    above: Array
    groups: list[_Group]
    normals: Array


def support_function(region: Region, domain: Domain, slopes: Expression, epigraph: EpigraphForm) -> Expression | None:
    """Returns the largest slopes·(u - centre) over the set. None if the set has no such form, or no interior."""
    if region not in epigraph.sets:
        epigraph.sets[region] = _described(region, domain)
    described: _Description | None = epigraph.sets[region]
    low, high = epigraph.curvatures(slopes).ranges[slopes]
    if described is None or not np.isfinite([low, high]).all():
        return None
    size, widths = slopes.size, described.below + described.above
    most = _SAFETY * float(np.maximum(-low, high) @ widths[:size]) + 1e-290  # of the rise over the inner point
    rest = stack([slopes, Known(np.zeros(len(widths) - size))]) if len(widths) > size else slopes
    rise, pull = product(Known(described.inner[:size] - region.centre), slopes), most
    for group in described.groups:
        multipliers, ends = _multipliers(group, most, epigraph)
        rest = rest - product(Known(group.matrix.T), multipliers)
        rise = rise - product(Known(group.values), multipliers)
        pull += float(ends.sum())
    if len(described.normals):
        free = widths > 0
        margin = float((np.minimum(described.below, described.above)[free] / widths[free]).min())
        end = np.full(len(described.normals), pull + most / margin)
        rest = rest - product(Known(described.normals.T), epigraph.new_variables(-end, end, 0 * end))
    middle = (described.above - described.below) / 2
    return rise + product(Known(middle), rest) + product(Known(widths / 2), apply("abs", rest))


def _multipliers(group: _Group, most: float, epigraph: EpigraphForm) -> tuple[Symbols, Array]:
    """Returns new variables for a group's multipliers, and the bounds that Slater's condition gives them."""
    count = len(group.depths)
    ends = (most / group.depths).repeat(len(group.values) // count)
    is_head = np.arange(len(ends)) % (len(ends) // count) == 0
    multipliers = epigraph.new_variables(np.where(is_head, 0.0, -ends), ends, is_head * np.minimum(ends, most) / 2)
    if group.p:
        heads, rows = (pick(multipliers, np.flatnonzero(each)) for each in (is_head, ~is_head))
        epigraph.rows.inequalities.append(epigraph.smooth(reduce(norm(group.p / (group.p - 1)), rows, count)) - heads)
    return multipliers, ends


def _described(region: Region, domain: Domain) -> _Description | None:
    conditions = [] if region.conditions is None else [region.conditions]
    for ball in (block for block in region.enclosing if isinstance(block, Ball)):
        conditions.append(reduce(norm(2.0), Symbols(ball.at) - ball.centre) - ball.radius)
    point = domain.at(domain.space.centre)
    point[region.at] = region.sample(np.random.default_rng(0), _SAMPLES).mean(axis=0)
    forms = (EpigraphForm(domain.lower, domain.upper, point, room, conic=True) for room in _ROOMS)
    return next(filter(None, (_lifted(region, conditions, form) for form in forms)), None)


def _lifted(region: Region, conditions: list[Expression], epigraph: EpigraphForm) -> _Description | None:
    first = len(epigraph.point)
    inequalities = [epigraph.smooth(condition) for condition in conditions] + epigraph.rows.inequalities
    if epigraph.rows.equalities or any(degree(row, row.uses) > 1 for row in inequalities):
        return None
    at = np.concatenate([region.at, np.arange(first, len(epigraph.point))])
    inner, widths = epigraph.point[at], (epigraph.upper - epigraph.lower)[at]
    below, above = inner - epigraph.lower[at], epigraph.upper[at] - inner

    def group(rows: Expression, cone: Cone | None = None) -> _Group:
        matrix, values = affine_map(rows, len(epigraph.point))[0][:, at], epigraph.value(rows)
        count = rows.size if cone is None else cone.heads.size
        spans = (np.abs(matrix) @ widths).reshape(count, -1).max(axis=1).repeat(rows.size // count)
        spans[spans == 0] = 1.0
        matrix, values = matrix / spans[:, None], values / spans
        table = -values.reshape(count, -1)
        lengths = 0.0 if cone is None else np.linalg.norm(table[:, 1:], cone.p, axis=1)
        return _Group(matrix, values, table[:, 0] - lengths, 0.0 if cone is None else cone.p)

    groups = [*map(group, inequalities), *(group(-cone.entries, cone) for cone in epigraph.rows.cones)]
    depths = [np.minimum(below, above) - _LEAST_DEPTH * widths, *(each.depths - _LEAST_DEPTH for each in groups)]
    if not all((each >= 0).all() for each in depths):
        return None
    return _Description(inner, below, above, groups, _normals(region.matrix, widths))


def _normals(matrix: Array, widths: Array) -> Array:
    scaled = np.pad(matrix, ((0, 0), (0, len(widths) - matrix.shape[1]))) * widths
    scaled = scaled[scaled.any(axis=1)]
    if not len(scaled):
        return scaled
    _, sizes, axes = np.linalg.svd(scaled / np.linalg.norm(scaled, axis=1, keepdims=True), full_matrices=False)
    normals: Array = axes[sizes > 1e-12] / np.where(widths > 0, widths, np.inf)
    return normals
