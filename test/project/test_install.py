"""Each way of installing solves the six-agent case outside the checkout. These tests download packages."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid

import pytest
from support import ROOT, SIX_AGENTS_OPTIMUM
from support.installing import HAS_ROS_WHEELS, Sandbox, finish, interpreter

pytestmark = pytest.mark.install
needs_wheels = pytest.mark.skipif(not HAS_ROS_WHEELS, reason="the ROS wheels need Linux, x86_64 and Python up to 3.13")

SOLVE = ("six-agents", "--method", "bundle", "--json")
API = """
from dro_swarm import *
print(simulate(load("six-agents", method="bundle")).to_json())
"""
IMPORT_EVERYTHING = """
import importlib, pkgutil, dro_swarm
from dro_swarm.ros import AgentNode
from dro_swarm.action import Solve
from dro_swarm.msg import AgentState, Heartbeat, Solution
for module in pkgutil.walk_packages(dro_swarm.__path__, "dro_swarm."):
    if not module.name.endswith("__main__") and not module.name.startswith("dro_swarm.dro_swarm_s"):
        importlib.import_module(module.name)
print(dro_swarm.__file__)
"""
# Imitates ament_cmake_python from 2.8.7 on, as in Lyrical, which installs Python packages only in ament_package().
INSTALL_LATE = """
find_package(ament_cmake REQUIRED)
macro(ament_python_install_package)
  _ament_cmake_python_register_environment_hook()
  set_property(GLOBAL PROPERTY late_arguments ${ARGN})
endmacro()
file(WRITE "${CMAKE_BINARY_DIR}/late.cmake" [[
  get_property(arguments GLOBAL PROPERTY late_arguments)
  _ament_cmake_python_install_package(${arguments})
]])
set(late_DIR "${CMAKE_BINARY_DIR}")
ament_register_extension(ament_package late late.cmake)
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree as a git repository of its own, so that uncommitted changes are tested too."""
    ignored = [".git", *(line.strip("/") for line in (ROOT / ".gitignore").read_text().split())]
    folder = tmp_path_factory.mktemp("source") / "dro_swarm"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(*ignored))
    settings = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "."], [*settings, "commit", "--message", "Snapshot"]):
        subprocess.run(["git", *words], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built by way of the source archive, which therefore must be complete too."""
    folder = tmp_path_factory.mktemp("wheel")
    archive = "import sys, setuptools.build_meta as backend; backend.build_sdist(sys.argv[-1])"
    subprocess.run([sys.executable, "-c", archive, folder], cwd=shutil.copytree(source, folder / "source"), check=True)
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", *folder.glob("*.tar.gz")]
    subprocess.run(build, cwd=folder, check=True)
    (built,) = folder.glob("dro_swarm-*-py3-none-any.whl")
    return built


@pytest.fixture
def box(tmp_path, python):
    sandbox = Sandbox(tmp_path, interpreter(python))
    yield sandbox
    shutil.rmtree(sandbox.venv)  # most of a gigabyte


def assert_solved(output):
    result = json.loads(output)
    assert (result["status"], result["guarantee"]) == ("solved", "proved")
    assert result["x"]["x"] == pytest.approx(SIX_AGENTS_OPTIMUM, abs=1e-4)
    return result


def assert_simulates(box, command):
    assert_solved(box.run(command, "simulate", *SOLVE, "--out", "out")[0])
    assert "<svg" in (box.work / "out" / "report.html").read_text(encoding="utf-8")
    assert_solved(box.run(box.python, "-c", API)[0])
    box.run(command, "new", "mine.yaml")
    assert "bundle" in box.run(command, "check", "mine.yaml")[0]


def assert_runs_on_nodes(box, command):
    """Returns what the run wrote to standard error."""
    output, errors = box.run(command, "run", *SOLVE)
    assert len({agent["pid"] for agent in assert_solved(output)["agents"]}) == 6
    return errors


@pytest.mark.parametrize(
    ("python", "route"), [("default", "wheel"), ("default", "git"), ("3.10", "git"), ("3.12", "wheel")]
)
def test_pip_plain_and_then_with_the_ros_extra(box, route, source, wheel):
    """Without constraints.txt, as a user would."""
    repository = source.as_uri().replace("file://", "git+file://localhost")  # older pips want a host beside an extra
    url = wheel.as_uri() if route == "wheel" else repository
    box.install(url)
    assert_simulates(box, box.command)
    output, errors = box.run(box.command, "run", *SOLVE, status=2)
    assert not output and "Traceback" not in errors
    if not HAS_ROS_WHEELS:
        pytest.skip("the plain install works, and the ros extra has no wheels for this machine")
    assert "[ros]" in errors
    box.install(f"dro_swarm[ros] @ {url}")
    assert "Compiling" in assert_runs_on_nodes(box, box.command)
    assert "Compiling" not in assert_runs_on_nodes(box, box.command)
    assert box.run(box.python, "-c", IMPORT_EVERYTHING)[0].startswith(str(box.venv))


@pytest.mark.parametrize("python", ["3.10"])
def test_the_oldest_versions_that_are_allowed(box, wheel):
    oldest = re.findall(r'"([\w.]+)>=([\d.]+)"', (ROOT / "setup.py").read_text(encoding="utf-8"))
    box.install(wheel, *(f"{name}=={version}" for name, version in oldest))
    assert_simulates(box, box.command)
    for options in (["--method", "cutting-plane"], ["--set", "method.inner=admm"]):
        box.run(box.command, "simulate", "six-agents", *options)


@needs_wheels
@pytest.mark.parametrize("python", ["3.12"])
def test_kilted(box, wheel):
    jazzy = re.findall(r"^ros-jazzy-([\w-]+)", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.MULTILINE)
    packages = {*jazzy, "ament-cmake-ros-core"} - {"python-cmake-module"}
    box.install(wheel, "catkin_pkg", "cmake<4", "setuptools", *(f"ros-kilted-{name}" for name in sorted(packages)))
    box.environment["ROS_DISTRO"] = "kilted"
    assert "XMLPARSER" not in assert_runs_on_nodes(box, box.command)
    (box.work / "one.yaml").write_text("{variables: {x: [0, 1]}, agents: [{name: a, cost: x}]}")
    assert "XMLPARSER" not in box.run(box.command, "agent", "one.yaml", "--name", "a")[1]  # with our own transports
    for name in ("fastdds3-radio.xml", "fastdds-live.xml"):
        box.environment["FASTDDS_DEFAULT_PROFILES_FILE"] = str(ROOT / "config" / name)
        assert "XMLPARSER" not in assert_runs_on_nodes(box, box.command)


@needs_wheels
@pytest.mark.parametrize(
    ("python", "options", "rules"),
    [("default", [], ""), ("default", [], INSTALL_LATE), ("3.10", [], ""), ("3.12", ["--symlink-install"], "")],
    ids=["default", "installed-late", "3.10", "3.12-symlinks"],
)
def test_colcon(box, options, rules, source, wheel):
    colcon = ("colcon-core", "colcon-cmake", "colcon-ros", "colcon-bash", "hypothesis")
    box.install("--constraint", ROOT / "constraints.txt", f"{wheel}[ros]", *colcon)
    box.pip("uninstall", "--yes", "dro_swarm")  # only its dependencies were wanted
    shutil.copytree(source, box.venv.parent, dirs_exist_ok=True)  # round the environment, as after `make setup`
    (box.venv / "COLCON_IGNORE").touch()
    box.source(box.venv / "bin" / "activate")
    box.environment |= {"AMENT_PREFIX_PATH": str(box.venv), "CMAKE_PREFIX_PATH": str(box.venv)}
    (box.work / "rules.cmake").write_text(rules)
    box.run("colcon", "build", *options, "--cmake-args", f"-DCMAKE_PROJECT_INCLUDE={box.work / 'rules.cmake'}")
    box.source(box.work / "install" / "setup.bash")

    lookup = "from ament_index_python import get_package_prefix; print(get_package_prefix('dro_swarm'))"
    prefix = box.work / "install" / "dro_swarm"
    assert box.run(box.python, "-c", lookup)[0].strip() == str(prefix)
    for folder in ("action", "launch", "config", "msg"):
        assert set(os.listdir(source / folder)) <= set(os.listdir(prefix / "share" / "dro_swarm" / folder))
    executables = prefix / "lib" / "dro_swarm"
    for name in ("dro-swarm", "agent_node", "drive_node", "simulator_node", "scene_node"):
        assert os.access(executables / name, os.X_OK)
    for delay in (0.02, 0.1, 0.3):  # while Python starts, and while the node is being imported
        node = box.start(executables / "drive_node")
        time.sleep(delay)
        node.send_signal(signal.SIGINT)
        assert "Traceback" not in finish(node)[1]
    assert box.run(box.python, "-c", IMPORT_EVERYTHING)[0].startswith(str(prefix))
    assert_simulates(box, "dro-swarm")
    assert_runs_on_nodes(box, executables / "dro-swarm")
    assert_agent_nodes_solve(box, executables / "agent_node", prefix / "share/dro_swarm/config/six-agents.yaml")
    assert not (box.cache / "dro_swarm").exists()  # colcon's messages were used
    box.run("colcon", "test", "--ctest-args", "-R", "solve_action|launch_plans")
    assert re.search(r"Summary: [1-9]\d* tests, 0 errors, 0 failures", box.run("colcon", "test-result")[0])
    assert not box.run("git", "-C", "src/dro_swarm", "status", "--porcelain")[0]


def assert_agent_nodes_solve(box, executable, scenario):
    """Starts each as `ros2 run` would. A node exits with 0 if it has solved."""
    swarm, nodes = f"/test_{uuid.uuid4().hex}", []
    try:
        for name in (f"agent{index}" for index in range(6)):
            settings = (f"scenario:={scenario}", f"name:={name}", "method:=bundle", "exit_when_done:=true")
            parameters = [word for setting in settings for word in ("-p", setting)]
            nodes.append(box.start(executable, "--ros-args", "-r", f"__ns:={swarm}/{name}", *parameters))
        for node in nodes:
            assert "solved" in "".join(finish(node))
    finally:
        for node in nodes:
            node.kill()
