"""One agent's solves, one after another. It keeps whatever the new inputs leave true, and builds only the rest."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dro_swarm.methods.bundle.warm_start import WarmStart
from dro_swarm.problem.arrays import Array, Compiled
from dro_swarm.problem.syntax import NAME
from dro_swarm.protocol.agent import CommonWork
from dro_swarm.protocol.running.session import Session
from dro_swarm.scenario.movable_problem import MovableProblem, movable_problem
from dro_swarm.scenario.scenario import Scenario
from dro_swarm.worst_case.auditor import Auditor

Inputs = Mapping[str, Array]
_Value = TypeVar("_Value")


class SharedWork(CommonWork):
    """Common work for the nodes of one process, each of which solves on its own thread."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()

    def once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        with self._lock:
            return super().once(key, compute)


class RepeatedSolves:
    """Nodes that are given the same `shared` do only once what all of them would do alike."""

    def __init__(self, scenario: Scenario, index: int, shared: SharedWork | None = None) -> None:
        self._scenario, self._index, self._shared = scenario, index, shared or SharedWork()
        entry = scenario.entries[index]
        inputs = set(entry.merged("inputs"))
        given = {name: field for name, field in entry.merged("parameters").items() if name not in inputs}
        setting = [given, *map(entry.merged, ("variables", "uncertain", "start"))]
        # These are needed as numbers, whereas an input that only formulas use can stay a symbol.
        self._as_numbers = _used(inputs, [field.value for fields in setting for field in fields.values()])
        self._in_goal = self._as_numbers | _used(inputs, entry.single("goal").value)
        self._inputs: Inputs = {}  # of the last solve
        self._plain: tuple[Inputs, Auditor] | None = None
        self._movable: MovableProblem | None = None
        self._may_move = scenario.method.name == "bundle"  # others compile the formulas in the decision alone
        self._goal: tuple[Inputs, Compiled | None] | None = None
        self._prices: dict[tuple[int, int], float] = {}

    def session(self, inputs: Inputs, start: Array | None) -> Session:
        """`start` is the last answer. The session before this one must have ended."""
        auditor = self._auditor(inputs)
        have_moved, self._inputs = start is not None and bool(self._inputs and _changed(self._inputs, inputs)), inputs
        problem = auditor.problem
        if start is not None and len(start) == problem.space.size:  # inputs may change own boxes
            problem = replace(problem, start=problem.space.clip(start))
        common = defaultdict[tuple[int, ...], WarmStart](lambda: WarmStart(self._prices, have_moved, self._shared))
        return self._scenario.session(self._index, problem, common, auditor)

    def goal(self, inputs: Inputs) -> Compiled | None:
        if self._goal is None or _changed(self._goal[0], inputs) & self._in_goal:
            self._goal = inputs, self._scenario.goal(self._index, inputs)
        return self._goal[1]

    def _auditor(self, inputs: Inputs) -> Auditor:
        changed = _changed(self._plain[0], inputs) if self._plain else set()
        if self._plain and not changed:
            return self._plain[1]
        only_formulas_change = self._plain is not None and not changed & self._as_numbers
        if only_formulas_change and self._movable and self._movable.move_to(inputs):
            return self._movable.auditor
        plain = Auditor(self._scenario.problem(self._index, inputs))
        self._plain, self._movable = (inputs, plain), None
        if only_formulas_change and self._may_move:
            moving = [name for name in inputs if name not in self._as_numbers]
            self._movable = movable_problem(self._scenario, self._index, inputs, moving, plain)
            self._may_move = self._movable is not None
        return self._movable.auditor if self._movable else plain


def _used(names: set[str], value: object) -> set[str]:
    """Those of the names that a part of the scenario may use. A Python function may use any."""
    if isinstance(value, dict | list):
        return set().union(*(_used(names, item) for item in (value.values() if isinstance(value, dict) else value)))
    return names.intersection(NAME.findall(value)) if isinstance(value, str) else names if callable(value) else set()


def _changed(before: Inputs, now: Inputs) -> set[str]:
    return {name for name in now if not np.array_equal(before[name], now[name])}
