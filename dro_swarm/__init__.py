"""A swarm agrees on one decision that is safe for every robot under all of its uncertainty.

The names in `__all__` are the public API. Each is imported on first use, so that `dro-swarm --help` answers at once.
The one public name that needs ROS is `dro_swarm.ros.AgentNode`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dro_swarm.version import __version__ as __version__

if TYPE_CHECKING:
    from dro_swarm.errors import ScenarioError, SetupError, SwarmError
    from dro_swarm.methods.method import Method, Options, Solver, option
    from dro_swarm.protocol.agent import Agent
    from dro_swarm.protocol.messages import Message, Outcome, Residuals
    from dro_swarm.repeated import prepare
    from dro_swarm.report.saving import save_report
    from dro_swarm.result import AgentResult, Result
    from dro_swarm.ros.run.supervisor import run
    from dro_swarm.scenario.scenario import Scenario, load
    from dro_swarm.simulator import simulate

__all__ = [
    "Agent",
    "AgentResult",
    "Message",
    "Method",
    "Options",
    "Outcome",
    "Residuals",
    "Result",
    "Scenario",
    "ScenarioError",
    "SetupError",
    "Solver",
    "SwarmError",
    "load",
    "option",
    "prepare",
    "run",
    "save_report",
    "simulate",
]

_HOMES = {
    "errors": ("ScenarioError", "SetupError", "SwarmError"),
    "methods.method": ("Method", "Options", "Solver", "option"),
    "protocol.agent": ("Agent",),
    "protocol.messages": ("Message", "Outcome", "Residuals"),
    "repeated": ("prepare",),
    "report.saving": ("save_report",),
    "result": ("AgentResult", "Result"),
    "ros.run.supervisor": ("run",),
    "scenario.scenario": ("Scenario", "load"),
    "simulator": ("simulate",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
