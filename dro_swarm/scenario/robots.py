"""Reads the keys that put a scenario on robots."""

import re
from dataclasses import dataclass

from dro_swarm.problem.arrays import Array
from dro_swarm.scenario.fields import Field
from dro_swarm.scenario.sets import Names

_MAX_AGE = 5.0


@dataclass(frozen=True)
class Input:
    """A parameter that is read afresh for each solve. Without a topic it is the robot's position, from odometry."""

    max_age: float = _MAX_AGE
    topic: str | None = None
    type: str = ""
    field: str = ""


@dataclass(frozen=True)
class Repeat:
    period: float = 0.0  # seconds from the start of one solve to the next; 0 for no repeats
    count: int = 0  # solves after which to stop; 0 for no end


@dataclass(frozen=True)
class Robots:
    radius: float = 0.15
    max_speed: float = 0.5
    time_scale: float = 1.0


def read_robots(field: Field) -> Robots:
    defaults = vars(Robots())
    field.entries(defaults)
    return Robots(**{key: field[key].number(default, above=0, below=1e6) for key, default in defaults.items()})


def read_input(field: Field) -> Input:
    if not isinstance(field.value, dict):
        field.choice(("position",))
        return Input()
    field.entries(("topic", "type", "field", "max_age"))
    topic, kind, path = field["topic"].text(), field["type"].text(), field["field"].text("data")
    if not re.fullmatch(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", topic, re.ASCII):
        raise field["topic"].expected("a ROS topic name")
    if not re.fullmatch(r"[a-z]\w*(/msg)?/[A-Z]\w*", kind, re.ASCII):
        raise field["type"].expected("a message type such as std_msgs/msg/Float64")
    if not re.fullmatch(r"[a-z]\w*(\.[a-z]\w*|\[[0-9]{1,6}\])*", path, re.ASCII):
        raise field["field"].expected("a field such as data, pose.position.x or ranges[3]")
    return Input(field["max_age"].number(_MAX_AGE, above=0), topic, kind, path)


def read_pose(field: Field, names: Names) -> Array | None:
    if not field:
        return None
    pose = field.numbers(names)
    if pose.shape != (3,):
        raise field.expected("[x, y, heading]")
    return pose


def read_repeat(field: Field) -> Repeat:
    field.entries(("period", "count"))
    if not field:
        return Repeat()
    return Repeat(field["period"].number(above=0, below=1e9), field["count"].integer(0, at_least=0))
