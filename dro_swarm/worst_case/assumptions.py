"""Looks at a few fixed points for evidence against a method's assumptions. Finding none is no proof."""

from collections.abc import Sequence

import numpy as np

from dro_swarm.errors import quote
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.worst_case.adversary import Adversary
from dro_swarm.worst_case.subgradients import worst_value


def probes(space: Space) -> Array:
    """The centre of the box, four of its corners, and four other points."""
    centre, space = space.centre, space.around(space.centre, 10.0)
    shares = np.random.default_rng(0).random((5, space.size))
    side = shares[0] < 0.5
    corners = [np.where(side, space.lower, space.upper), np.where(side, space.upper, space.lower)]
    inside = space.lower + shares[1:] * (space.upper - space.lower)
    return np.array([centre, space.lower, space.upper, *corners, *inside])


def why_not_finite(problems: Sequence[LocalProblem]) -> str | None:
    points = probes(problems[0].space)
    for problem in problems:
        for function in problem.functions:
            if not all(np.isfinite(function.value(problem.domain.at(x))) for x in points):
                return f"it needs functions that are finite in the whole box, and {quote(function.text)} is not"
    return None


def share_constraints(problems: Sequence[LocalProblem]) -> bool:
    """Whether all agents have the same constraints and equalities, in whatever order."""
    if len(problems) == 1:
        return True
    points = probes(problems[0].space)
    first = _profile(problems[0], points)
    for problem in problems[1:]:
        other = _profile(problem, points)
        noise = 1e-12 * np.abs(first).max(initial=0.0)
        alike = np.asarray(np.isclose(first[:, None], other, rtol=1e-6, atol=noise).all(axis=2))
        if not (alike.any(axis=0).all() and alike.any(axis=1).all()):
            return False
    return True


def _profile(problem: LocalProblem, points: Array) -> Array:
    """A row for each constraint, with its worst case at each point."""
    rows = [[worst_value(adversary, x) for x in points] for adversary in map(Adversary, problem.constraints)]
    misses = np.abs(points @ problem.equalities.matrix.T - problem.equalities.target).T
    return np.vstack([np.reshape(rows, (-1, len(points))), misses])
