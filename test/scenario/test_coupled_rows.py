"""The shapes of coupled rows, and how many a swarm may have."""

import numpy as np
import pytest
from support import CASES

import dro_swarm
from dro_swarm.scenario.functions import FunctionReader


def swarm(*rows):
    variables = {"x": {"size": [2, 3], "lower": 0, "upper": 1}}
    return dro_swarm.Scenario(agents=[{"variables": variables, "coupled": {"a": row}} for row in rows])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (("x <= 1", "x.T <= 1"), "a 3 by 2 matrix for agent agent1, but a 2 by 3 matrix for agent0"),
        (("x == 1", "x[0, 0] == [1, 1, 1, 1, 1, 1]"), "a vector of 6 for agent agent1, but a 2 by 3 matrix"),
        ((lambda x: x - 1, "x <= 1", "x.T <= 1"), "for agent agent2, but a 2 by 3 matrix for agent1"),
    ],
)
def test_shapes_that_differ_are_refused(rows, cause):
    with pytest.raises(dro_swarm.ScenarioError, match=f"the shapes do not match: .*{cause}"):
        swarm(*rows)


@pytest.mark.parametrize(
    ("rows", "shapes"),
    [
        (("x[0, 0] <= 1", "x[0, :1] <= 1"), [(), (1,)]),
        (("x[0] <= 1", "x[:1, :] <= 1"), [(3,), (1, 3)]),
        (("x <= 1", lambda x: x - 1), [(2, 3), (6,)]),
    ],
)
def test_shapes_that_can_be_read_in_one_way_only_are_taken(rows, shapes):
    assert [problem.shapes["a"] for problem in swarm(*rows).problems] == shapes


def test_too_many_rows_are_refused_before_any_is_analysed(monkeypatch):
    monkeypatch.setattr(FunctionReader, "functions", lambda *_: pytest.fail("a row was analysed"))
    with pytest.raises(dro_swarm.ScenarioError, match="4,000 coupled rows, above the limit of 2,000"):
        dro_swarm.load(CASES / "truth" / "coupled-rows-20000.yaml")
    each = {"variables": {"p": {"size": 1000, "lower": 0, "upper": 1}}, "coupled": {"all": "p <= 1"}}
    with pytest.raises(dro_swarm.ScenarioError, match=r"agents\[3\].coupled.c: this makes 2,001 coupled rows"):
        dro_swarm.Scenario(each_agent=each, agents=[{}, {"coupled": {"b": "p"}}, {}, {"coupled": {"c": "p[0]"}}])


def test_the_rows_of_a_python_function_count(monkeypatch):
    monkeypatch.setattr(dro_swarm.limits, "COUPLED_ROWS", 5)
    with pytest.raises(dro_swarm.ScenarioError, match="6 coupled rows"):
        swarm(lambda x: x - np.ones((2, 3)))
