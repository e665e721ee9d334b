"""The configuration of ros_gz_bridge for the generated world."""

import json
from collections.abc import Mapping

FORMAT = 1  # of this file and of the world


def gazebo_topic(robot: str, topic: str) -> str:
    return f"/model/{robot}/{topic}"


def bridge_text(namespaces: Mapping[str, str], stamped: bool = False, odom_from_start: bool = False) -> str:
    """`namespaces` are by the robots' ROS names. With `odom_from_start`, odometry is the wheels', not the true pose."""
    command = "geometry_msgs/msg/TwistStamped" if stamped else "geometry_msgs/msg/Twist"
    odometry = "wheel_odometry" if odom_from_start else "odometry"
    rows = [("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS")]
    for name, own in namespaces.items():
        rows += [
            (f"{own}/odom", gazebo_topic(name, odometry), "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
            (f"{own}/cmd_vel", gazebo_topic(name, "cmd_vel"), command, "gz.msgs.Twist", "ROS_TO_GZ"),
        ]
    keys = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    entries = ("\n  ".join(f"{key}: {json.dumps(value)}" for key, value in zip(keys, row, strict=True)) for row in rows)
    return f"# Written by dro_swarm, format {FORMAT}\n" + "".join(f"- {entry}\n" for entry in entries)
