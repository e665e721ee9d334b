"""A repeated solve after six robots have moved a little: the seconds from a `solve` call to the last answer."""

import itertools
import json
import math
import os
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import cvxpy as cp
import numpy as np
from measuring import checked
from support import planning

from dro_swarm.msg import Solution
from dro_swarm.threads import use_one_thread

# isort: split
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger

SOLVES = 30
LAYOUTS = {"processes": "six processes", "embedded": "six embedded nodes"}
NAMES = [f"agent{index}" for index in range(6)]
EMBEDDED = f"""
import sys
from dro_swarm.ros import AgentNode
import rclpy
rclpy.init()
executor = rclpy.executors.SingleThreadedExecutor()
for name in {NAMES}:
    executor.add_node(AgentNode(namespace=f"{{sys.argv[1]}}/{{name}}"))
executor.spin()
"""
MEETING = {
    "variables": {"x": {"size": 2, "lower": -10, "upper": 10}},
    "each_agent": {
        "inputs": {"q": "position"},
        "parameters": {"q": [0, 0]},
        "uncertain": {"d": {"size": 2, "radius": 0.2}},
        "cost": "sumsq(x - q)",
        "constraints": ["norm(x - q - d) <= 2.5 + i/2"],
    },
    "agents": 6,
    "network": {"graph": "ring", "directed": True, "period": 2},
}
PLANS = planning.SCENARIO | {
    "agents": [
        {
            "inputs": {"here": "position"},
            "parameters": each["parameters"] | {"here": [0, 0], "home": ["here[0]", "here[1]", float(home[2])]},
        }
        for each, home in zip(planning.SCENARIO["agents"], planning.HOMES, strict=True)
    ]
}


def on_a_circle(solve):
    angles = [index * math.pi / 3 + solve / 20 for index in range(len(NAMES))]
    return [[3 * math.cos(angle), 3 * math.sin(angle)] for angle in angles]


def five_centimetres_on(solve):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (solve, len(NAMES)))
    return (planning.HOMES[:, :2] + 0.05 * np.stack([np.cos(angles), np.sin(angles)], axis=2).sum(axis=0)).tolist()


def best_plans(places):
    return planning.optimum(np.column_stack([places, planning.HOMES[:, 2]]))


def best_meeting(places):
    x = cp.Variable(2)
    discs = [cp.norm(x - q) + 0.2 <= 2.5 + i / 2 for i, q in enumerate(places)]
    return cp.Problem(cp.Minimize(sum(cp.sum_squares(x - q) for q in places)), discs).solve(cp.CLARABEL)


CASES = {"a meeting point": (MEETING, on_a_circle, best_meeting), "own plans": (PLANS, five_centimetres_on, best_plans)}


def time_solves(node, case):
    """Yields the seconds and the exchanges of each solve."""
    _, places_at, optimum_at = CASES[case]
    answers, latched = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    odometers = [node.create_publisher(Odometry, f"{name}/odom", 1) for name in NAMES]
    for name in NAMES:
        node.create_subscription(Solution, f"{name}/solution", answers.append, latched)
    client = node.create_client(Trigger, "agent0/solve")
    while not (client.service_is_ready() and all(each.get_subscription_count() for each in odometers)):
        time.sleep(0.1)
    for solve in range(1, SOLVES + 2):
        places = places_at(solve)
        for place, odometer in 10 * list(zip(places, odometers, strict=True)):  # odometry is best effort
            odometry = Odometry()
            odometry.pose.pose.position.x, odometry.pose.pose.position.y = place
            odometer.publish(odometry)
            time.sleep(0.05 if solve == 1 else 0.005)
        answers.clear()
        started = time.perf_counter()
        client.call_async(Trigger.Request())
        while len(answers) < len(NAMES):
            rclpy.spin_once(node)
        yield time.perf_counter() - started, answers[0].iterations
        assert {answer.solve for answer in answers} == {solve}
        optimum = optimum_at(places)
        for answer in answers:
            checked({key: getattr(answer, key) for key in ("status", "message", "cost", "lower_bound")}, optimum)


def commands(layout, namespace):
    if layout == "embedded":
        return [["-c", EMBEDDED, namespace, "--ros-args"]]
    code = "from dro_swarm.ros.agent.executable import main; main()"
    return [["-c", code, "--ros-args", "-r", f"__ns:={namespace}/{name}"] for name in NAMES]


def repeated_solves(case, layout, tree=None):
    """The median seconds and the most exchanges. The nodes run the package in the folder `tree`, if one is given."""
    namespace = f"/warm_{secrets.token_hex(3)}"
    with ExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "scenario.json")
        file.write_text(json.dumps(CASES[case][0]))
        settings = ["-p", f"scenario:={file}", "-p", "solve_on_start:=false", "--log-level", "warn"]
        for words in commands(layout, namespace):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, *words, *settings], cwd=tree)).kill)
        node = rclpy.create_node("timer", namespace=namespace)
        stack.callback(node.destroy_node)
        seconds, exchanges = zip(*[*time_solves(node, case)][1:], strict=True)
        return statistics.median(seconds), max(exchanges)


def start_ros():
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    use_one_thread(os.environ)
    rclpy.init(args=[])


if __name__ == "__main__":
    start_ros()
    for case, layout in itertools.product(CASES, LAYOUTS):
        seconds, exchanges = repeated_solves(case, layout)
        print(
            f"Repeated solve, {case}, {LAYOUTS[layout]}: {1e3 * seconds:.0f} ms, at most {exchanges} exchanges",
            flush=True,
        )
