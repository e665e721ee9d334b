"""compare, sweep, and the centralised reference."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from support.cases import listed
from support.in_process import called

import dro_swarm
from dro_swarm.study.pool import run_trials
from dro_swarm.study.reference import solve_centrally
from dro_swarm.study.trial import Trial

SIX_AGENTS_COST = 44 + 6 * 7 / 16 - 3 * math.sqrt(7)


def test_compare_holds_each_method_against_the_reference(tmp_path, capfd):
    done = called(capfd, "compare", "six-agents", "--methods", "bundle,cutting-surface", "--timeout", 60,
                  "--set", "method.max_slots=200", "--out", tmp_path)  # fmt: skip
    comparison = json.loads((tmp_path / "compare.json").read_text())
    bundle, paper = comparison["methods"]
    assert done.returncode == 0 and comparison["format"] == 1
    assert comparison["reference"]["cost"] == pytest.approx(SIX_AGENTS_COST, abs=1e-7)
    assert (bundle["status"], paper["status"], paper["slots"]) == ("solved", "limit", 200)
    for run in (bundle, paper):
        assert run["error"] == pytest.approx(abs(run["cost"] / SIX_AGENTS_COST - 1), abs=1e-8)
        assert [run["curves"][key][-1] for key in ("slot", "error", "violation")] == [
            run[key] for key in ("slots", "error", "violation")
        ]
    table = pd.read_csv(tmp_path / "compare.csv", index_col="method")
    assert table["bytes"].dropna().to_dict() == {"bundle": bundle["bytes"], "cutting-surface": paper["bytes"]}
    assert [line.split()[:2] for line in done.stdout.splitlines()[1:4]] == table["status"].reset_index().values.tolist()
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "status", "exit_status"), [("lasso", "solved", 0), ("conflict", "infeasible", 1)])
def test_compare_runs_every_method_that_fits(tmp_path, capfd, name, status, exit_status):
    done = called(capfd, "compare", name, "--json", "--set", "method.max_slots=500", "--out", tmp_path)
    comparison, reasons = json.loads(done.stdout), dro_swarm.load(name).misfits()
    assert (done.returncode, comparison["reference"]["status"]) == (exit_status, status)
    assert [run["method"] for run in comparison["methods"]] == [name for name in reasons if not reasons[name]]
    assert comparison["misfits"] == {name: reason for name, reason in reasons.items() if reason}
    assert "error" not in {run["status"] for run in comparison["methods"]}


def test_sweep_runs_every_combination_also_beside_a_users_own_modules(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "json.py").write_text("raise SystemExit('the user has a json.py')")
    (tmp_path / "s.yaml").write_text(
        "variables: {x: {size: 2, lower: -9, upper: 9}}\nparameters: {q: [0, 0]}\n"
        "agents: [{cost: sumsq(x - q), constraints: [x <= 2]}]"
    )
    done = called(capfd, "sweep", "s.yaml", "parameters.q=[1, 3],[-4, 0.5]", "agents.0.name='=1+1',007")
    table = pd.read_csv("out/sweep-s/sweep.csv")
    assert done.returncode == 0 and set(table["status"]) == {"solved"} and set(table["format"]) == {1}
    assert table["parameters.q"].tolist() == ["[1, 3]"] * 2 + ["[-4, 0.5]"] * 2
    assert table["agents.0.name"].tolist() == ["'=1+1", "007"] * 2
    np.testing.assert_allclose(table[["x.x[0]", "x.x[1]"]], [[1, 2]] * 2 + [[-4, 0.5]] * 2, atol=1e-3)
    assert (tmp_path / "out/sweep-s/sweep.pdf").read_bytes().startswith(b"%PDF")


def test_a_run_that_fails_or_runs_out_of_time_spoils_no_other():
    trials = [Trial("absent", [], None, 60), Trial("six-agents", [], None, 1e-3)]
    failed, late = run_trials(trials, 1, lambda *_: None)
    assert failed["status"] == "error" and "absent" in failed["message"]
    assert late["status"] == "limit" and "--timeout" in late["message"] and late["x"]


@pytest.mark.slow
@pytest.mark.parametrize(("path", "expected"), [*listed("papers"), *listed("hard"), *listed("published")])
def test_the_reference_finds_the_known_answers(path, expected):
    reference = solve_centrally(dro_swarm.load(path, method="bundle"))
    if "cost" in expected:
        assert (reference.status, reference.cost) == ("solved", pytest.approx(expected["cost"], 1e-7, 1e-7))
    else:
        assert (reference.status, reference.cost) == ("infeasible", None)


def test_the_reference_tells_one_formula_over_two_sets_apart():
    agents = [{"uncertain": {"y": [0, top]}} for top in (1, 3, 1)]
    scenario = dro_swarm.Scenario(
        variables={"x": [0, 9]}, each_agent={"cost": "-x", "constraints": ["x + y <= 5"]}, agents=agents
    )
    assert solve_centrally(scenario).x["x"] == pytest.approx(2, abs=1e-7)
