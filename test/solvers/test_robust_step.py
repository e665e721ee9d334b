"""Proximal steps, lower bounds and inexact subgradients, against cvxpy and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

from dro_swarm import Scenario
from dro_swarm.solvers.least_value import least_value
from dro_swarm.solvers.robust_step import RobustStep
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.subgradients import InexactSubgradients

Q = np.array([1.0, -0.5, 2.0])
COSTS = {
    "sumsq(x - q)": lambda x: cp.sum_squares(x - Q),
    "norm(x - q, 1)": lambda x: cp.norm1(x - Q),
    "norm(x - q - u)": lambda x: cp.norm(x - Q) + 0.3,
    "dot(q + b, x)": lambda x: Q @ x + 0.2 * cp.norm1(x),
}
SETS = {
    "box": ([], lambda x: []),
    "ball": (["dot(1 + u, x) <= 1"], lambda x: [cp.sum(x) + 0.3 * cp.norm(x) <= 1]),
    "simplex": (["sum(x) == 1", "x >= 0"], lambda x: [cp.sum(x) == 1, x >= 0]),
    "lens": (["norm(x) <= 1", "dot(q + b, x) <= 0.5"], lambda x: [cp.norm(x) <= 1, Q @ x + 0.2 * cp.norm1(x) <= 0.5]),
}


def auditor_of(cost, constraints=()):
    uncertain = {"u": {"size": 3, "radius": 0.3}, "b": {"size": 3, "lower": -0.2, "upper": 0.2}}
    entry = {"cost": cost, "constraints": list(constraints), "uncertain": uncertain, "parameters": {"q": Q}}
    return Auditor(Scenario(variables={"x": {"size": 3, "lower": -3, "upper": 3}}, agents=[entry]).problem(0))


def minimum(objective, shape):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(objective(x)), [cp.abs(x) <= 3, *SETS[shape][1](x)])
    problem.solve(cp.CLARABEL)
    return x.value, problem.value


@pytest.mark.parametrize("shape", SETS)
@pytest.mark.parametrize("cost", COSTS)
def test_proximal_steps_match_cvxpy(cost, shape):
    auditor, random = auditor_of(cost, SETS[shape][0]), np.random.default_rng(0)
    step = RobustStep(auditor, [auditor.cost])
    for weight in (0.01, 1.0, 0.0, 0.1):
        anchor = random.uniform(-3.5, 3.5, 3)
        expected, _ = minimum(lambda x: cp.sum_squares(x - anchor) / 2 + weight * COSTS[cost](x), shape)  # noqa: B023
        assert np.linalg.norm(step.solve(anchor, np.array([weight])) - expected) < 2e-3


@pytest.mark.parametrize("distance", [1e-7, 1e-3, 1.0])
def test_a_projection_is_accurate_relative_to_its_length(distance):
    step, direction = RobustStep(auditor_of(0, ["norm(x - u) <= 1.3"])), Q / np.linalg.norm(Q)
    assert np.linalg.norm(step.solve((1 + distance) * direction) - direction) <= 1e-3 * distance


def test_an_empty_set_has_no_projection():
    assert RobustStep(auditor_of(0, ["norm(x - u) <= 1", "x[0] >= 0.8"])).solve(Q) is None


@pytest.mark.parametrize("shape", SETS)
@pytest.mark.parametrize("cost", COSTS)
def test_the_least_value_is_a_bound_from_anywhere_and_tight_from_nearby(cost, shape):
    auditor, price = auditor_of(cost, SETS[shape][0]), np.array([0.3, 0.6, -0.2])
    best, least = minimum(lambda x: 2 * COSTS[cost](x) + price @ x, shape)
    terms, best = [(2.0, auditor.cost)], np.clip(best, -3, 3)
    assert least - 2e-3 <= least_value(auditor, terms, price, best, 1e-3) + price @ best <= least + 1e-6
    assert least_value(auditor, terms, price, -Q, 1e-1) - price @ Q <= least + 1e-6


@pytest.mark.parametrize("epsilon", [1.0, 1e-2, 1e-6])
def test_the_oracle_errs_by_much_of_epsilon_and_no_more(epsilon):
    """For |x - q|², the least epsilon for which g is an epsilon-subgradient is |g - 2(x - q)|² / 4."""
    random = np.random.default_rng(1)
    oracle = InexactSubgradients(auditor_of("sumsq(x - q)").cost, random)
    errors = [np.sum((oracle(x, epsilon) - 2 * (x - Q)) ** 2) / 4 for x in random.uniform(-2, 2, (200, 3))]
    assert max(errors) <= epsilon * (1 + 1e-6)
    assert np.median(errors) > epsilon / 4


def test_the_oracle_crosses_a_kink_only_within_epsilon():
    """For |x - q|₁, that least epsilon is the cost less g·(x - q)."""
    random = np.random.default_rng(2)
    oracle = InexactSubgradients(auditor_of("norm(x - q, 1)").cost, random)
    points = Q + random.uniform(-0.2, 0.2, (200, 3))
    errors = [np.abs(x - Q).sum() - oracle(x, 0.1) @ (x - Q) for x in points]
    assert 0.05 < max(errors) <= 0.1 + 1e-12
    assert all((oracle(x, 0.0) == np.sign(x - Q)).all() for x in points)
