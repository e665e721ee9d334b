"""Samples a set: uniformly by rejection if it fills enough of its box, and otherwise nearly so by hit-and-run."""

from collections.abc import Iterator

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.convex_sets import settings
from dro_swarm.problem.convex_sets.convex_set import ConvexSet


def members(shape: ConvexSet, random: np.random.Generator, count: int) -> Array:
    """Returns independent random members, one in each row."""
    if (share := shape.share_of_box) < settings.MIN_ACCEPTANCE:
        return _hit_and_run(shape, random, count)
    found, missing = [np.empty((0, shape.size))], count
    while missing > 0:
        points = shape.sample_box(random, min(int(1.2 * missing / share) + 8, settings.REJECTION_BATCH // shape.size))
        found.append(points[shape.contains(points)])
        missing -= len(found[-1])
    return np.vstack(found)[:count]


def _hit_and_run(shape: ConvexSet, random: np.random.Generator, count: int) -> Array:
    """Each point takes a walk of its own from the centre."""
    points = np.tile(shape.centre, (count, 1))
    for batch in np.split(points, range(step := 1 + settings.WALK_BATCH // shape.size, count, step)):
        for direction in _directions(shape):
            _step(shape, batch, direction, random)
    return points


def _directions(shape: ConvexSet) -> Iterator[Array]:
    """Yields the same directions for every walk, so that all points have one distribution.

    The set's frame suits one that is thin or slanted. Moving as few coordinates as can be suits a budget or a simplex.
    """
    moving, random = np.flatnonzero(shape.frame.any(axis=1)), np.random.default_rng(0)
    units = np.linalg.norm(shape.axes[:, moving], axis=0)
    normals = np.linalg.svd(shape.axes[:, moving] / units)[2][shape.dimension :] if len(moving) else np.empty((0, 0))
    for sweep in range(settings.SWEEPS):
        for at in range(len(moving)):
            if sweep % settings.FRAME_SWEEP_PERIOD == 0:
                yield shape.frame[moving[at]]
                continue
            few = np.append(at, (at + 1 + random.permutation(len(moving) - 1)[: len(normals)]) % len(moving))
            direction = np.zeros(shape.size)
            direction[moving[few]] = units[few] * (np.linalg.svd(normals[:, few])[2][-1] if len(normals) else 1)
            yield direction


def _step(shape: ConvexSet, points: Array, direction: Array, random: np.random.Generator) -> None:
    """Moves each point uniformly on its chord. The box's chord shrinks to each miss, as in slice sampling."""
    moves = np.flatnonzero(np.abs(direction) > 1e-100)
    ends = [(end[moves] - points[:, moves]) / direction[moves] for end in (shape.lower, shape.upper)]
    back, forth, pending = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1), np.arange(len(points))
    for _ in range(settings.MAX_SHRINKS):
        lengths = back + random.random(len(pending)) * (forth - back)
        trials = points[pending]
        trials[:, moves] += lengths[:, None] * direction[moves]
        hit = shape.contains(trials)
        points[pending[hit]] = trials[hit]
        if hit.all():
            return
        back, forth = np.where(lengths < 0, lengths, back)[~hit], np.where(lengths < 0, forth, lengths)[~hit]
        pending = pending[~hit]
