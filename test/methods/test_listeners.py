"""What the manual says that a listener can work out. Each listener here is an agent, and reads only what reaches it."""

import numpy as np
import pytest

from dro_swarm import Scenario
from dro_swarm.methods.bundle.report import KIND, SUBGRADIENT, Kind, Report
from dro_swarm.simulator import ScheduledSwarm

HOMES = np.random.default_rng(0).uniform(-2, 2, (3, 2))
ONE_WAY = {"slots": [["0 -> 1"], ["1 -> 2", "2 -> 0"]]}


def meeting(method, network=ONE_WAY):
    """The README's problem, with homes that only their agents know."""
    entry = {
        "cost": "sumsq(x - home)",
        "uncertain": {"error": {"size": 2, "radius": 0.5}},
        "constraints": ["norm(x - home - error) <= 6"],
    }
    agents = [{"parameters": {"home": home}} for home in HOMES]
    variables = {"x": {"size": 2, "lower": -5, "upper": 5}}
    return Scenario(variables=variables, each_agent=entry, agents=agents, network=network, method=method)


def heard_by(listener, scenario):
    swarm, packets = ScheduledSwarm(scenario), {}
    while swarm.advance():
        for session in swarm.sessions:
            if session.packet and listener in scenario.network.links(session.packet.slot).listeners(session.index):
                packets[session.packet.slot, session.index] = session.packet
    return [packets[key] for key in sorted(packets)]


def flood(packets, exchange):
    """The other two agents' reports to agent 0."""
    reports = {each.origin: each.data for packet in packets for each in packet.reports if each.exchange == exchange}
    return reports[1], reports[2]


def test_admms_first_flood_gives_every_home_away():
    """Each estimate is a proximal step from the centre of the box, so the cost's slope there is -penalty times it."""
    scenario = meeting({"name": "cutting-surface", "inner": "admm", "max_slots": 8})
    estimates = np.array(flood(heard_by(0, scenario), 0))[:, :2]
    slopes = -scenario.options.penalty * estimates
    assert estimates - slopes / 2 == pytest.approx(HOMES[1:], abs=1e-7)


def test_dpgs_first_step_gives_a_home_away_to_a_neighbour():
    """A projection on the cost's epigraph moves along its normal, from a start that all know."""
    scenario = meeting({"name": "cutting-surface", "max_slots": 4})
    packet = next(each for each in heard_by(0, scenario) if each.message.phase == "dpg")
    options = scenario.options
    x, level = packet.message.estimate, packet.message.values[packet.sender]
    slope = -x / (level + options.step_size / 3 / (1 + options.step_offset))
    assert x - slope / 2 == pytest.approx(HOMES[packet.sender], abs=1e-6)


def test_bundles_first_flood_gives_every_home_away():
    for data, home in zip(flood(heard_by(0, meeting("bundle")), 0), HOMES[1:], strict=True):
        report = Report.decode(data)
        slope = report.cuts[report.cuts[:, KIND] == Kind.COST, SUBGRADIENT:].sum(axis=0)
        assert report.x - slope / 2 == pytest.approx(home, abs=1e-9)


def test_the_first_check_of_a_self_scaled_run_gives_every_home_away():
    packets = heard_by(
        0, meeting({"name": "epsilon-subgradient", "first_check": 5, "max_slots": 30}, {"graph": "line"})
    )
    x = next(packet.message.estimate for packet in packets if packet.message.phase == "check")
    slopes = np.array([report[3:5] for report in flood(packets, 2)])
    assert x - slopes / 2 == pytest.approx(HOMES[1:], abs=1e-9)


@pytest.mark.parametrize("name", ["scenario-projection", "scenario-primal-dual"])
def test_a_scenario_check_gives_the_worst_sample_of_a_linear_constraint_away(name):
    samples = np.random.default_rng(1).random((3, 5))
    agents = [{"cost": "x", "uncertain": {"d": {"points": own}}, "constraints": ["d <= x"]} for own in samples]
    scenario = Scenario(variables={"x": [-2, 2]}, agents=agents, method={"name": name, "max_slots": 30})
    heights = [report[-2] for report in flood(heard_by(0, scenario), 1)]
    assert heights == pytest.approx(samples[1:].max(axis=1))
