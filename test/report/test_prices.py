"""Prices, the cost's guarantee, members and residuals, from a method to the result, the summary and the files."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from support import CASES
from support.in_process import called
from support.sharing_method import sharing  # noqa: F401

import dro_swarm
from dro_swarm.audit import own_result, swarm_result
from dro_swarm.protocol.running.record import Record
from dro_swarm.report.folder import open_run
from dro_swarm.report.terminal import format_prices, print_summary

# ruff: noqa: F811


@pytest.mark.parametrize(
    ("row", "parts", "price"),
    [
        ("p <= part", (1, 1), -4),  # the optimal cost is (6 - limit)²/2
        ("p >= part", (5, 5), 4),
        ("p - part", ([1, 9, 1], [1, 9, np.inf]), [-4, 0, 0]),
        ("p <= part", ([[1, 2], [9, 0]], [[1, 2], [9, 0]]), [[-4, -2], [0, -6]]),
    ],
)
def test_a_price_is_the_slope_of_the_optimal_cost(sharing, row, parts, price):
    scenario = dro_swarm.Scenario(**sharing(row, parts))
    result = dro_swarm.simulate(scenario)
    assert json.loads(result.to_json())["prices"] == {"line": price}
    stored = [Record.from_plain(json.loads(json.dumps(record.to_plain()))) for record in result.records]
    assert swarm_result(scenario, stored, None).prices == own_result(scenario, stored[0], None).prices == result.prices


def test_only_a_solved_run_has_prices(sharing):
    scenario = dro_swarm.Scenario(**sharing())
    first, second = dro_swarm.simulate(scenario).records
    cut_short = replace(second, outcome=replace(second.outcome, status="limit"))
    assert swarm_result(scenario, [first, cut_short], None).prices is None


def test_the_summary_shows_the_largest_of_many_prices():
    shown = format_prices({"budget": -2.5, "grid": [0] * 17 + [-3, 0, -1, -2], "a": [0, -1]})
    assert shown == "budget = -2.5; grid[17] = -3, grid[20] = -2, grid[19] = -1 (the largest of 21); a = [0, -1]"


def test_the_files_have_the_residuals_and_each_resources_use(sharing, tmp_path, capfd):
    (tmp_path / "s.json").write_text(json.dumps(sharing()))
    done = called(capfd, "simulate", tmp_path / "s.json", "--out", tmp_path)
    assert done.returncode == 0 and "line = [-4, 0, 0]" in done.stdout
    with (tmp_path / "trace.csv").open() as file:
        *_, before, last = csv.DictReader(file)
    columns = ("primal_residual", "dual_residual", "gap", "step_length")
    assert [[row[name] for name in columns] for row in (before, last)] == [
        ["4.0", "", "0.25", "0.5"],
        ["0.0", "", "0.25", "0.5"],
    ]
    run = open_run(tmp_path)
    assert np.nanmax(run.trace["primal_residual"][run.trace["agent"] == 0]) == 2
    assert run.view("resources")["use"].tolist() == [[0, 2, 2], [2, 4, 4]]
    assert run.view("resources")["limit"].tolist() == [2, 18, np.inf]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f'<figure id="{name}"' in page for name in ("plans", "resources", "residuals", "steps"))
    for name in ("result.json", "trace.csv", "scenario-as-run.yaml", "report.html"):
        assert "e+100" not in (tmp_path / name).read_text(encoding="utf-8")
    assert dro_swarm.simulate(dro_swarm.load(tmp_path / "scenario-as-run.yaml")).prices == {"line": [-4, 0, 0]}


@pytest.mark.parametrize("row", ["e*x <= 6/m", "6/m >= e*x"])
def test_a_resources_use_is_that_at_the_worst_case(tmp_path, row):
    each = {"variables": {"x": [0, 9]}, "uncertain": {"e": [1, "2 + i"]}, "cost": "(x - 9)^2", "coupled": {"a": row}}
    scenario = dro_swarm.Scenario(each_agent=each, agents=2)
    result = dro_swarm.simulate(scenario)
    view = open_run(dro_swarm.save_report(scenario, result, tmp_path).parent).view("resources")
    assert view["use"].ravel() == pytest.approx([2 * result.agents[0].x["x"], 3 * result.agents[1].x["x"]])
    assert (view["limit"].tolist(), view["senses"].tolist()) == ([6], ["<="])


def with_cost(cost, claim=None, off_by=0.0):
    """The result of a run whose method ended at x = 1, and says this of the cost, which is 3 there."""
    scenario = dro_swarm.Scenario(variables={"x": [0, 2]}, agents=[{"uncertain": {"u": [0, 2]}, "cost": cost}])
    outcome = dro_swarm.Outcome("solved", "Done.", np.ones(1), cost=3 + off_by, cost_guarantee=claim)
    return swarm_result(scenario, [Record(0, outcome, 1, 1)], None)


def black_box(x, u):
    return x + float(u)


@pytest.mark.parametrize(
    ("cost", "claim", "off_by", "word"),
    [
        ("x + u", None, 0, "proved"),
        ("x + u", "searched", 0, "searched"),
        (black_box, None, 0, "searched"),
        (black_box, "proved", 0, "proved"),
        (black_box, "proved", 1, "searched"),
    ],
)
def test_a_cost_that_was_only_searched_for_says_so(capfd, cost, claim, off_by, word):
    result = with_cost(cost, claim, off_by)
    print_summary(result)
    assert (result.cost, result.to_dict()["cost_guarantee"]) == (pytest.approx(3), word)
    assert ("searched" in result.message) == ("cost guarantee" in capfd.readouterr().out) == (word == "searched")


def test_without_a_cost_nothing_is_said_of_it():
    result = swarm_result(dro_swarm.load(CASES / "papers" / "six-agents.yaml"), [], None)
    assert (result.cost, result.cost_guarantee, result.members) == (None, None, [])


def test_the_members_are_those_that_took_part():
    faults = {"faults": [{"agent": "b", "crash_at_slot": 1}], "on_peer_loss": "continue"}
    keys = {"variables": {"x": [0, 9]}, "each_agent": {"cost": "(x - i)^2"}, "agents": [{"name": n} for n in "abc"]}
    assert dro_swarm.simulate(dro_swarm.Scenario(**keys)).members == ["a", "b", "c"]
    scenario = dro_swarm.Scenario(**keys, **faults)
    result = dro_swarm.simulate(scenario)
    assert (result.status, result.lost, result.members) == ("solved", ["b"], ["a", "c"])
    assert own_result(scenario, result.records[0], None).members == ["a", "c"]


def test_infeasible_names_each_agents_constraints_that_clash():
    agents = [
        {"name": "a", "variables": {"p": [0, 9]}, "constraints": ["p >= 4"], "coupled": {"grid": "p <= 3"}},
        {"name": "b", "variables": {"q": [0, 9]}, "constraints": ["2*q == 6"], "coupled": {"grid": "q <= 3"}},
    ]
    scenario = dro_swarm.Scenario(agents=agents, method="interior-point")
    records = dro_swarm.simulate(scenario).records
    stored = [Record.from_plain(json.loads(json.dumps(record.to_plain()))) for record in records]
    result = swarm_result(scenario, stored, None)
    assert (result.status, result.details) == ("infeasible", {"coupled_conflict": ["grid"]})
    assert result.to_dict()["conflict_constraints"] == {"a": ["p >= 4"], "b": ["2*q == 6"]}
    assert "a has 'p >= 4'; b has '2*q == 6'." in result.message
    assert own_result(scenario, stored[1], None).conflict_constraints == {"b": ["2*q == 6"]}
