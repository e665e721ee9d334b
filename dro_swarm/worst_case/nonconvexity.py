"""Looks for a chord that a function lies above, which shows that it is not convex. Finding none is no proof."""

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.enclosure import Boxes
from dro_swarm.problem.expressions.nodes import Known
from dro_swarm.problem.function import Formula, Function
from dro_swarm.problem.uncertainty import sample

_FEWEST_CHORDS, _MOST_CHORDS = 128, 2048
_WORK = 2_000_000  # chords times operations
_FINEST = 1e-4  # of the box, or of 1 where the box is wider
_OPEN_DECADES = (-4, 9)  # of a chord's length where there is no box
_HESSIANS = 6
_MOST_CONFIRMED = 32
_BLACK_BOX_NOISE = 1e-9


def nonconvex_at(function: Function) -> Array | None:
    """A decision near which the function bends down, if the search meets one."""
    domain, space, random = function.domain, function.domain.space, np.random.default_rng(0)
    work = function.enclosure.work + len(domain.lower) if isinstance(function, Formula) else _WORK
    count = int(np.clip(_WORK // work, _FEWEST_CHORDS, _MOST_CHORDS))
    points = sample(function.blocks, domain.at(space.centre), random, count)
    # The box may be far wider than the function's features, so chords of every scale lie round likely places.
    widths = np.where(space.is_open, 0.0, space.upper - space.lower)
    finest = _FINEST / max(1.0, float(widths.max()))
    scales = widths * finest ** (random.random((count, 1)) * (np.arange(count)[:, None] % 4 > 0))
    anchors = _anchors(function, random, count)
    if space.is_open.any():
        lengths = 10.0 ** random.uniform(*_OPEN_DECADES, (count, 1)) * np.maximum(1.0, np.abs(anchors))
        scales = np.where(space.is_open, lengths, scales)
    middles = space.clip(anchors + scales * random.uniform(-0.5, 0.5, (count, space.size)))
    points[:, : space.size] = middles
    steps = scales * random.uniform(-0.5, 0.5, middles.shape) * 10.0 ** -random.choice([0, 0, 1, 2], (count, 1))
    found = _above_chord(function, points, steps)
    for point in points[: _HESSIANS * isinstance(function, Formula)]:
        if found is None and curves_down(function.hessian(point)[: space.size, : space.size], function, point):
            found = point[: space.size]
    return found


def _anchors(function: Function, random: np.random.Generator, count: int) -> Array:
    """The centre, the origin, and places that the formula's own numbers spell."""
    space = function.domain.space
    places = [space.centre, np.zeros(space.size)]
    for node in function.enclosure.nodes if isinstance(function, Formula) else ():
        if isinstance(node, Known) and node.size in (1, space.size):
            places += [np.broadcast_to(sign * node.values, space.size) for sign in (1, -1)]
    usable = space.clip(np.array(places))
    return usable[np.where(random.random(count) < 0.5, np.arange(count) % 2, random.integers(len(usable), size=count))]


def curves_down(hessian: Array, function: Function, point: Array) -> bool:
    """Whether a chord along the direction in which the Hessian in x is least confirms that it is negative."""
    space = function.domain.space.around(point[: len(hessian)], 100.0)
    if not np.isfinite(hessian).all() or not hessian.any():
        return False
    widths = space.upper - space.lower
    curvatures, axes = np.linalg.eigh(hessian / np.abs(hessian).max() * widths * widths[:, None])
    if curvatures[0] >= -1e-12 * curvatures[-1]:
        return False
    lengths = np.logspace(0, -12, _MOST_CONFIRMED)[:, None]
    return _above_chord(function, np.tile(point, (len(lengths), 1)), lengths * widths * axes[:, 0]) is not None


def _above_chord(function: Function, points: Array, steps: Array) -> Array | None:
    """The middle of a chord, from a point less its step to that point plus it, that the function surely lies above."""
    size, space = steps.shape[1], function.domain.space
    left, right = points.copy(), points.copy()
    left[:, :size], right[:, :size] = space.clip(points[:, :size] - steps), space.clip(points[:, :size] + steps)
    middle = left / 2 + right / 2
    with np.errstate(all="ignore"):
        values = np.array([function.values(each) for each in (left, middle, right)])
        excess, sizes = values[1] - values[0] / 2 - values[2] / 2, np.abs(values).sum(axis=0)
        shares = np.where(np.isfinite(sizes), excess / (sizes + 1e-300), 0.0)
        suspects = np.argsort(-shares, kind="stable")[:_MOST_CONFIRMED]
        if not shares[suspects[0]] > 0:
            return None
        if isinstance(function, Formula) and function.enclosure.possible:
            # The exact middle is enclosed too, so that neither round-off nor overflow can pass for evidence.
            everywhere, ends = np.arange(points.shape[1]), [iv.exact(each[suspects].T) for each in (left, right)]
            boxes = [*ends, iv.multiply(iv.add(*ends), iv.exact(0.5))]
            first, last, between = (function.enclosure.at(points[0], Boxes(everywhere, *each))[0] for each in boxes)
            sure = (iv.add(between, between)[0] > iv.ceiling(iv.add(first, last)))[0] & (shares[suspects] > 0)
        else:
            typical = np.median(np.nan_to_num(sizes, posinf=0.0))
            sure = (shares[suspects] > 0) & (
                excess > _BLACK_BOX_NOISE * (sizes + 1e-3 * typical + _sway(function, middle, suspects))
            )[suspects]
    return middle[suspects[sure.argmax()], :size] if sure.any() else None


def _sway(function: Function, points: Array, chosen: Indices) -> Array:
    """How much the value would change if each coordinate were doubled: far from the origin, that sets its noise."""
    sway = np.zeros(len(points))
    for row in chosen.tolist():
        sway[row] = np.nan_to_num(np.abs(function.gradient(points[row])[1] * points[row]).sum(), nan=np.inf)
    return sway
