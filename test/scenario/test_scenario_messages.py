"""A mistake in a scenario gets one message, with its line and its cause."""

import pytest
from support.scenario_files import ONE_VARIABLE, loaded, refusal

# Each text follows the two lines of ONE_VARIABLE, and `#!` marks the line that the message must name.
MISTAKES = [
    ("agents: 2\nnetwrok: {} #!", "unknown key 'netwrok'; did you mean 'network'?"),
    ("agents: 2\nagents: 3 #!", "'agents' is given twice, here and on line 3"),
    ("agents:\n\t- {} #!", "no tab"),
    ("agents: 2\n---\nagents: 3 #!", "second YAML document"),
    ("agents: *swarm #!", "alias 'swarm'"),
    ("agents: 2\nformat: 2 #!", "needs a newer dro_swarm"),
    ("agents: 0 #!", "must be at least 1"),
    ("agents: 2.5 #!", "a whole number"),
    ("agents: [a, b] #!", "a mapping with keys such as name"),
    ("agents:\n- name: a\n- name: a #!", "two agents are called 'a'"),
    ('agents:\n- name: "a\\nb" #!', "one line"),
    ('agents: 1\nname: "\\e[2J" #!', "printable"),
    ("  y: [1, 0] #!\nagents: 1", "reversed: lower 1 is above upper 0"),
    ("  y: [0, .nan] #!\nagents: 1", "NaN"),
    ("  y: [0, NaN] #!\nagents: 1", "NaN"),
    ("  y: [.inf, .inf] #!\nagents: 1", "lower bound of inf"),
    ("  y: [0, 1,5] #!\nagents: 1", "a list of 3"),
    ("  y:\n    lower: [0, 0]\n    upper: [1, 1, 1] #!\nagents: 1", "a vector of 3, but the size is 2"),
    ("agents: 1\neach_agent: {uncertain: {u: {lower: 0}}} #!", "u.upper: this is missing"),
    ("  y: {lower:0, upper:1} #!\nagents: 1", "a colon takes a space"),
    ("  my y: [0, 1] #!\nagents: 1", "cannot stand in an expression"),
    ("agents: 1\nparameters:\n  x: 1 #!", "already a variable"),
    ("agents:\n- variables:\n    x: [0, 1] #!", "already a shared variable"),
    ("agents:\n- parameters: {y: 1}\n  variables:\n    y: [0, 1] #!", "already a parameter"),
    ("agents:\n- variables: {y: [0, 1]}\n- cost: y #!", "unknown name 'y'"),
    ("agents:\n- cost: sum_squares(x) #!", "did you mean 'sumsq'?"),
    ("agents:\n- coupled: {a: x <= 1}\n- coupled: {a: x == 1} #!", "comparisons do not match: == for agent agent1"),
    ("agents:\n- coupled: {a: x == 1}\n- coupled: {a: '[x, x] == 1'} #!", "sizes do not match: 2 for agent agent1"),
    ("agents: 1\nparameters:\n  a: 1,5 #!", "a decimal takes a point"),
    ("agents: 1\nparameters:\n  a: b\n  b: a + 1 #!", "each need the other's value"),
    ("agents: 1\nparameters:\n  A:\n  - [1, 2]\n  - [3] #!", "a vector of 1, but the first in its list"),
    ("agents: 1\nparameters:\n  a: {file: absent.csv} #!", "cannot read absent.csv"),
    ("agents:\n- parameters: {reach: 1}\n  cost: x - raech #!", "did you mean 'reach'? (agent agent0)"),
    ("each_agent:\n  cost: q*x #!\nagents:\n- parameters: {q: 1}\n- name: b", "(agent b)"),
    ("agents:\n- cost: x * [1, 2] #!", "a cost is one number"),
    ("agents:\n- cost: -x^2 #!", "'-x^2' is not convex"),
    ("agents:\n- cost: exp(1000)*x #!", "infinite or NaN"),
    ("agents:\n- cost: [1, 2] @ [x, x] #!", "put quotes round an expression that starts with ["),
    ("agents:\n- {cost: max(x, 0)} #!", "put quotes round"),
    ("agents:\n- cost: \u201cx\u201d #!", "straight quotes"),
    ("agents:\n- constraints: [max(x, 0) <= 1] #!", "put quotes round"),
    ("agents:\n- constraints: [x[0] <= 1] #!", "inside [ ] or { }, put quotes"),
    ("agents:\n- constraints:\n  - x <= 1\n  - x + 1 #!", "is no constraint"),
    ("agents:\n- constraints:\n  - x^2 == 1 #!", "must be affine"),
    ("agents:\n- uncertain: {y: [0, 1]}\n  constraints: [x == y] #!", "free of uncertainty"),
    ("agents:\n- uncertain:\n    x: [0, 1] #!", "already a variable"),
    ("agents:\n- uncertain:\n    y: [1, 2, 3] #!", "or {points}"),
    ("agents:\n- uncertain:\n    y: {radius: -1} #!", "a radius is one number, from 0"),
    ("agents:\n- uncertain:\n    y: {radius: 1, centre: 0} #!", "did you mean 'center'?"),
    ("agents:\n- uncertain:\n    y: {points: []} #!", "expected numbers"),
    ("agents:\n- start: {x: 2} #!", "outside the bounds of x"),
    ("agents:\n- start: {y: 0} #!", "'y' is no variable"),
    ("agents:\n- coupled: {a: x}\n- coupled: {a: [x, x]} #!", "2 for agent agent1, but 1 for agent0"),
    ("agents:\n- inputs: {q: position} #!", "give it a pose"),
    ("agents: 2\nnetwork:\n  graph: rnig #!", "did you mean 'ring'?"),
    ("agents: 2\nnetwork:\n  loss: 1 #!", "must be below 1"),
    ("agents: 2\nnetwork:\n  directed: maybe #!", "true or false"),
    ("agents: 2\nnetwork:\n  graph: star\n  hops: [2] #!", "only a ring"),
    ("agents: 2\nnetwork:\n  graph: range #!\n  radius: 1", "need a pose for agent0"),
    ("agents: 2\nnetwork:\n  slots: [[0 <-> 1]]\n  period: 2 #!", "cannot stand beside slots"),
    ("agents: 2\nnetwork:\n  slots: [0 -> 1, 1 -> 0] #!", "one slot's list of edges"),
    ("agents: 2\nnetwork:\n  slots:\n  - [0 -> 1]\n  - [1 -> 2] #!", "no agent '2'; indices start at 0"),
    ("agents: 2\nnetwork:\n  slots:\n  - [agent0 <-> agnet1] #!", "did you mean 'agent1'?"),
    ("agents: [{name: 1}, {name: 2}]\nnetwork:\n  slots: [[0 <-> 1]] #!", "no agent '0'; choose from 1, 2"),
    ("agents: 2\nmethod: bundel #!", "did you mean 'bundle'?"),
    ("agents: 2\nmethod:\n  tolerence: 1 #!", "did you mean 'tolerance'?"),
    ("agents: 2\nfaults:\n- agent: 7 #!", "no agent '7'"),
]


@pytest.mark.parametrize(("text", "cause"), MISTAKES)
def test_the_message_has_the_line_and_the_cause(tmp_path, text, cause):
    whole = ONE_VARIABLE + text
    line = whole[: whole.index("#!")].count("\n") + 1
    message = refusal(tmp_path, whole)
    assert message.startswith(f"s.yaml, line {line}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing yet\n", "s.yaml: the file is empty"),
        ("- a list\n", "s.yaml, line 1: a scenario is a mapping"),
        ("agents: 1\n# caf\xe9\n".encode("cp1252"), "s.yaml, line 2: this is neither UTF-8 nor UTF-16"),
        (ONE_VARIABLE, "s.yaml, line 1: agents: this is missing"),
    ],
)
def test_a_file_that_is_no_scenario(tmp_path, content, message):
    assert refusal(tmp_path, content).startswith(message)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network.los": 0.3}, "--set: network.los: unknown key 'los'; did you mean 'loss'?"),
        (
            {"parameters.drfit": 1},
            "--set: parameters.drfit: the scenario uses no parameter 'drfit'; did you mean 'drift'?",
        ),
        ({"agents.a.parameters.drfit": 1}, "did you mean 'drift'?"),
        ({"agents.b.cost": 1}, "'b' is no name or index in a list of 1"),
        ({"seed.x": 1}, "'seed' holds a single value"),
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(tmp_path, overrides, message):
    text = ONE_VARIABLE + "seed: 1\nparameters: {drift: 1}\nagents: [{name: a}]"
    assert message in refusal(tmp_path, text, overrides)


def test_an_override_may_add_a_parameter_that_is_used(tmp_path):
    scenario = loaded(tmp_path, ONE_VARIABLE + "agents: [{cost: k*x}]", {"parameters.k": 4})
    problem = scenario.problem(0)
    assert problem.cost.value(problem.domain.upper) == 4


@pytest.mark.parametrize(
    ("entry", "warning"),
    [
        ("cost:", "line 4: each_agent.cost: this is empty"),
        ("cost: sumsq(x - 2*e)\n  uncertain: {e: {radius: 0.5}}", "line 5: each_agent.uncertain.e: this ball is one"),
        ("cost: sumsq(x - e)\n  uncertain: {e: {radius: 0.5, size: 2}}", None),
        ("cost: sumsq(x - e)\n  uncertain: {e: [-1, 1]}", None),
        ("cost: sumsq(e*x - 1) + e\n  uncertain: {e: {radius: 0.5}}", None),
    ],
)
def test_a_likely_slip_gets_one_warning(tmp_path, caplog, entry, warning):
    loaded(tmp_path, f"variables: {{x: {{size: 2, lower: 0, upper: 1}}}}\nagents: 3\neach_agent:\n  {entry}\n")
    assert [warning in each for each in caplog.messages] == [True] * bool(warning)
