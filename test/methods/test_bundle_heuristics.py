"""Each of the bundle method's heuristics, with a problem that goes worse when its setting turns it off."""

import math
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from support.random_problems import RandomProblem, solved

import dro_swarm
from dro_swarm.methods.bundle import METHOD, bundle
from dro_swarm.methods.bundle.settings import Settings


def problem(size, lower, upper, *agents, **keys):
    entries = [{"cost": each} if isinstance(each, str) else each for each in agents]
    return {"variables": {"x": {"size": size, "lower": lower, "upper": upper}}, "agents": entries, **keys}


def subject_to(*constraints):
    return {"constraints": list(constraints)}


def in_a_ball(size, cost):
    return {"cost": cost, "uncertain": {"d": {"size": size, "radius": 1}}}


def solve(keys, **settings):
    """A seed and its changes stand for a random problem."""
    scenario = dro_swarm.Scenario(**(keys if isinstance(keys, dict) else RandomProblem(keys[0], changes=keys[1:]).keys))
    scenario.method = replace(METHOD, run=partial(bundle, settings=Settings(**settings)))
    return dro_swarm.simulate(scenario)


FLAT = problem(6, -1e3, 1e3, "norm(x[:2] - 1, 1)^2", subject_to("norm(x - 2) <= 4"))
STEEP = problem(1, -10, 200, "sum(exp(x))", "-2*sum(x)")
POLE = problem(1, 0, 1e4, "sum(1/x)", "100*sum(x)")
FAR_START = {"start": {"x": 4e8}}
OVERFLOW = problem(2, 0, 1e9, {"cost": "-sum(x)"} | FAR_START, subject_to("sum(exp(x)) <= 6") | FAR_START)
FAR_PLANE = problem(2, 0, 1e9, {"cost": "sumsq(x) - sum(x)"} | subject_to("x[0]/3 + x[1]/3 == 0.1") | FAR_START)
OPPOSING = problem(2, -10, 10, "sumsq(x)", subject_to("x[0] + x[1] <= 0.1 + 0.2"), subject_to("x[0] + x[1] >= 0.3"))
DISC = problem(2, 990, 1010, "sumsq(x - 1000 - [3, 4])", subject_to("norm(x - 1000) <= 1"))
BLACK_BOX = {"variables": {"x": [0, 1]}, "agents": [{"cost": lambda x: (x - 0.8) ** 2 if x > 0.6 else math.nan}]}
TILT = [-0.2175, -0.1675, -0.17, -0.04375, -0.28875, -0.02375, -0.12, 0.11125]
TIP = problem(8, -4, 6, in_a_ball(8, "sumsq(x - 1.5 - d)"), f"dot({TILT}, x)")  # at 1.5, every d is a worst case
HINGES = problem(1, -1e6, 1e6, "sum(pos(x - 100)) + sum(pos(x - 300))", "-1.5*sum(x)")
BAND = problem(2, -1e3, 1e3, subject_to("abs(x[0] + x[1] - 1) <= 1e-6"))
AT_POLE = {"variables": {"x": [0, 4]}, "agents": [{"cost": "1/x + x", "start": {"x": 0}}]}
FAR_BELOW = problem(
    2,
    -1e4,
    1e4,
    {"cost": "-x[0] - 2*x[1]", "start": {"x": -20}},
    subject_to("sum(exp(x)) <= 6") | {"start": {"x": -20}},
)
UNLIKE = {
    "variables": {"a": [-1e6, 1e6], "b": [-1e-3, 1e-3]},
    "agents": [{"cost": "(a/1e5 - 3)^2 + (b*1e4 - 4)^2"}, subject_to("(a/1e5)^2 + (b*1e4)^2 <= 1")],
}
# Each has the setting, the value that turns the heuristic off, and the problem.
HEURISTICS = [
    ("proximal_weight", 0, FLAT),
    ("trust_exact_model", False, problem(3, -50, 50, "norm([100, 1, 0.01]*(x - 30), 1)")),
    ("longest_step", math.inf, POLE),
    ("remote_centre", math.inf, problem(2, -7, 1e30, "sum(exp(x))", "norm(x - [1, 2])")),
    ("long_step", math.inf, UNLIKE),
    ("least_travelled_share", 1, problem(2, -1e9, 1e9, "1e-8*sum(exp(x - 3) - x)")),
    ("enlarge_if_infeasible", False, (90,)),
    ("least_epigraph_unit", 0, HINGES),
    ("drop_inactive_cuts", False, FAR_BELOW),
    ("margin_excess", math.inf, (17, "wide")),
    ("rounding_margin", 0, DISC | {"method": {"tolerance": 1e-12}}),
    ("boundary_share", 0, (149, "wide")),
    ("find_implicit_equalities", False, OPPOSING),
    ("creeping_ratios", (0, 0), problem(2, -10, 100, "sum((x - 1)^8)")),
    ("correction_ratio", 0, (221,)),
    ("backtrack_gaps", math.inf, STEEP),
    ("linear_program_on_convergence", False, {"variables": {"x": {}, "y": {}}, "agents": [{"cost": "(x - y - 1)^2"}]}),
    ("linear_program_period", 10**6, BAND),
    ("split_wide_box", False, (204, "wide")),
    ("interior_depth", 0, AT_POLE),
    ("exponent_limits", (), OVERFLOW),
    ("exponent_limits", (600,), OVERFLOW),
    ("exponent_limits", (), problem(1, -1e3, 1e3, {"cost": "sum(exp(x) - 2*x)", "start": {"x": -500}})),  # after a step
    ("restart_below", 0, BLACK_BOX),
    ("resend_ratio", 1e300, FAR_PLANE),
    ("near_maximisers_after", 10**6, TIP),
    ("keep_active_maximisers", False, TIP),
    ("flat_peak", 0, TIP),
]


@pytest.mark.parametrize(("setting", "off", "keys"), HEURISTICS, ids=[f"{name}={off}" for name, off, _ in HEURISTICS])
def test_a_problem_goes_worse_without_the_heuristic(setting, off, keys):
    usual, without = solve(keys), solve(keys, **{setting: off})
    assert usual.status == "solved"
    is_slower = without.iterations >= 1.25 * usual.iterations
    assert without.status == "limit" or is_slower or without.cost - usual.cost > 1e-3 * abs(usual.cost) > 1e-12


@pytest.mark.parametrize("seed", range(6))
def test_affine_vectors_with_merged_components_match_their_counterparts(seed):
    """The rows have an uncertain term in common, one of their own, a constant one, or none."""
    random, x = np.random.default_rng(seed), cp.Variable(4)
    rows, gain = random.normal(size=(2, 3, 4)).round(3), random.normal(size=4).round(3)
    common = {
        "uncertain": {"u": {"size": 4, "lower": -0.1, "upper": 0.3}, "v": {"size": 3, "lower": -0.2, "upper": 0.5}},
        "constraints": ["A @ x + dot(u, x) + [1, 0, 2]*v*(x[0] - 1) - v <= 2", "[1, 0, 0]*v*x[:3] <= 0.4", "x <= 3"],
    }
    agents = [{"parameters": {"A": each.tolist()}, "cost": f"dot({gain.tolist()}, x)"} for each in rows]
    slopes = np.array([1, 0, 2]) * (x[0] - 1) - 1
    worst = cp.sum(cp.maximum(-0.1 * x, 0.3 * x)) + cp.maximum(-0.2 * slopes, 0.5 * slopes)
    limits = [*(each @ x + worst <= 2 for each in rows), x[0] >= -2, x[0] <= 0.8, x >= -5, x <= 3]
    optimum = solved(2 * gain @ x, limits)
    for least in (1, 10**6):
        result = solve(problem(4, -5, 5, *agents, each_agent=common), least_components_to_merge=least)
        assert (result.status, result.guarantee) == ("solved", "proved") and result.iterations <= 4
        assert result.cost == pytest.approx(optimum, rel=2e-6, abs=2e-6) and result.lower_bound <= optimum + 1e-8


def test_a_worst_case_that_only_the_proof_finds_gives_a_cut_of_each_branch():
    spike = "exp(-((y - 0.731234)/1e-6)^2)"
    agent = {"cost": "(x - 2)^2", "uncertain": {"y": [0, 1]}} | subject_to(f"abs(x - {spike}/2) + 3*x*{spike} <= 1")
    result = solve({"variables": {"x": [0, 2]}, "agents": [agent]})
    assert result.status == "solved" and result.x["x"] == pytest.approx(0.25, abs=1e-5)


def test_an_incumbent_that_owes_its_cost_to_an_equalitys_tolerance_is_dropped():
    agent = {"cost": "1e6*(x[0] - x[1] - 2) + sumsq(x)", "start": {"x": [1 - 4e-10, -1]}}
    result = solve(problem(2, -10, 10, agent | subject_to("x[0] - x[1] == 2")))
    assert result.status == "solved" and result.cost == pytest.approx(2, abs=1e-5)


def test_equalities_that_are_dependent_within_their_tolerance_do_not_conflict():
    assert solve((240, "far", "repeated", "huge")).status == "solved"
