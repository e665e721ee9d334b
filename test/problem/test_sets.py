"""Reading sets with `where` or `covariance`, and drawing members of them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from support.scenario_files import loaded, refusal
from support.shaped_sets import shapes

import dro_swarm
from dro_swarm.methods.scenario_approach.samples import fingerprint
from dro_swarm.problem.problem import SHAPED_SETS
from dro_swarm.worst_case.auditor import Auditor

NAMES = list(shapes(np.random.default_rng(0), 2))
BOX = "size: 2, lower: -1, upper: 1"


def text(entry):
    return f"""\
variables: {{x: [0, 1]}}
agents:
  - name: ada
    uncertain:
      z: {{{entry}}}
      w: [0, 1]
    constraints: [sum(z)*x <= 1]
"""


def problem_with(entry):
    agent = {"uncertain": {"z": entry}, "constraints": ["sum(z)*x <= 1"]}
    return dro_swarm.Scenario(variables={"x": [0, 1]}, agents=[agent]).problem(0)


def region(entry):
    (block,) = problem_with(entry).domain.blocks
    return block


@pytest.mark.parametrize(
    ("entry", "place", "cause"),
    [
        (f"{BOX}, where: sum(z) >= 2.0001", "where", "the set is empty"),
        (f"{BOX}, where: [sum(z) == 0, sum(z) == 1e-9]", "where", "the set is empty"),
        (f"{BOX}, where: [sum(z) <= 0, sum(z) >= 1e-9]", "where", "the set is empty"),
        ("size: 2, radius: 1, where: sum(z) >= 1.5", "where", "the set is empty"),
        ("size: 2, lower: -1e6, upper: 1e6, where: sumsq(z) <= -0.01", "where", "the set is empty"),
        ("lower: 1, upper: 1, where: z <= 0", "where", "the set is empty"),
        (f"{BOX}, where: [sum(z) <= 1, norm(z) >= 0.5]", "where", "the condition 'norm(z) >= 0.5' is not convex"),
        (f"{BOX}, where: 'z[0]*z[1] <= 0.1'", "where", "the condition 'z[0]*z[1] <= 0.1' is not convex"),
        (f"{BOX}, where: [sumsq(z) == 1]", "where[0]", "'sumsq(z) == 1' is not convex: an equality must be affine"),
        (f"{BOX}, where: [z <= 1, z <= x]", "where[1]", "'x' in 'z <= x' is a variable"),
        (f"{BOX}, where: z <= w", "where", "'w' in 'z <= w' is another uncertain name"),
        (f"{BOX}, where: sum(z)", "where", "has no <=, >= or =="),
        (f"{BOX}, where: 3", "where", "expected a condition"),
        (f"{BOX}, where: [norm(z, 1) <= 1]", "where[0]", "put quotes round"),
        (f"{BOX}, where: log(z - 2) >= 0", "where", "have a value"),
        ("size: 1001, lower: -1, upper: 1, where: sum(abs(z)) <= 1", "where", "limit of 2,000 dimensions"),
        ("points: [1, 2], where: z <= 1", "where", "unknown key"),
        (
            "covariance: [[1, 2], [2, 1]], radius: 1",
            "covariance",
            "positive semidefinite, but this has the eigenvalue -1",
        ),
        ("covariance: [[1, 0], [0, -1e-9]], radius: 1", "covariance", "positive semidefinite"),
        ("covariance: [[1, 0.5], [0.4, 1]], radius: 1", "covariance", "symmetric, but [0, 1] is 0.5 and [1, 0] is 0.4"),
        ("covariance: [1, 2], radius: 1", "covariance", "a square matrix"),
        ("covariance: [[1]], center: [0, 0], radius: 1", "covariance", "the sizes do not match"),
        ("covariance: 1", "radius", "missing"),
    ],
)
def test_a_bad_set_is_refused_by_name_and_place(tmp_path, entry, place, cause):
    message = refusal(tmp_path, text(entry))
    assert message.startswith("s.yaml") and f"agents[0].uncertain.z.{place}: " in message and cause in message


@pytest.mark.parametrize(
    ("entry", "shaped"),
    [
        (BOX, False),
        ("size: 2, radius: 1", False),
        (f"{BOX}, where: sum(z) <= 1", True),
        ("covariance: 0, radius: 1", True),
    ],
)
def test_a_problem_reports_its_sets_as_a_feature(tmp_path, entry, shaped):
    assert (SHAPED_SETS in loaded(tmp_path, text(entry)).problem(0).features) == shaped


def test_inputs_reshape_the_sets():
    agent = {
        "parameters": {"S": [[0, 0], [0, 0]], "most": 1},
        "inputs": {
            name: {"topic": name, "type": "std_msgs/Float64MultiArray", "field": "data"} for name in ("S", "most")
        },
        "uncertain": {"e": {"covariance": "S", "radius": 2}, "z": {"lower": 0, "upper": 9, "where": "z <= most"}},
        "cost": "x + e[1] + z",
    }
    scenario = dro_swarm.Scenario(variables={"x": [0, 1]}, agents=[agent])
    live = {"S": np.array([[1.0, 1], [1, 9]]), "most": np.array(4.0)}
    costs = [Auditor(scenario.problem(0, inputs)).worst_cost(np.zeros(1)).value for inputs in (None, live)]
    assert costs == pytest.approx([1, 6 + 4])


def test_agents_share_work_and_samples_only_on_the_same_set():
    wheres = ["sum(z) <= 1", "sum(z) <= 1", "sum(z) <= 0.5", "sum(z) == 1"]
    problems = [problem_with({"size": 3, "lower": 0, "upper": 1, "where": where}) for where in wheres]
    for found in ([each.domain.blocks[0].shape for each in problems], [*map(fingerprint, problems)]):
        assert found[0] == found[1] and len(set(found)) == 3


@pytest.mark.parametrize("name", NAMES)
def test_the_centre_samples_and_projections_are_members(name):
    random = np.random.default_rng(NAMES.index(name))
    shape, outside, z = shapes(random, 5)[name], random.normal(size=5), cp.Variable(5)
    block = region(shape.entry(5))
    nearest = block.project(outside)
    assert max(map(shape.excess, [block.centre, nearest, *block.sample(random, 4)])) <= 1e-12
    least = cp.Problem(cp.Minimize(cp.norm(z - outside)), shape.constraints(z)).solve("CLARABEL")
    assert np.linalg.norm(nearest - outside) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(
    ("size", "where", "shares"),
    [
        (2, "sum(z) <= 1", lambda z: (1 - z[:, 0]) ** 2),
        (24, "sum(z) <= 1", lambda z: (1 - z[:, 0]) ** 24),
        (24, "sum(z) <= 1", lambda z: z.sum(axis=1) ** 24),
        (24, "sum(z) == 1", lambda z: (1 - z[:, 0]) ** 23),
        (12, "norm(z - 0.5, 1) <= 0.4", lambda z: (np.abs(z - 0.5).sum(axis=1) / 0.4) ** 12),
        (3, "0 <= z[0] - z[1] <= 1e-7", lambda z: (z[:, 0] - z[:, 1]) / 1e-7),
    ],
)
def test_samples_are_nearly_uniform(size, where, shares):
    """`shares` is uniform from 0 to 1 if they are."""
    drawn = region({"size": size, "lower": 0, "upper": 1, "where": where}).sample(np.random.default_rng(1), 2000)
    assert stats.kstest(shares(drawn), "uniform").statistic < 0.03 + 0.035  # the stated bias, and chance
