"""The box that an agent's constraints imply, against closed forms and cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from support.random_plans import BOX, RandomPlans
from support.random_problems import solved

import dro_swarm
from dro_swarm.certificate.bound_tightening import tightened_box

END = 1e9


def narrowed(scenario, index=0):
    problem = scenario.problem(index)
    with np.errstate(all="ignore"):
        return tightened_box(problem, problem.space)


def box_of(*constraints, end=END, **keys):
    entry = {"variables": {"y": {"size": 2, "lower": -end, "upper": end}}, "constraints": list(constraints)}
    return narrowed(dro_swarm.Scenario(agents=[entry | keys]))


@pytest.mark.parametrize(
    ("constraints", "lower", "upper"),
    [
        (["y >= 0", "sum(y) <= 8"], [0, 0], [8, 8]),
        (["norm(y - [5e6, -70]) <= 20"], [5e6 - 20, -90], [5e6 + 20, -50]),
        (["sumsq(y) <= 100"], [-10, -10], [10, 10]),
        (["abs(y[0]) <= 2", "y[1] == 3*y[0] + 50"], [-2, 44], [2, 56]),
        (["y[0] == 7", "exp(y[1]) <= 1", "y[1] >= -y[0]"], [7, -7], [7, 0]),
    ],
)
def test_it_holds_what_is_feasible_with_room_and_little_more(constraints, lower, upper):
    box, scale = box_of(*constraints), np.subtract(upper, lower) + 3
    assert (box.lower <= np.subtract(lower, 1)).all() and (box.upper >= np.add(upper, 1)).all()
    assert (box.upper - box.lower <= 4 * scale).all()


@pytest.mark.parametrize("constraint", ["y[0] <= y[1]", "y[0] + y[1] == 3", "y[0] + 1e-8*y[1] >= 1e9 - 1e9*y[1]"])
def test_a_variable_that_can_go_far_keeps_its_box(constraint):
    box = box_of(constraint)
    assert (box.lower == -END).all() and (box.upper == END).all()


def test_a_box_of_an_ordinary_size_is_left_as_it_is():
    assert box_of("abs(y) <= 1", end=1e3).upper.tolist() == [1e3, 1e3]


def test_only_a_value_that_is_in_the_set_narrows_it():
    box = box_of("abs(y[0]) + 1e4*(1 - d^2) <= 1e4", uncertain={"d": {"points": [-1, 1]}})
    assert -1e5 < box.lower[0] < -1e4 and 1e4 < box.upper[0] < 1e5


@pytest.mark.parametrize("seed", range(6))
def test_no_feasible_point_of_a_random_plan_is_cut_off(seed):
    problem = RandomPlans(seed, 2, scaled=False, may_clash=False, shaped=seed % 2, wider=END / BOX)
    box, plan = narrowed(dro_swarm.Scenario(**problem.keys)), problem.plans[0]
    rows = [*(each <= 0 for each in plan.limits), *(each == 0 for each in plan.zeros)]
    rows += [cp.abs(each) <= BOX for each in (plan.own, problem.shared)]
    for at in range(-plan.own.size, 0):
        least, most = solved(plan.own[at], rows), -solved(-plan.own[at], rows)
        assert -4 * BOX < box.lower[at] < least - 0.5 and most + 0.5 < box.upper[at] < 4 * BOX


def test_agents_whose_boxes_for_a_shared_variable_do_not_meet_are_named():
    agents = [{"constraints": [f"abs(x - {at}) <= {reach}"]} for at, reach in ((0, 1), (0, 1e4), (500, 1))]
    result = dro_swarm.simulate(
        dro_swarm.Scenario(variables={"x": [-END, END]}, agents=agents, method="interior-point")
    )
    assert (result.status, list(result.conflict)) == ("infeasible", ["agent0", "agent2"])
