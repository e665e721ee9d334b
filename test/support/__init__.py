"""Helpers that tests share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "test" / "cases"
PUBLISHED = ROOT.parent / "shared" / "cases" / "published"
RELEASED = ROOT / "test" / "released" / "format-1"
RELEASED_INTERFACE = json.loads((RELEASED / "interface.json").read_text(encoding="utf-8"))
COMMAND = str(Path(sys.executable).with_name("dro-swarm"))
SIX_AGENTS_OPTIMUM = np.array([0, np.sqrt(7) / 4])


def command(*words, timeout=300, **options):
    """Runs dro-swarm as a user would."""
    return subprocess.run([COMMAND, *map(str, words)], capture_output=True, text=True, timeout=timeout, **options)


def result_of(*words, **options):
    done = command(*words, "--json", **options)
    assert done.returncode in (0, 1) and "Traceback" not in done.stderr, done.stderr
    return json.loads(done.stdout)


def vector(point):
    """A result's `x` as one array."""
    return np.concatenate([np.ravel(value) for value in point.values()])


def worst_distance(result, target):
    return max(np.linalg.norm(vector(agent.x) - target) for agent in result.agents)
