"""Variables without bounds, rows with an infinite limit, and convexity within an agent's own constraints."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog
from support import CASES
from support.scenario_files import loaded, refusal

import dro_swarm
from dro_swarm.problem.expressions.nodes import Known, Symbols, product
from dro_swarm.problem.implied_bounds import implied_bounds
from dro_swarm.problem.space import OPEN, Space
from dro_swarm.scenario.document import Document, parse_yaml
from dro_swarm.study.reference import solve_centrally


def read(text):
    """The first agent's problem, whichever method could take it."""
    document = parse_yaml(text, "s.yaml") if isinstance(text, str) else Document(text)
    return dro_swarm.Scenario.from_document(document).problem(0)


@pytest.mark.parametrize(
    ("text", "lower", "upper", "centre"),
    [
        ("", [-OPEN], [OPEN], [0]),
        ("{}", [-OPEN], [OPEN], [0]),
        ("{size: 2}", [-OPEN] * 2, [OPEN] * 2, [0, 0]),
        ("{lower: 0}", [0], [OPEN], [1]),
        ("{upper: -5000}", [-OPEN], [-5000], [-5005]),
        ("[0, .inf]", [0], [OPEN], [1]),
        ("[-3, null]", [-3], [OPEN], [0]),
        ("[-Infinity, ∞]", [-OPEN], [OPEN], [0]),
        ("{lower: -top, upper: 2*top/m}", [-1, -OPEN], [2, OPEN], [0.5, 0]),
    ],
)
def test_the_ways_to_leave_a_side_open(text, lower, upper, centre):
    problem = read(f"parameters: {{top: [1, .inf]}}\nvariables:\n  p: {text}\nagents: 1")
    assert [each.tolist() for each in (problem.space.lower, problem.space.upper, problem.start)] == [
        lower,
        upper,
        centre,
    ]


def test_a_method_that_needs_a_box_says_so(tmp_path):
    message = refusal(tmp_path, "variables: {x: [0, 1], p: {lower: 0}}\nagents: 2\nmethod: cutting-surface")
    assert "it needs a box, and the variable p lacks a bound" in message


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("variables: {p: [0, 1/0]}", "divides by zero"),
        ("variables: {p: [0, 1e101]}", "above the limit of 1e100"),
        ("variables: {p: {upper: -.inf}}", "upper bound of -inf"),
        ("parameters: {q: exp(1000)}", "overflows"),
        ("uncertain: {u: [0, top]}", "must be finite"),
        ("uncertain: {u: {radius: top}}", "must be finite"),
        ("uncertain: {u: {points: [0, top]}}", "must be finite"),
        ("uncertain: {u: {points: {file: top.csv}}}", "line 2, column 1: 'inf' is not a finite number"),
        ("cost: top*x", "infinite or NaN"),
        ("goal: '[x, top]'", "must be finite"),
        ("constraints: [x <= -top]", "infinite limit that no value meets"),
        ("constraints: [x >= inf]", "infinite limit that no value meets"),
        ("constraints: [x == top]", "an equality must be finite"),
        ("coupled: {a: x == -top}", "an equality must be finite"),
        ("constraints: [x <= top*x]", "infinite or NaN"),
        ("constraints: [x + top <= top]", "infinite or NaN"),
        ("constraints: [exp(x) <= exp(1000)]", "infinite or NaN"),
    ],
)
def test_an_infinity_that_means_nothing_is_refused(tmp_path, entry, cause):
    text = f"variables: {{x: [0, 1]}}\nparameters: {{top: .inf}}\nagents:\n- {entry}"
    assert cause in refusal(tmp_path, text, top="1\ninf\n")


@pytest.mark.parametrize(
    ("constraint", "x"),
    [
        ("x <= top", [1, 5]),
        ("-top <= -x", [1, 5]),
        ("-inf <= x <= top", [1, 5]),
        ("x <= .inf", [5, 5]),
        ("x + u <= 3*top/m - 1", [1, 5]),
        ("2*(x - top) <= 0", [1, 5]),
        ("(top - x)/4 >= 0", [1, 5]),
        ("x <= table", [2, 5]),
        ("[x, 2*x] <= top", [0.5, 5]),
    ],
)
def test_an_infinite_limit_makes_its_row_void(tmp_path, constraint, x):
    text = f"""
variables: {{x: {{size: 2, lower: -9, upper: 9}}}}
parameters: {{top: [1, .inf], table: {{file: top.csv}}}}
agents: [{{uncertain: {{u: [0, 1]}}, cost: sumsq(x - 5), constraints: ["{constraint}"]}}]"""
    result = dro_swarm.simulate(loaded(tmp_path, text, top="top\n2\nInf\n"))
    assert (result.status, result.guarantee) == ("solved", "proved")
    assert result.x["x"] == pytest.approx(x, abs=1e-2)


@pytest.mark.parametrize("method", ["bundle", "interior-point"])
@pytest.mark.parametrize("row", ["x <= part", "part >= x", "x - part"])
def test_a_coupled_row_is_void_if_one_agents_part_of_the_limit_is_infinite(method, row):
    scenario = dro_swarm.Scenario(
        variables={"x": {"size": 2, "lower": -9, "upper": 9}},
        each_agent={"cost": "sumsq(x - 5)", "coupled": {"line": row}},
        agents=[{"parameters": {"part": part}} for part in ([1, -8], [2, np.inf], [3, 0])],
        method=method,
    )
    result = dro_swarm.simulate(scenario)
    assert (result.status, result.guarantee) == ("solved", "proved")
    assert result.cost == pytest.approx(27, rel=1e-5) == solve_centrally(scenario).cost


def test_where_every_row_is_void_there_is_no_violation_to_report():
    agent = {"cost": "(x - 1)^2", "coupled": {"line": "x <= inf"}}
    result = dro_swarm.simulate(dro_swarm.Scenario(variables={"x": [0, 2]}, agents=[agent]))
    assert (result.status, result.violation) == ("solved", None)


@pytest.mark.parametrize(
    ("cost", "verdict"),
    [
        ("x^2 + x*y + y^2", "proved"),
        ("x^4 + x^3 + x^2", "proved"),
        ("square(u*exp(x))", "proved"),
        ("p^3 + 1/p - log(p)", "proved"),
        ("x^3", "refused"),
        ("x*y", "refused"),
        ("x^2 + 3*cos(x)", "refused"),
        ("x^2 - 5*exp(-(x - 300)^2)", "refused"),
        ("exp(x) + sqrt(p)", "refused"),
        ("p^2 - 1e-6*p^3", "refused"),
        (lambda x, p: np.exp(x) + p**2, "proved"),
        (lambda x: x**2 if x > 0 else 0.0, "assumed"),
        (lambda x: x if x < 3 else 3.0, "refused"),
    ],
)
def test_convexity_without_a_box(cost, verdict):
    keys = {
        "variables": {"x": None, "y": None, "p": {"lower": 0}},
        "agents": [{"uncertain": {"u": [0, 1]}, "cost": cost}],
    }
    if verdict != "refused":
        assert read(keys).convexity == verdict
        return
    with pytest.raises(dro_swarm.ScenarioError, match="not convex") as caught:
        read(keys)
    assert "e+" not in str(caught.value)


@pytest.mark.parametrize(
    ("cost", "constraints", "lower"),
    [
        ("1/(u - 0.2)", ["u >= 0.2"], 0.2),
        ("u^3", ["0 <= u <= w"], 0),
        ("u^3", ["u - w == 1"], pytest.approx(2, abs=1e-9)),
        ("1/(u - 1)", ["u >= v + 1", "v >= w"], pytest.approx(2, abs=1e-9)),
        (lambda u: u**3, ["u >= 0"], 0),
        ("u^2", ["u >= 0.2"], -OPEN),
    ],
)
def test_convexity_is_judged_in_what_the_agents_own_constraints_leave(cost, constraints, lower):
    variables = {"u": None, "v": None, "w": [1, 2]}
    problem = read({"agents": [{"variables": variables, "cost": cost, "constraints": constraints}]})
    assert (problem.convexity, problem.space.lower.tolist()) == ("proved", [lower, -OPEN, 1])
    assert np.isfinite(problem.cost.value(problem.start))


@pytest.mark.parametrize("constraint", ["u >= -1", "u >= v", "u >= e", "u^2 <= 4"])
def test_a_constraint_that_leaves_a_bend_in_is_no_excuse(constraint):
    agent = {"variables": {"u": [-5, 5], "v": None}, "uncertain": {"e": [-2, -1]}, "cost": "u^3"}
    with pytest.raises(dro_swarm.ScenarioError, match="not convex"):
        read({"agents": [agent | {"constraints": [constraint]}]})


def test_a_shared_variable_needs_the_bound_in_its_box(tmp_path):
    message = refusal(tmp_path, "variables: {u: [0, 10]}\nagents: [{cost: 1/(u - 0.2), constraints: [u >= 0.2]}]")
    assert message.endswith("u is shared, so put their bound in its box, as in u: [0.2, 10.0]")


def test_implied_bounds_cut_off_no_feasible_point():
    random = np.random.default_rng(0)
    for _ in range(40):
        matrix = random.normal(size=(5, 3)) * (random.random((5, 3)) < 0.5) * 10.0 ** random.integers(-2, 3, (5, 1))
        limits, upper = random.random(5), np.where(random.random(3) < 0.5, OPEN, 9.0)
        row = product(Known(matrix), Symbols(np.arange(3))) - limits
        found = implied_bounds([row], Space({"x": (3,)}, np.full(3, -9.0), upper))
        box = [(-9, None if end == OPEN else end) for end in upper]
        for sign, ends in zip((1, -1), found, strict=True):
            for direction, end in zip(sign * np.eye(3), ends, strict=True):
                least = linprog(direction, matrix, limits, bounds=box).fun
                assert abs(end) == OPEN if least is None else sign * end <= least + 1e-9


def test_the_bound_from_a_row_in_one_variable_is_rounded_outward():
    for factor, limit in np.random.default_rng(0).uniform(0.1, 9, (50, 2)).tolist():
        (_,), (upper,) = implied_bounds(
            [factor * Symbols(np.arange(1)) - limit], read("variables: {x: }\nagents: 1").space
        )
        assert 0 <= Fraction(upper) - Fraction(limit) / Fraction(factor) < 1e-11 * upper


@pytest.mark.parametrize(("name", "cost"), [("infinite-limits", 6.625), ("convex-within-its-constraints", 2.160186722)])
def test_the_cases(name, cost):
    result = dro_swarm.simulate(dro_swarm.load(CASES / "truth" / f"{name}.yaml"))
    assert (result.status, result.convexity, result.cost) == ("solved", "proved", pytest.approx(cost, rel=1e-5))
