"""The only code that imports rclpy. Its names are loaded on first use, as some modules here need no ROS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dro_swarm.ros.agent.node import AgentNode
    from dro_swarm.ros.transport.decoding import read_solution

__all__ = ["AgentNode", "read_solution"]
_HOMES = {"AgentNode": "agent.node", "read_solution": "transport.decoding"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
