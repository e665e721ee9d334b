"""Convoys with a label for each pair of neighbours, so that each agent touches only two blocks."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from support import CASES

import dro_swarm
from dro_swarm.protocol.running import participant
from dro_swarm.protocol.sums import SparseSum
from dro_swarm.simulator import ScheduledSwarm, run_swarm

NETWORKS = {
    "line": {"graph": "line"},
    "star": {"graph": "star"},
    "one-way ring": {"graph": "ring", "directed": True, "period": 2},
    "random": {"graph": "random"},
    "lossy": {"graph": "line", "loss": 0.2},
    "live": {"graph": "ring", "live": True},
}


def convoy(size, network, sense="<=", centred=False):
    aims = np.random.default_rng(0).normal(size=(size, 2)) + np.arange(size)[:, None] * [2.5, 0]
    agents = [{"parameters": {"aim": aim}, "coupled": {}} for aim in aims]
    for at in range(size - 1):
        agents[at]["coupled"][f"link{at}"] = f"-p {sense} [2.5, 0.2]"
        agents[at + 1]["coupled"][f"link{at}"] = f"p {sense} 0"
    each = {"variables": {"p": {"size": 2, "lower": -10, "upper": 3 * size}}, "cost": "sumsq(p - aim)"}
    p, centre = cp.Variable((size, 2)), cp.Variable()
    gaps, cost = p[1:] - p[:-1] - np.array([[2.5, 0.2]]), cp.sum_squares(p - aims)
    rows, shared = [gaps <= 0 if sense == "<=" else gaps == 0], {}
    if centred:  # a shared variable, and an equality in it that only two agents have
        shared, each["cost"] = {"variables": {"c": [-9, 9]}}, "sumsq(p - aim) + (p[1] - c)^2"
        agents[1]["coupled"]["pin"], agents[2]["coupled"]["pin"] = "c == 0.1", "c == 0.2"
        rows, cost = [*rows, centre == 0.15], cost + cp.sum_squares(p[:, 1] - centre)
    scenario = dro_swarm.Scenario(each_agent=each, agents=agents, network=network, **shared)
    return dro_swarm.simulate(scenario), cp.Problem(cp.Minimize(cost), rows).solve(cp.CLARABEL)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(("sense", "centred"), [("<=", False), ("==", True)])
def test_a_convoy_has_its_optimum_on_any_network(network, sense, centred):
    result, optimum = convoy(7, NETWORKS[network], sense, centred)
    assert (result.status, result.guarantee, result.spread) == ("solved", "proved", 0)
    assert result.cost == pytest.approx(optimum, rel=2e-6) and result.lower_bound <= optimum + 1e-7
    assert len(result.prices) == 6 + centred


def test_what_an_agent_sends_in_a_step_does_not_grow_with_the_convoy(monkeypatch):
    sizes = []
    for name in ("inward", "outward"):
        sent = getattr(SparseSum, name)
        monkeypatch.setattr(
            SparseSum, name, lambda own, sent=sent: sizes[-1].append(len(message := sent(own))) or message
        )
    for size in (5, 25):
        sizes.append([])
        assert convoy(size, NETWORKS["line"])[0].status == "solved"
    assert max(sizes[0]) == max(sizes[1])


@pytest.mark.parametrize("network", ["one-way ring", "random"])
def test_agents_that_idle_count_the_same_traffic_as_those_that_take_every_packet(monkeypatch, network):
    monkeypatch.setattr(participant, "next_sampled_slot", lambda slot, size: slot + 7)  # none idles in a sampled slot
    scenario = dro_swarm.load(CASES / "own" / "microgrid-8.yaml", {"network": NETWORKS[network]})
    quick, queued = (run_swarm(scenario, ScheduledSwarm(scenario, delays)) for delays in (None, lambda: (0,)))
    assert quick.status == "solved"
    assert [replace(each, outcome=each.outcome.cost) for each in quick.records] == [
        replace(each, outcome=each.outcome.cost) for each in queued.records
    ]
