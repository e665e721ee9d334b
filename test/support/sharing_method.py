"""A user's own method that gives prices and residuals, for problems that it can solve in closed form.

Each agent has the cost |p - wish|² and one label, `p <= part` or `p >= part`. All then move by the same amount.
"""

import os

import numpy as np
import pytest

from dro_swarm import Message, Method, Options, Outcome, Residuals
from dro_swarm.problem.problem import OPEN_BOUNDS, OWN_VARIABLES, is_void, prices_from


def run(me, options):
    problem = me.problem
    ((label, terms),) = problem.coupled.items()
    wish = problem.start - problem.cost.gradient(problem.start)[1] / 2
    excess = yield from me.sum(np.array([term.value(wish) for term in terms]), Message(problem.start, "summing"))
    move = np.where(is_void(excess), 0.0, np.maximum(excess, 0.0) / me.swarm_size)
    me.residuals = Residuals(primal=float(move.max()) * (1 + me.index), gap=0.25, step=1 / (1 + me.index))
    yield Message(wish, "moving")
    me.residuals = me.residuals._replace(primal=0.0)
    sense = problem.senses[label]
    prices = {label: prices_from(sense, problem.shapes[label], 2 * move)}
    return Outcome("solved", "Shared.", wish + (move if sense == ">=" else -move), prices=prices)


METHOD = Method("sharing", "Shares out an excess equally.", Options, run, takes=(OPEN_BOUNDS, OWN_VARIABLES))


@pytest.fixture
def sharing(tmp_path, monkeypatch):
    """Installs the method for this process and its children, and returns a maker of the keys of its scenarios."""
    info = tmp_path / "site" / "sharing-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: sharing\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[dro_swarm.methods]\nsharing = {__name__}:METHOD\n")
    monkeypatch.syspath_prepend(info.parent)
    folders = [info.parent, os.path.dirname(os.path.dirname(__file__)), os.environ.get("PYTHONPATH")]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, filter(None, folders))))

    def keys(row="p <= part", parts=([1, 9, 1], [1, 9, np.inf]), label="line"):
        each = {"variables": {"p": {"size": list(np.shape(parts[0])) or None}}, "cost": "sumsq(p - 2 - 2*i)"}
        agents = [{"name": name, "parameters": {"part": part}} for name, part in zip("ab", parts, strict=True)]
        return {"each_agent": each | {"coupled": {label: row}}, "agents": agents, "method": "sharing"}

    return keys
