"""One agent's constraint over its uncertainty set, at its answer."""

from collections.abc import Sequence

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.convex_sets.convex_set import ConvexSet
from dro_swarm.problem.expressions.numeric import values_at
from dro_swarm.problem.function import Domain, Function
from dro_swarm.problem.uncertainty import Ball, Ellipsoid, Interval, Points, Region, Solid, sample, shape_of
from dro_swarm.study.trace import Arrays
from dro_swarm.worst_case.adversary import settle
from dro_swarm.worst_case.auditor import Auditor

_CURVE_POINTS = 301
_MAP_POINTS = 41
_RINGS, _RAYS = 17, 241
_SAMPLES = 2_000
_MOST_FUNCTIONS = 64


def profile_view(auditor: Auditor, x: Array, uncertain_names: Sequence[str]) -> Arrays:
    """Empty if nothing is uncertain. Without an uncertain constraint, a coupled term or the cost stands in."""
    kinds = {
        "constraint": auditor.constraints,
        "coupled term": [term for terms in auditor.coupled.values() for term in terms],
        "cost": [auditor.cost],
    }
    for subject, adversaries in kinds.items():
        if uncertain := [adversary for adversary in adversaries if adversary.function.blocks]:
            find = (lambda each: each.decide(x)) if subject == "constraint" else (lambda each: settle(each, x))
            cases = sorted(((find(each), each.function) for each in uncertain), key=lambda case: -case[0].value)
            worst, first = cases[0]
            alike = [each for _, each in cases if each.blocks == first.blocks and subject == "constraint"]
            view = _over_set(alike[:_MOST_FUNCTIONS] or [first], worst.peaks[0].point, uncertain_names)
            return view | {"subject": np.array(subject), "worst": np.array(worst.value)}
    return {}


def _over_set(functions: Sequence[Function], peak: Array, names: Sequence[str]) -> Arrays:
    """A curve for one dimension, a map for two, and otherwise the values in rising order."""
    domain, blocks = functions[0].domain, functions[0].blocks
    at = np.concatenate([block.at for block in blocks])
    finite = [block for block in blocks if isinstance(block, Points)]

    def largest(coordinates: Array) -> Array:
        points = np.tile(peak, (len(coordinates), 1))
        points[:, at] = coordinates
        values: Array = np.max([function.values(points) for function in functions], axis=0)
        return values

    solid = tuple(block for block in blocks if not isinstance(block, Points))
    dimensions = sum(block.shape.dimension if isinstance(block, Region) else len(block.at) for block in blocks)
    shaped = any(isinstance(block, Region | Ellipsoid) for block in blocks)
    fixed = any(isinstance(block, Interval) and block.lower[0] == block.upper[0] for block in blocks)
    if finite or fixed or not 0 < dimensions <= 2:
        listed = len(finite) == len(blocks) == 1 and len(finite[0].points) <= 10 * _SAMPLES
        members = finite[0].points if listed else sample(blocks, peak, np.random.default_rng(0), _SAMPLES)[:, at]
        values = np.sort(largest(members))
        kept = np.unique(np.linspace(0, len(values) - 1, _CURVE_POINTS).round().astype(int))
        label = f"{len(values):,} {'points of the set' if listed else 'random values'}, sorted"
        return {"kind": np.array("sorted"), "u": kept + 1.0, "values": values[kept], "labels": np.array([label])}
    kind, mesh = _shaped_mesh(shape_of(solid), peak[at]) if shaped else _plain_mesh(solid, peak[at])
    points = np.tile(peak, (mesh.size // len(at) + 1, 1))
    points[:-1, at] = mesh.reshape(-1, len(at))
    labels, places = _as_written(domain, names, points, mesh.ndim - 1)
    view = {"kind": np.array(kind), "labels": np.array(labels), "peak": places[-1]}
    view |= {key: each.reshape(mesh.shape[:-1]) for key, each in zip("uv", places[:-1].T, strict=False)}
    return view | {"values": largest(points[:-1, at]).reshape(mesh.shape[:-1])}


def _plain_mesh(blocks: Sequence[Solid], peak: Array) -> tuple[str, Array]:
    """The kind of drawing, and members laid out as a line or a grid, with their coordinates along the last axis."""
    if isinstance(ball := blocks[0], Ball):
        radii, angles = np.meshgrid(np.linspace(0, ball.radius, _RINGS), np.linspace(0, 2 * np.pi, 73))
        return "disc", ball.centre + np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)
    if len(blocks) == 1:
        return "curve", np.union1d(np.linspace(blocks[0].lower, blocks[0].upper, _CURVE_POINTS), peak)[:, None]
    sides = (np.linspace(block.lower[0], block.upper[0], _MAP_POINTS) for block in blocks)
    return "box", np.stack(np.meshgrid(*sides), axis=-1)


def _shaped_mesh(shape: ConvexSet, peak: Array) -> tuple[str, Array]:
    """A map is laid out by rays from the centre, so its last column is the outline. One ray meets the peak."""
    if shape.dimension == 1:
        first, last = shape.boundary(np.vstack([-shape.axes, shape.axes]))
        share = np.clip((peak - first) @ (last - first) / np.sum((last - first) ** 2), 0, 1)
        return "curve", first + np.union1d(np.linspace(0, 1, _CURVE_POINTS), share)[:, None] * (last - first)
    across, up = np.linalg.lstsq(shape.axes.T, peak - shape.centre, rcond=None)[0]
    angles = np.arctan2(up, across) + np.linspace(0, 2 * np.pi, _RAYS)
    outline = shape.boundary(np.c_[np.cos(angles), np.sin(angles)] @ shape.axes)
    return "outline", shape.centre + np.linspace(0, 1, _RINGS)[:, None] * (outline - shape.centre)[:, None]


def _as_written(domain: Domain, names: Sequence[str], points: Array, count: int) -> tuple[list[str], Array]:
    """So many of the user's own coordinates, the first that tell the points apart: their labels, and their values."""
    labels = [
        name + (str(list(index)) if index else "") for name in names for index in np.ndindex(domain.names[name].shape)
    ]
    values = np.hstack([values_at(domain.names[name].node, points) for name in names])
    left = (values - values[0]) / (np.ptp(values, axis=0) + 1e-12 * np.abs(values).max(axis=0) + 1e-300)
    left, chosen = left - left.mean(axis=0), []
    for _ in range(count):
        lengths = np.linalg.norm(left, axis=0)
        chosen.append(int((lengths >= lengths.max() / 4).argmax()))
        unit = left[:, chosen[-1]] / (lengths[chosen[-1]] + 1e-300)
        left = left - np.outer(unit, unit @ left)
    return [labels[at] for at in sorted(chosen)], values[:, sorted(chosen)]
