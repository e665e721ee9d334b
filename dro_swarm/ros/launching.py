"""What the launch files share: their arguments, and a plan as launch_ros actions."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from dro_swarm.ros.plan import PlannedNode

Arguments: TypeAlias = Mapping[str, tuple[str, str]]  # each one's default and description


def launch_description(arguments: Arguments, plan: Callable[[dict[str, str]], Iterable[Any]]) -> Any:
    """`plan` gets the arguments' values, and gives planned nodes or ready launch actions."""
    from launch import LaunchDescription
    from launch.actions import DeclareLaunchArgument, OpaqueFunction

    def actions(context: Any) -> list[Any]:
        planned = plan({name: context.launch_configurations[name] for name in arguments})
        return [_action(each) if isinstance(each, PlannedNode) else each for each in planned]

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])


def _action(planned: PlannedNode) -> Any:
    from launch.actions import TimerAction
    from launch_ros.actions import Node
    from launch_ros.parameter_descriptions import ParameterValue

    # Without its type, launch_ros would read text as YAML, and the name 007 would become a number.
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in planned.parameters.items()
    }
    node = Node(
        package="dro_swarm",
        executable=planned.executable,
        name=planned.name,
        namespace=planned.namespace,
        parameters=[parameters],
        output="screen",
    )
    return TimerAction(period=float(planned.start_after), actions=[node]) if planned.start_after else node
