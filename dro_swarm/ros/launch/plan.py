"""Which nodes make up a swarm, as plain data. `dro-swarm run` and the launch files both carry it out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dro_swarm.ros.common.names import joined, peer_namespaces
from dro_swarm.scenario.scenario import Scenario


@dataclass(frozen=True)
class PlannedNode:
    executable: str
    name: str
    namespace: str
    parameters: Mapping[str, Any]
    start_after: float = 0.0
    remappings: Mapping[str, str] = field(default_factory=dict)
    ends_launch: bool = False  # when it exits, so do all the others
    package: str = "dro_swarm"
    arguments: Sequence[str] = ()
    environment: Mapping[str, str] = field(default_factory=dict)  # for this node alone


@dataclass(frozen=True)
class PlannedProcess:
    """A program that is no node. When it exits, so does the launch."""

    name: str
    command: Sequence[str]


def agent_namespaces(scenario: Scenario, namespace: str, parameters: Mapping[str, Any]) -> list[str]:
    """Where agents with these parameters belong."""
    return peer_namespaces(parameters.get("peer_namespace") or f"{joined(namespace)}/{{name}}", scenario.names)


def agent_plan(scenario: Scenario, index: int, own: str, parameters: Mapping[str, Any]) -> PlannedNode:
    """`own` is its namespace. `parameters` must include `scenario`, the file that this node reads."""
    fault = scenario.faults.get(index)
    named = {**parameters, "name": scenario.names[index]}
    return PlannedNode("agent_node", "dro_agent", own, named, fault.start_after if fault else 0.0)


def swarm_plan(
    scenario: Scenario, files: Sequence[str], namespace: str, parameters: Mapping[str, Any]
) -> list[PlannedNode]:
    """`files` has each agent's scenario file."""
    namespaces = agent_namespaces(scenario, namespace, parameters)
    return [
        agent_plan(scenario, index, namespaces[index], {**parameters, "scenario": file})
        for index, file in enumerate(files)
    ]
