"""Nothing that a user has written can steer a terminal."""

import json
import re

import pytest
from support.in_process import called

import dro_swarm

EVIL = "a\x1b]0;x\x07\x9b2J\x7f\u202e\u2066\rz"
UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
AGENT = {"variables": {"p": [0, 9]}, "cost": "-p", "coupled": {"line": "p <= 1"}, "constraints": ["p >= least"]}


def printed(capfd, *words):
    done = called(capfd, *words)
    assert not UNSAFE.search(done.stdout + done.stderr), words
    return done


def spoilt(value):
    """Yields copies in each of which one key or one value holds control characters."""
    yield EVIL
    for key, item in value.items() if isinstance(value, dict) else ():
        yield {EVIL if other == key else other: each for other, each in value.items()}
        yield from (value | {key: each} for each in spoilt(item))
    for at, item in enumerate(value) if isinstance(value, list) else ():
        yield from ([*value[:at], each, *value[at + 1 :]] for each in spoilt(item))


def test_in_any_key_or_value(tmp_path, capfd):
    source = {"topic": "t", "type": "std_msgs/msg/Float64", "field": "data"}
    own = {
        "name": "a",
        "parameters": {"least": 0, "t": {"file": "t.csv", "columns": ["c"]}},
        "inputs": {"least": source},
    }
    keys = {"name": "n", "description": "d", "each_agent": AGENT, "agents": [own]}
    keys |= {"network": {"graph": "ring"}, "method": {"name": "interior-point"}, "faults": [{"agent": "a"}]}
    (tmp_path / "t.csv").write_text(f'c,"{EVIL[:-2]}"\n1,2\n', encoding="utf-8")
    statuses = []
    for data in (keys, *spoilt(keys)):
        (tmp_path / "s.json").write_text(json.dumps(data))
        statuses.append(printed(capfd, "check", tmp_path / "s.json").returncode)
    assert statuses[0] == 0 and statuses.count(0) >= 3 and statuses.count(2) > 30


@pytest.mark.parametrize(("least", "status"), [(0, 0), (2, 1)])
def test_in_a_label_a_description_and_the_names_of_files(tmp_path, capfd, least, status):
    path, out = tmp_path / f"{EVIL}.json", tmp_path / EVIL
    each = AGENT | {"coupled": {EVIL: "p <= 1"}, "parameters": {"least": least, "unused": 1}}
    path.write_text(json.dumps({"description": EVIL, "each_agent": each, "agents": 2}))
    assert dro_swarm.load(path).description == EVIL
    assert printed(capfd, "simulate", path, "--out", out).returncode == status
    for words in (["check", path], ["check", path, "--json"], ["split", path, "--out", out], ["report", out]):
        assert printed(capfd, *words).returncode == 0
    assert not UNSAFE.search((out / "report.html").read_text(encoding="utf-8"))


def test_on_the_command_line(tmp_path, capfd):
    assert printed(capfd, "new", tmp_path / EVIL).returncode == 0
    for words in (["check", "lasso", EVIL], ["check", "lasso", "--set", f"{EVIL}.a=["], ["report", EVIL]):
        assert printed(capfd, *words).returncode == 2


@pytest.mark.slow
def test_in_the_tables_of_a_study(tmp_path, capfd):
    axis = f"description={json.dumps(EVIL)}"
    assert printed(capfd, "sweep", "spike", axis, "--out", tmp_path / EVIL).returncode == 0
