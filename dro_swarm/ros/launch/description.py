"""What the launch files share: their arguments, and a plan as launch_ros actions."""

import os
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from dro_swarm.errors import SwarmError
from dro_swarm.ros.common.names import joined
from dro_swarm.ros.launch.arguments import PUSHED_NAMESPACE, Arguments, Default, Values
from dro_swarm.ros.launch.plan import PlannedNode, PlannedProcess
from dro_swarm.ros.transport.dds_profiles import cyclone_environment

Planned: TypeAlias = PlannedNode | PlannedProcess

_TIME_TO_END = "15"  # seconds; Gazebo, or a dozen Python processes that end at once, can take over the default 5


def launch_description(arguments: Arguments, plan: Callable[[Values], Iterable[Planned]]) -> Any:
    """`plan` gets the arguments' values, and raises before anything starts if one is wrong."""
    from launch import LaunchDescription
    from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction

    def actions(context: Any) -> list[Any]:
        defaults = {PUSHED_NAMESPACE: "", **{name: default for name, (default, _) in arguments.items()}}
        planned = list(
            plan({name: context.launch_configurations.get(name, Default(defaults[name])) for name in defaults})
        )
        environment = cyclone_environment(os.environ, len(planned))
        ends = _Ends()
        started = [
            _node(each, environment, ends) if isinstance(each, PlannedNode) else _process(each, ends)
            for each in planned
        ]
        return [*ends.handlers(), *started]

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    # In a scope of their own, so that no default is mistaken for a given value, here or in a later include.
    return LaunchDescription([GroupAction(declared), OpaqueFunction(function=actions)])


class _Ends:
    """Remembers the parts that failed. Launch exits with a nonzero status only after an exception, which also ends
    every part. So that is raised once the launch ends anyway, in an event of its own that hides no other handler.
    """

    def __init__(self) -> None:
        self._failures: list[str] = []

    def on_exit(self, name: str, ends_launch: bool) -> Callable[[Any, Any], Any]:
        from launch.actions import Shutdown

        def note(event: Any, context: Any) -> Any:
            if context.is_shutdown:
                return None
            if event.returncode:
                self._failures.append(f"{name} ended with status {event.returncode}")
            return Shutdown(reason=f"{name} has ended") if ends_launch else None

        return note

    def handlers(self) -> list[Any]:
        from launch import Event, EventHandler
        from launch.actions import EmitEvent, OpaqueFunction, RegisterEventHandler
        from launch.event_handlers import OnShutdown

        last = Event()

        def fail(context: Any) -> None:
            if failures := "; ".join(self._failures):
                self._failures.clear()
                raise SwarmError(failures)

        judge = EventHandler(matcher=lambda event: event is last, entities=OpaqueFunction(function=fail))
        return [RegisterEventHandler(judge), RegisterEventHandler(OnShutdown(on_shutdown=[EmitEvent(event=last)]))]


def _process(planned: PlannedProcess, ends: _Ends) -> Any:
    from launch.actions import ExecuteProcess

    # Without a shell, which would take the signal to end and leave the program running.
    return ExecuteProcess(
        cmd=list(planned.command),
        name=planned.name,
        on_exit=ends.on_exit(planned.name, ends_launch=True),
        sigterm_timeout=_TIME_TO_END,
        output="screen",
    )


def _node(planned: PlannedNode, environment: dict[str, str], ends: _Ends) -> Any:
    from launch.actions import TimerAction
    from launch_ros.actions import Node
    from launch_ros.parameter_descriptions import ParameterValue

    # Without its type, launch_ros would read text as YAML, and the name 007 would become a number.
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in planned.parameters.items()
    }
    node = Node(
        package=planned.package,
        executable=planned.executable,
        name=planned.name,
        namespace=planned.namespace,
        parameters=[parameters],
        remappings=list(planned.remappings.items()),
        arguments=list(planned.arguments),
        additional_env={**environment, **planned.environment},
        on_exit=ends.on_exit(joined(planned.namespace, planned.name), planned.ends_launch),
        sigterm_timeout=_TIME_TO_END,
        output="screen",
    )
    return TimerAction(period=float(planned.start_after), actions=[node]) if planned.start_after else node
