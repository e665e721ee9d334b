"""The final measurement of all agents' points."""

import numpy as np

import dro_swarm
from dro_swarm.audit import measure
from dro_swarm.worst_case.auditor import Auditor


def test_a_coupled_row_that_overflows_is_violated():
    scenario = dro_swarm.Scenario(variables={"x": [0, 1000]}, agents=[{"coupled": {"use": "exp(x) <= 2"}}])
    assert measure([Auditor(scenario.problem(0))], [np.array([1000.0])]).guarantee == "none"
