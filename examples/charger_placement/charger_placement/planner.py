"""One robot's node, with the swarm's agent beside it in the same executor."""

import contextlib

import rclpy
from geometry_msgs.msg import Point
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Empty

from dro_swarm import Result
from dro_swarm.ros import AgentNode


class Planner(Node):
    """Asks the swarm when this robot's battery runs low, and passes on every safe answer, whoever asked."""

    def __init__(self) -> None:
        super().__init__("planner")
        self._charger = self.create_publisher(Point, "charger", 1)
        self.agent = AgentNode(on_result=self._decided, parameter_overrides=[Parameter("solve_on_start", value=False)])
        self.create_subscription(Empty, "battery_low", lambda _: self.agent.solve(), 1)

    def _decided(self, result: Result) -> None:
        if result.status == "solved" and result.guarantee == "proved" and result.x:
            x, y = result.x["charger"]
            self._charger.publish(Point(x=x, y=y))
        else:
            self.get_logger().warning(f"The charger stays where it is. {result.message}")


def main() -> None:
    rclpy.init()
    planner, executor = Planner(), SingleThreadedExecutor()
    executor.add_node(planner)
    executor.add_node(planner.agent)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        executor.spin()
    planner.agent.destroy_node()
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
