"""What a release offered to a ROS system: messages, topics, services, parameters and launch arguments."""

import json
import runpy
import subprocess
import sys

import pytest
from support import RELEASED, ROOT, SECOND_RELEASE, offered, vector
from support.ros_nodes import awaited, bench, wait_for  # noqa: F401

import dro_swarm
from dro_swarm import msg
from dro_swarm.ros.robots.drive_node import DriveNode
from dro_swarm.ros.robots.scene_node import SceneNode
from dro_swarm.ros.robots.simulator_node import SimulatorNode

# isort: split
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped


@pytest.mark.parametrize(("name", "fields"), offered("messages"))
def test_a_message_only_gains_fields(name, fields):
    now = [f"{kind} {field}" for field, kind in getattr(msg, name).get_fields_and_field_types().items()]
    assert [field for field in now if field in fields] == fields


@pytest.mark.parametrize(("name", "defaults"), offered("launch_arguments"))
def test_a_launch_file_keeps_its_arguments(monkeypatch, name, defaults):
    monkeypatch.setattr("dro_swarm.ros.launch.description.launch_description", lambda arguments, plan: arguments)
    arguments = runpy.run_path(str(ROOT / "launch" / f"{name}.launch.py"))["generate_launch_description"]()
    assert {name: arguments[name][0] for name in defaults} == defaults


def make_node(bench, kind):  # noqa: F811
    if kind == "agent":
        return bench.add(str(RELEASED / "split" / "ada.yaml"), "ada", solve_on_start=False)
    if kind == "live agent":
        file = SECOND_RELEASE / "meeting-split" / "ada.yaml"
        return bench.add(str(file), "ada", solve_on_start=False, pose_topic="amcl_pose")
    rules = ["--ros-args", "-r", f"/clock:={bench.namespace}/clock"]
    if kind == "live drive":
        rules += ["-p", "live:=true", "-p", "peers:=bo"]
    if kind.endswith("drive"):
        return DriveNode(namespace=f"{bench.namespace}/ada", context=bench.context, cli_args=rules)
    if kind == "scene":
        rules += ["-p", "agents:=ada", "-p", "robots:=ada"]
        return SceneNode(namespace=bench.namespace, context=bench.context, cli_args=rules)
    rules += ["-p", "robots:=ada", "-p", "poses:=0 0 0"]
    return SimulatorNode(namespace=bench.namespace, context=bench.context, cli_args=rules)


def found(node, ask):
    return {name: types[0] for name, types in ask(node.get_name(), node.get_namespace())}


@pytest.mark.parametrize(("kind", "listing"), offered("nodes"))
def test_a_node_keeps_its_parameters_topics_and_services(bench, kind, listing):  # noqa: F811
    node = make_node(bench, kind)
    try:
        assert [name for name in listing["parameters"] if not node.has_parameter(name)] == []
        for part, ask in [
            ("publishes", node.get_publisher_names_and_types_by_node),
            ("reads", node.get_subscriber_names_and_types_by_node),
            ("serves", node.get_service_names_and_types_by_node),
        ]:
            wanted = {bench.namespace + name: type_ for name, type_ in listing[part].items()}
            wait_for(lambda ask=ask, wanted=wanted: found(node, ask).items() >= wanted.items(), f"{part} {wanted}")
    finally:
        if not kind.endswith("agent"):
            node.destroy_node()


def test_a_program_embeds_agents(bench):  # noqa: F811
    scenario = dro_swarm.Scenario(variables={"x": [0, 4]}, each_agent={"cost": "(x - 2*i)^2"}, agents=2)
    bench.add_all(scenario, solve_on_start=False)
    first = bench.agents["agent0"]
    assert first.result is None and first.cancel() is False and first.solve() == 1
    assert [result.x["x"] for result in bench.nth_results(1)] == pytest.approx([1, 1], abs=2e-3)
    assert wait_for(lambda: first.result).status == "solved"


def test_a_program_runs_nodes():
    result = dro_swarm.run(dro_swarm.load("spike", method="bundle"), processes=1, namespace="released")
    assert (result.status, result.guarantee) == ("solved", "proved")


def test_the_messages_can_be_prepared_ahead():
    assert subprocess.run([sys.executable, "-m", "dro_swarm.ros.prepare"], timeout=600).returncode == 0


def test_a_program_asks_localised_robots_on_a_live_network_for_a_solve(bench):  # noqa: F811
    for name, x in {"ada": 0.0, "bo": 6.0}.items():
        pose = PoseWithCovarianceStamped()
        pose.header.frame_id, pose.pose.pose.position.x = "map", x
        pose.pose.covariance[0], pose.pose.covariance[7] = 0.09, 0.01
        bench.latch(f"{name}/amcl_pose", pose)
        file = SECOND_RELEASE / "meeting-split" / f"{name}.yaml"
        bench.add(str(file), name, solve_on_start=False, pose_topic="amcl_pose", pose_tolerance=0.1)
    goals = bench.listen(PoseStamped, "bo/goal")
    answer = awaited(bench.send_goal("bo").get_result_async())
    solution = answer.result.solution
    assert (answer.status, solution.status) == (GoalStatus.STATUS_SUCCEEDED, msg.Solution.STATUS_SOLVED)
    assert (solution.swarm_guarantee, solution.header.frame_id) == ("proved", "map")
    # Ada reaches 2 m, less three standard deviations of 0.3 m and a slip of 0.1 m.
    assert list(solution.x) == pytest.approx([1, 0], abs=3e-3)
    goal = wait_for(lambda: goals)[0]
    assert goal.header == solution.header and goal.pose.position.y == pytest.approx(1, abs=3e-3)


def test_a_program_reads_each_robots_own_variables_from_its_solution(bench):  # noqa: F811
    then = json.loads((SECOND_RELEASE / "depots" / "result.json").read_text(encoding="utf-8"))
    solutions = bench.listen(msg.Solution, "east/solution")
    for name in ("north", "east", "south"):
        bench.add(str(SECOND_RELEASE / "depots-split" / f"{name}.yaml"), name)
    assert [result.cost for result in bench.nth_results(1)] == pytest.approx([then["cost"]] * 3, rel=2e-6)
    solution = wait_for(lambda: solutions)[0]
    assert (list(solution.variables), list(solution.sizes)) == (["tariff", "draw"], [1, 4])
    assert list(solution.x) == pytest.approx(vector(then["agents"][1]["x"]), abs=1e-2)
