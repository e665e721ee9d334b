"""Programs that were written against a release's Python API and commands. Add to these; never adapt them."""

import json
import re
from dataclasses import dataclass, fields
from importlib import import_module

import networkx as nx
import numpy as np
import pytest
from support import INTERFACES, SECOND_RELEASE, offered
from support.in_process import called

import dro_swarm
from dro_swarm import Agent, AgentResult, Message, Method, Options, Outcome, Result, option
from dro_swarm.data_files import bundled_scenarios
from dro_swarm.methods import find_method

TEAM = {
    "variables": {"x": {"size": 2, "lower": -5, "upper": 5}},
    "each_agent": {
        "cost": lambda x, home: np.sum((x - home) ** 2),
        "uncertain": {"error": {"size": 2, "radius": 0.5}},
        "constraints": ["norm(x - home - error) <= reach"],
    },
    "agents": [{"parameters": {"home": (at, 0), "reach": reach}} for at, reach in [(-3, 5), (0, 5), (3, 2.5)]],
}


def test_a_program_builds_changes_solves_and_saves(tmp_path):
    scenario = dro_swarm.Scenario(**TEAM, network={"graph": nx.path_graph(3), "loss": 0.1})
    result = dro_swarm.simulate(scenario)
    assert isinstance(result, Result) and isinstance(result.agents[0], AgentResult)
    assert (result.status, result.guarantee, result.spread, result.lost) == ("solved", "proved", 0, [])
    assert result.x["x"] == pytest.approx([1, 0], abs=2e-3) and result.violation <= 0
    assert result.lower_bound <= 21 <= result.cost <= result.lower_bound + 1e-4
    assert json.loads(result.to_json()) == result.to_dict()
    assert dro_swarm.save_report(scenario, result, folder=tmp_path).name == "report.html"
    clash = dro_swarm.simulate(scenario.replace({"agents.agent2.parameters.reach": 1.2}, method="bundle"))
    assert (clash.status, clash.conflict) == ("infeasible", ["agent0", "agent2"])
    assert scenario.misfits()["bundle"] is None and scenario.misfits()["epsilon-subgradient"]
    network = dro_swarm.load("six-agents", {"seed": 3}, method="bundle").network
    assert network.window >= 1 and network.diameter >= 1


def test_a_program_catches_the_errors():
    with pytest.raises(dro_swarm.ScenarioError):
        dro_swarm.load("no such scenario")
    assert all(issubclass(error, dro_swarm.SwarmError) for error in (dro_swarm.ScenarioError, dro_swarm.SetupError))


@dataclass(frozen=True)
class SurveyOptions(Options):
    shift: float | tuple[float, ...] = option(0.25, "Added to the start.", at_least=0, below=1, per_agent=True)
    word: str = option("look", "The phase.", choices=("look", "see"))


def survey(me: Agent, options: SurveyOptions):
    """Uses every member of `me` that the manual lists."""
    problem, network = me.problem, me.network
    x = problem.start + options.shift
    me.fallback = Outcome("limit", "Cut short.", x)
    me.iteration += 1
    me.note("looked")
    inbox = yield Message(estimate=x, phase=options.word, iteration=me.iteration, values=np.array([me.index + 0.5]))
    worst = me.auditor.worst_cost(x)
    height, slope = problem.cost.tangent(worst.peaks[0].point)
    slopes = yield from me.gather(slope, Message(x, "gather"))
    point = np.append(x, [0.5, 0])
    seen = {
        "place": [me.index, me.swarm_size, me.slot > 1],
        "heard": {str(sender): [heard.phase, *heard.values] for sender, heard in inbox.items()},
        "senders": list(network.links(0).senders(me.index)),
        "network": [network.reliable, network.window, network.diameter, network.flood_slots],
        "box": [*problem.space.lower, *problem.space.upper, problem.space.size],
        "parts": [len(problem.constraints), len(problem.equalities), list(problem.coupled)],
        "values": [worst.value, height, problem.constraints[0].value(point), me.auditor.feasibility(x)[0]],
        "guarantee": me.auditor.feasibility(x)[1],
        "slope": np.sum(slopes, axis=0).tolist(),
        "draw": 0 <= me.random.random() < 1,
    }
    return Outcome("solved", "Seen.", x, lower_bound=0.0, details=seen)


def test_a_users_method_finds_all_that_the_manual_gives_it(monkeypatch):
    class EntryPoint:
        name = "survey"

        @staticmethod
        def load():
            return Method("survey", "Looks round.", SurveyOptions, survey, lambda problems, network, options: None)

    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: [EntryPoint])
    scenario = dro_swarm.Scenario(**TEAM, network={"graph": "line"}, method={"name": "survey", "word": "see"})
    result = dro_swarm.simulate(scenario)
    assert (result.status, result.lower_bound, result.iterations) == ("solved", 0, 1)
    assert result.details == {
        "place": [0, 3, True],
        "heard": {"1": ["see", 1.5]},
        "senders": [1],
        "network": [True, 1, 2, 2],
        "box": [-5, -5, 5, 5, 2],
        "parts": [1, 0, []],
        "values": pytest.approx([10.625, 10.625, np.hypot(2.75, 0.25) - 5, np.hypot(3.25, 0.25) - 4.5]),
        "guarantee": "proved",
        "slope": pytest.approx([1.5, 1.5]),
        "draw": True,
    }
    cut = dro_swarm.simulate(scenario.replace({"method.max_slots": 1}))
    assert (cut.status, cut.x) == ("limit", {"x": [0.25, 0.25]})


@pytest.mark.parametrize(("command", "flags"), offered("flags"))
def test_a_command_keeps_its_flags(capfd, command, flags):
    done = called(capfd, command, "--help")
    assert done.returncode == 0 and set(re.findall(r"--[a-z]+", done.stdout)) >= set(flags)


@pytest.mark.parametrize(("method", "names"), offered("method_options"))
def test_a_method_keeps_its_options(method, names):
    assert {each.name for each in fields(find_method(method).options)} >= set(names)


@pytest.mark.parametrize(("module", "names"), offered("python"))
def test_a_module_keeps_its_public_names(module, names):
    assert set(import_module(module).__all__) >= set(names)


def test_the_bundled_scenarios_keep_their_names():
    assert set(bundled_scenarios()) >= set(INTERFACES["cf235bf"]["scenarios"])


VEHICLES = {
    "parameters": {"price": np.array([3, 1, 2, 4])},
    "each_agent": {
        "variables": {"draw": {"size": 4, "lower": 0, "upper": "power"}},
        "uncertain": {"efficiency": [0.8, 0.9]},
        "cost": lambda price, draw: price @ draw,
        "constraints": ["efficiency * sum(draw) >= need"],
        "coupled": {"grid": "draw <= 6/m"},
    },
    "agents": [{"parameters": {"need": need, "power": power}} for need, power in [(4, 2), (5, 3), (6, 3)]],
}


def test_a_program_plans_with_own_variables_on_a_live_network():
    scenario = dro_swarm.Scenario(**VEHICLES, network={"live": True, "graph": "line", "loss": 0.2})
    result = dro_swarm.simulate(scenario.replace({"method": {"name": "interior-point", "tolerance": 1e-7}}))
    assert (result.status, result.guarantee, result.convexity, result.x) == ("solved", "proved", "proved", {})
    # 18.75 units are needed, and the grid gives 6 in each hour.
    assert result.lower_bound <= 6 * (1 + 2 + 3) + 0.75 * 4 <= result.cost <= result.lower_bound + 1e-5
    assert np.sum([agent.x["draw"] for agent in result.agents], axis=0) == pytest.approx([6, 6, 6, 0.75], abs=1e-4)
    overloaded = dro_swarm.simulate(scenario.replace({"each_agent.coupled.grid": "draw <= 4/m"}))
    assert (overloaded.method, overloaded.status) == ("interior-point", "infeasible")
    assert overloaded.details["coupled_conflict"] == ["grid"] and scenario.misfits()["bundle"]


@pytest.mark.parametrize("method", ["bundle", "interior-point"])
def test_a_program_uses_a_budget_and_an_ellipsoid(method):
    budget = {"size": 3, "lower": 0, "upper": 1, "where": "sum(rise) <= 1"}
    ellipse = {"covariance": np.array([[0.25, 0.1], [0.1, 0.25]]), "radius": 2}
    agents = [
        {"uncertain": {"rise": budget}, "cost": "-sum(x)", "constraints": ["dot(1 + rise, x) <= 8"]},
        {"uncertain": {"error": ellipse}, "constraints": ["x[0] + error[0] <= 2"]},
    ]
    variables = {"x": {"size": 3, "lower": 0, "upper": 9}}
    result = dro_swarm.simulate(dro_swarm.Scenario(variables=variables, agents=agents, method=method))
    assert (result.status, result.guarantee) == ("solved", "proved")
    assert result.x["x"] == pytest.approx([1, 7 / 3, 7 / 3], abs=2e-3)


def stocktaking(me: Agent, options: Options):
    """Uses what the second release added to `me`."""
    problem, x = me.problem, me.problem.start
    total = yield from me.sum(np.array([me.index + 1.0]), Message(x, "sum"))
    most = yield from me.sum(np.array([problem.space.upper[-1]]), Message(x, "most"), np.maximum)
    seen = {"sums": [*total, *most], "own": problem.space.own_size, "balances": list(problem.balances)}
    return Outcome("solved", "Counted.", x, details=seen | {"network": [me.network.live, me.network.reliable]})


def test_a_users_method_takes_the_features_that_it_names(monkeypatch):
    takes = ("live network", "own variables", "coupled equalities", "sets with where or covariance")

    class EntryPoint:
        name = "stocktaking"

        @staticmethod
        def load():
            return Method("stocktaking", "Counts.", Options, stocktaking, takes=takes)

    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: [EntryPoint])
    result = dro_swarm.simulate(dro_swarm.load(SECOND_RELEASE / "depots.yaml", method="stocktaking"))
    assert result.status == "solved", result.message
    assert result.details == {"sums": [6, 2], "own": 4, "balances": ["balance"], "network": [True, False]}
