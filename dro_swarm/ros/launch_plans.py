"""The arguments of swarm.launch.py and agent.launch.py, and the nodes that they stand for. This needs no launch."""

import shlex
from collections.abc import Mapping
from typing import Any

from dro_swarm.errors import ScenarioError
from dro_swarm.ros.plan import PlannedNode, agent_plan, swarm_plan
from dro_swarm.scenario.overrides import parse_settings
from dro_swarm.scenario.scenario import Scenario, find_scenario, read_scenario

COMMON_ARGUMENTS = {
    "scenario": ("six-agents", "A scenario file, or the name of a bundled one."),
    "method": ("", "Uses this method instead of the scenario's."),
    "set": ("", "Overrides of the scenario: KEY=VALUE, separated by spaces."),
    "namespace": ("", "The swarm's namespace. Each agent has its own below it."),
    "timeout": ("", "Seconds of silence after which a peer is lost. Empty for the scenario's."),
    "period": ("", "Seconds from one solve to the next. Empty for the scenario's."),
    "solve_on_start": ("true", "Begins the first solve without being asked."),
    "use_sim_time": ("false", "Follows /clock."),
}
SWARM_ARGUMENTS = COMMON_ARGUMENTS | {"exit_when_done": ("true", "Ends after the last solve; false keeps the nodes.")}
AGENT_ARGUMENTS = COMMON_ARGUMENTS | {
    "name": ("", "Which of the scenario's agents this robot is. A file made by `dro-swarm split` says so itself."),
    "exit_when_done": ("false", "Ends after the last solve."),
}


def split_settings(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise ScenarioError(f"set takes KEY=VALUE words, quoted as in a shell: {error}") from None


def launch_flag(values: Mapping[str, str], name: str) -> bool:
    if values[name].lower() not in ("true", "false"):
        raise ScenarioError(f"the launch argument {name} is true or false, not {values[name]!r}")
    return values[name].lower() == "true"


def read_launch(values: Mapping[str, str]) -> tuple[Scenario, dict[str, Any]]:
    """The scenario, and the parameters that every agent's node gets."""
    path = str(find_scenario(values["scenario"]).resolve())
    scenario = read_scenario(path, parse_settings(split_settings(values["set"])), values["method"] or None)
    parameters: dict[str, Any] = {name: values[name] for name in ("method", "set", "timeout", "period") if values[name]}
    parameters |= {name: launch_flag(values, name) for name in ("solve_on_start", "use_sim_time", "exit_when_done")}
    return scenario, parameters | {"scenario": path}


def swarm_launch(values: Mapping[str, str]) -> list[PlannedNode]:
    scenario, parameters = read_launch(values)
    scenario.check(live=True)  # so that a bad file gets one message, not one from each node
    return swarm_plan(scenario, [parameters["scenario"]] * len(scenario.names), values["namespace"], parameters)


def agent_launch(values: Mapping[str, str]) -> list[PlannedNode]:
    scenario, parameters = read_launch(values)
    index = scenario.index_of(values["name"]) if values["name"] else scenario.only
    if index is None:
        raise ScenarioError(f"say which agent this robot is, such as name:={scenario.names[0]}")
    return [agent_plan(scenario, index, values["namespace"], parameters)]
