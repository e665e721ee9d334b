"""Both default methods on sets that are flat, singular, one point or badly scaled, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from support.cases import assert_as_expected
from support.random_problems import degenerate_terms, numbers, solved

import dro_swarm

KINDS = list(degenerate_terms(np.random.default_rng(0), cp.Variable(2)))
METHODS = ["bundle", "interior-point"]


def assert_solved(kind, method, seed):
    """The set is in one agent's constraint and in another's cost. The seed also draws their order and the units."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    z = cp.Variable(int(random.integers(1, 5)))
    limit, price = (degenerate_terms(random, z)[kind]() for _ in range(2))
    length, target = float(10.0 ** random.choice([-3, 0, 3])), 3 * numbers(random, z.size)
    cost, constraint = (term.text.replace("Z", f"(x/{length})") for term in (price, limit))
    agents = [
        {"uncertain": {"D": limit.uncertain}, "constraints": [f"{constraint} <= 0.5"]},
        {"uncertain": {"D": price.uncertain}, "cost": f"{cost} + norm(x/{length} - {target.tolist()}, 1)"},
    ]
    scenario = dro_swarm.Scenario(
        variables={"x": {"size": z.size, "lower": -5 * length, "upper": 5 * length}},
        agents=agents[:: random.choice([1, -1])],
        method={"name": method},
    )
    result = dro_swarm.simulate(scenario)
    optimum = solved(price.worst_case + cp.norm1(z - target), [limit.worst_case <= 0.5, cp.abs(z) <= 5])
    assert_as_expected(result, {"cost": optimum})
    z.value = np.divide(result.x["x"], length)
    assert result.lower_bound is not None and limit.worst_case.value <= 0.5 + 1e-12


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_a_degenerate_set_gives_the_optimum_and_a_true_bound(seed, kind, method):
    assert_solved(kind, method, seed)


UNITS = np.array([1e6, 1e-6, 1e6])
CORNER = [
    "[[2.3, 0.5, 0], [0.2, 1, 0.2], [-0.7, 0.4, 1]] @ Z >= [1.38, 0.028, -0.88]",
    "[1.8, 1.9, 1.2] @ Z == 0.528",
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("entry", "where", "worst"),
    [
        ({"lower": -1e9 * UNITS, "upper": 1e9 * UNITS}, CORNER, 0.14),
        ({"covariance": np.outer(UNITS, UNITS) * 0.17, "radius": 2}, ["[0.1, 1.4, 1] @ Z == 0"], 0),
    ],
)
def test_one_point_whose_coordinates_have_units_far_apart(entry, where, worst, method):
    scaled = f"(z/{UNITS.tolist()})"
    uncertain = {"z": entry | {"where": [each.replace("Z", scaled) for each in where]}}
    agent = {"uncertain": uncertain, "cost": "y + 30*x", "constraints": [f"x*sum({scaled}) <= y"]}
    scenario = dro_swarm.Scenario(variables={"x": [1, 3], "y": [-9, 9]}, agents=[agent], method={"name": method})
    assert_as_expected(dro_swarm.simulate(scenario), {"cost": 30 + worst})
