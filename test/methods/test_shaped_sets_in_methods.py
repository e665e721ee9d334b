"""Sets with `where` or `covariance` under every method, against closed forms and cvxpy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import vector
from support.cases import assert_ends_as_expected, listed
from support.random_problems import RandomProblem

import dro_swarm
from dro_swarm.report.views.profiles import profile_view
from dro_swarm.worst_case.auditor import Auditor

KINDS = ["budget", "zero sum", "3-norm ball", "flat ball", "mixture", "entropy", "ellipsoid", "corner"]
# Over each, the most of d[0] + d[1] is 1.
SETS = {
    "where": {"size": 2, "lower": -1, "upper": 1, "where": "norm(d, 1) <= 1"},
    "covariance": {"covariance": [[0.04, 0.02], [0.02, 0.01]], "radius": 2, "center": [0.1, 0.3]},
}
METHODS = {
    "cutting-surface": {"inner": "admm"},
    "cutting-plane": {},
    "alternating-gradient": {"horizon": 2000},
    "epsilon-subgradient": {},
    "proximal-primal-dual": {},
    "scenario-projection": {"pick": "worst"},
    "scenario-primal-dual": {},
}
SLOW = ("alternating-gradient", "proximal-primal-dual")


@pytest.mark.parametrize(("path", "expected"), listed("sets"))
def test_the_reference_cases(path, expected):
    result, optimum = assert_ends_as_expected(path, expected), expected["cost"]
    assert result.iterations <= 60 and result.lower_bound <= optimum + 1e-8 * abs(optimum)


def assert_matches_cvxpy(problem):
    result, optimum = dro_swarm.simulate(dro_swarm.Scenario(**problem.keys)), problem.optimum()
    if optimum == math.inf:
        assert result.status == "infeasible" and problem.clash([int(each[5:]) for each in result.conflict])
        return
    assert (result.status, result.guarantee) == ("solved", "proved") and result.iterations <= 60
    assert abs(result.cost - optimum) <= 2e-6 * max(1, abs(optimum))
    assert result.lower_bound <= optimum + 2e-8 * max(abs(optimum), problem.cost_scale)  # cvxpy's own error
    assert problem.violation(result.x["x"]) <= 1e-13


@pytest.mark.parametrize("kind", KINDS)
def test_random_problems_with_each_kind_of_set(kind):
    problem = RandomProblem(KINDS.index(kind), 3, 3, kinds=("square", "plane", kind), shaped=True)
    assert kind in problem.used
    assert_matches_cvxpy(problem)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_many_more_random_problems(first):
    for seed in range(first, first + 50):
        assert_matches_cvxpy(RandomProblem(seed, shaped=True))


def two_agents(uncertain, method):
    each = {"cost": "x/m", "uncertain": {"d": uncertain}, "constraints": ["sum(d) <= x"]}
    return dro_swarm.Scenario(variables={"x": [0, 2]}, each_agent=each, agents=2, method=method)


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("method", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in METHODS])
def test_every_method_takes_them(method, kind):
    result = dro_swarm.simulate(two_agents(SETS[kind], {"name": method, **METHODS[method]}))
    assert result.status == "solved" and vector(result.x) == pytest.approx([1], abs=0.1)
    assert result.lower_bound is None or result.lower_bound <= 1 + 1e-12


@pytest.mark.parametrize("kind", SETS)
def test_a_method_that_does_not_declare_them_is_refused(kind):
    scenario = two_agents(SETS[kind], "bundle")
    refusal = replace(scenario.method, takes=()).refusal(scenario.problems, scenario.network, scenario.options)
    assert refusal == "it takes no sets with where or covariance"


def drawing(uncertain):
    return profile_view(Auditor(two_agents(uncertain, "bundle").problem(0)), np.ones(1), ["d"])


def test_an_ellipse_is_drawn_in_the_users_coordinates():
    covariance = np.array([[4, 1], [1, 2]])
    view = drawing({"covariance": covariance, "center": [10, 20], "radius": 3})
    outline = np.c_[view["u"][:, -1] - 10, view["v"][:, -1] - 20]
    assert view["labels"].tolist() == ["d[0]", "d[1]"] and view["values"] == pytest.approx(view["u"] + view["v"] - 1)
    assert (outline @ np.linalg.inv(covariance) * outline).sum(axis=1) == pytest.approx(9)
    assert view["peak"] == pytest.approx([10, 20] + 3 * np.array([5, 3]) / 8**0.5)


def test_a_flat_set_is_drawn_in_the_coordinates_that_vary():
    view = drawing({"size": 3, "lower": 0, "upper": 1, "where": ["d[0] == 0.5", "sum(d) <= 1"]})
    assert view["labels"].tolist() == ["d[1]", "d[2]"] and (view["u"] + view["v"]).max() == pytest.approx(0.5)
