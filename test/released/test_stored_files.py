"""What users stored with a release opens whole."""

import html
import json
import shutil

import numpy as np
import pytest
from support import RELEASED, SECOND_RELEASE, vector
from support.in_process import called

import dro_swarm

FIGURES = {"cost", "counters", "estimates", "graph", "spread", "timeline", "uncertainty", "violation"}
FIGURES_WITH_PLANS = FIGURES | {"plans"}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "stored")


@pytest.mark.parametrize(("name", "more"), [("simulated", set()), ("robots", {"plane", "paths", "distances"})])
def test_a_run_is_redrawn_with_every_figure(stored, capfd, name, more):
    folder = stored / name
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = called(capfd, "report", folder, "--png", *(["--gif"] if more else []))
    assert done.returncode == 0, done.stderr
    assert {path.stem for path in folder.glob("figures/*.png")} >= FIGURES | more
    assert (folder / "figures" / "motion.gif").is_file() == bool(more)
    page, result = (folder / "report.html").read_text(encoding="utf-8"), json.loads(before[folder / "result.json"])
    assert result["message"] in page and f"{result['cost']:.8g}" in page
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("name", ["simulated", "robots"])
def test_a_runs_scenario_gives_its_result_again(stored, name):
    then = json.loads((stored / name / "result.json").read_text(encoding="utf-8"))
    scenario = dro_swarm.load(stored / name / "scenario-as-run.yaml")
    result = dro_swarm.simulate(scenario)
    now = result.to_dict()
    assert now.keys() >= then.keys() and now["agents"][0].keys() >= then["agents"][0].keys()
    assert (now["status"], now["guarantee"], now["method"]) == (then["status"], then["guarantee"], then["method"])
    assert now["x"]["x"] == pytest.approx(then["x"]["x"], abs=2e-3)
    again = dro_swarm.save_report(scenario, result, stored / "again").parent
    with np.load(stored / name / "trace.npz") as old, np.load(again / "trace.npz") as new:
        assert set(new) >= set(old)
    headings = [set((folder / "trace.csv").read_text().splitlines()[0].split(",")) for folder in (again, stored / name)]
    assert headings[0] >= headings[1]


@pytest.mark.parametrize(("file", "index"), [("ada.yaml", 0), ("agent_007.yaml", 1)])
def test_a_split_file_holds_its_robots_problem(stored, capfd, file, index):
    assert called(capfd, "check", stored / "split" / file).returncode == 0
    own, whole = (dro_swarm.load(path).problem(index) for path in (stored / "split" / file, stored / "pair.yaml"))
    point = np.array([0.5, -1.0, 0.06, 0.08, 0.3])
    home, reach = ([-1, -0.4], 3) if index == 0 else ([1, 0.4], 1.2)
    for problem in (own, whole):
        assert problem.cost.value(point) == pytest.approx(np.sum((point[:2] - home) ** 2))
        assert problem.constraints[0].value(point) == pytest.approx(
            np.linalg.norm(point[:2] - home - point[2:4]) + 0.3 - reach
        )


@pytest.fixture
def second(tmp_path):
    return shutil.copytree(SECOND_RELEASE, tmp_path / "second")


def test_a_live_run_with_own_variables_is_redrawn_with_every_figure(second, capfd):
    folder = second / "depots"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = called(capfd, "report", folder, "--png")
    assert done.returncode == 0, done.stderr
    assert {path.stem for path in folder.glob("figures/*.png")} >= FIGURES_WITH_PLANS
    page, result = (folder / "report.html").read_text(encoding="utf-8"), json.loads(before[folder / "result.json"])
    assert result["message"] in html.unescape(page) and f"{result['cost']:.8g}" in page
    assert {path: path.read_bytes() for path in before} == before


def test_a_live_run_with_own_variables_gives_its_result_again(second):
    then = json.loads((second / "depots" / "result.json").read_text(encoding="utf-8"))
    scenario = dro_swarm.load(second / "depots" / "scenario-as-run.yaml")
    result = dro_swarm.simulate(scenario)
    now = result.to_dict()
    assert now.keys() >= then.keys() and now["cost"] == pytest.approx(then["cost"], rel=2e-6)
    assert all(now[key] == then[key] for key in ("status", "guarantee", "method", "convexity"))
    for new, old in zip(now["agents"], then["agents"], strict=True):
        assert new.keys() >= old.keys() and np.shape(new["x"]["draw"]) == (2, 2)
        assert vector(new["x"]) == pytest.approx(vector(old["x"]), abs=1e-2)
    again = dro_swarm.save_report(scenario, result, second / "again").parent
    with np.load(second / "depots" / "trace.npz") as old, np.load(again / "trace.npz") as new:
        assert set(new) >= set(old) >= {"own_estimate", "own_coordinates"}
    headings = [set((each / "trace.csv").read_text().splitlines()[0].split(",")) for each in (again, second / "depots")]
    assert headings[0] >= headings[1]


@pytest.mark.parametrize(("index", "name", "power"), [(0, "north", 2), (1, "east", 1), (2, "south", 2)])
def test_a_split_file_holds_its_robots_own_variables_and_coupled_terms(second, capfd, index, name, power):
    file = second / "depots-split" / f"{name}.yaml"
    assert called(capfd, "check", file).returncode == 0
    for scenario in (dro_swarm.load(file), dro_swarm.load(second / "depots.yaml")):
        problem = scenario.problem(index)
        assert scenario.network.live and (problem.space.own_size, list(problem.space.upper)) == (4, [4, *[power] * 4])
        assert (list(problem.coupled), list(problem.balances)) == (["grid"], ["balance"])
        point = np.array([3, 0.1, 0.2, 0.3, 0.4, 1, 0, 0, 0])  # the tariff, the draws, the rises and the errors
        assert problem.cost.value(point) == pytest.approx(2 * 0.4 + 3 * 0.6 + 0.3 + (3 - index) ** 2)
