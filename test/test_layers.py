"""Imports point one way, and an agent's process stays light."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

LAYERS = [
    {"errors", "interrupts", "limits", "share", "threads"},
    {"problem"},
    {"local"},
    {"network"},
    {"protocol"},
    {"methods"},
    {"scenario"},
    {"result", "audit", "progress", "simulator"},
    {"robots"},
    {"ros", "msg"},
    {"study"},
    {"report"},
    {"cli"},
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
PACKAGE = ROOT / "dro_swarm"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted({path.stem for path in PACKAGE.glob("[a-z]*")} - {"py"}))
def test_a_part_imports_only_from_below(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for name in imports(path):
            assert name[0] != "rclpy" or part == "ros", path
            if name[0] == "dro_swarm" and name[1:]:
                assert HEIGHT.get(name[1], 0) <= HEIGHT[part], (path, name)


def test_an_agents_process_loads_no_plotting_library():
    pytest.importorskip("rclpy")
    code = (
        "import sys, dro_swarm.ros.interfaces as ros; ros.require_ros(); import dro_swarm.ros.host, dro_swarm.ros.lone"
    )
    done = subprocess.run([sys.executable, "-c", f"{code}; print(*sys.modules)"], capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "rclpy" in loaded and not loaded & {"matplotlib", "rich"}
