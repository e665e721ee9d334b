"""Own variables on real nodes."""

import math

import numpy as np
import pytest
from support import CASES, result_of, vector
from support.ros_nodes import bench, wait_for  # noqa: F401
from support.sharing_method import sharing  # noqa: F401

import dro_swarm

# isort: split
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Float64

from dro_swarm.msg import AgentState, Prices, Solution

# ruff: noqa: F811


def test_each_solve_gives_each_robot_its_own_plan_and_no_peer_sees_it(bench):
    each = {
        "inputs": {"top": {"topic": "top", "type": "std_msgs/msg/Float64", "field": "data"}},
        "parameters": {"top": 9},
        "variables": {"y": {"size": [2, 2], "lower": 0, "upper": "top"}},
        "cost": "sumsq(y - [[4, 3], [2, 1]]) + (x - i)^2",
        "coupled": {"all": "y[0, 0] <= 3"},
        "goal": "y[0]",
    }
    scenario = dro_swarm.Scenario(variables={"x": [0, 1]}, each_agent=each, agents=[{"name": "a"}, {"name": "b"}])
    tops = {"a": 9.0, "b": 9.0}
    for name in tops:
        bench.keep_publishing(Float64, f"{name}/top", lambda name=name: Float64(data=tops[name]))
    bench.add_all(scenario)
    solutions, states = bench.listen(Solution, "a/solution"), bench.listen(AgentState, "a/state")
    goals = bench.listen(PoseStamped, "b/goal")
    bench.nth_results(1)
    tops["b"], heard = 1.5, bench.listen(Float64, "b/top", 10)
    wait_for(lambda: sum(each.data == 1.5 for each in heard) > 3)
    bench.agents["a"].solve()
    assert {(each.status, each.guarantee, each.convexity) for each in bench.nth_results(2)} == {
        ("solved", "proved", "proved")
    }
    wait_for(lambda: len(solutions) == len(goals) == 2)
    assert (list(solutions[0].variables), list(solutions[0].sizes)) == (["x", "y"], [1, 4])
    assert np.array([each.x for each in solutions]) == pytest.approx(
        np.array([[0.5, 3, 3, 2, 1], [0.5, 4, 3, 2, 1]]), abs=3e-3
    )
    assert (goals[1].pose.position.x, goals[1].pose.position.y) == pytest.approx((1.5, 1.5), abs=1e-4)
    assert {len(state.estimate) for state in states} == {1}


def test_the_prices_are_latched_beside_the_solution(bench, sharing):
    bench.add_all(dro_swarm.Scenario(**sharing(label="line\x1b[2J")))
    assert [result.prices for result in bench.nth_results(1)] == [{"line\x1b[2J": [-4, 0, 0]}] * 2
    prices, solutions = bench.listen(Prices, "b/prices"), bench.listen(Solution, "b/solution")
    wait_for(lambda: prices and solutions)
    (heard,) = prices
    assert (heard.header, heard.solve, heard.agent) == (solutions[0].header, solutions[0].solve, "b")
    assert (list(heard.labels), list(heard.sizes), list(heard.values)) == (["line?[2J"], [3], [-4, 0, 0])


def test_prices_and_residuals_come_back_from_the_nodes_of_a_run(sharing):
    result = dro_swarm.run(dro_swarm.Scenario(**sharing()), processes=1)
    assert (result.status, result.prices, result.members) == ("solved", {"line": [-4, 0, 0]}, ["a", "b"])
    assert result.records[1].samples[-1].residuals == [0, None, 0.25, 0.5]


def test_each_robot_drives_to_the_task_that_it_took():
    result = result_of("run", "assignment", "--processes", 1, "--set", "robots.time_scale=20")
    tasks = dro_swarm.load("assignment").document.data["parameters"]["tasks"]
    taken = [int(np.argmax(agent["x"]["take"])) for agent in result["agents"]]
    assert result["status"] == "solved" and sorted(taken) == list(range(6)) and result["closest"] >= 0.3
    assert all(
        math.dist(robot["position"], tasks[task]) <= 0.05 for robot, task in zip(result["robots"], taken, strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mpc-10x20", ()),
        ("microgrid-8", ()),
        ("microgrid-8", ("--set", "network.live=true", "--set", "network.loss=0.3")),
    ],
)
def test_real_nodes_give_the_simulators_answer(name, settings):
    path = CASES / "own" / f"{name}.yaml"
    real, simulated = result_of("run", path, *settings), dro_swarm.simulate(dro_swarm.load(path))
    assert (real["status"], real["guarantee"]) == ("solved", "proved")
    for one, other in zip(real["agents"], simulated.agents, strict=True):
        assert vector(one["x"]) == pytest.approx(vector(other.x), abs=1e-7 if settings else 0)
