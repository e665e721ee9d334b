"""The coupling unknowns that one agent touches: the free shared variables, and then its coupled rows.

All agents that touch a block hold the same copy of its values, slacks and multipliers. One of them is its owner, and
counts its barrier terms in the sums. A block of variables has a key of at most 0, and a label a positive one.
"""

import numpy as np

from dro_swarm.methods.interior_point.contributions import addable
from dro_swarm.methods.interior_point.coupling import SHARED, VALUE, Coupling
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import is_void
from dro_swarm.problem.space import Space
from dro_swarm.protocol.sums import NO_MATRIX, Front

COMMON = 0  # the group of the blocks that all agents touch


class Blocks:
    """The unknowns of a `group` take one step length. `labels` are the agent's own, in the order of its rows."""

    def __init__(self, box: Space, coupling: Coupling, labels: list[str], index: int) -> None:
        agents, keys = coupling.totals.agents, {name: 1.0 + at for at, name in enumerate(coupling.labels)}
        self.coupling, own = coupling, [coupling.labels[name] for name in labels]
        self.variables = np.flatnonzero(~box.fixed[: box.shared_size])
        self.rows = np.array([row for name in labels for row in coupling.rows[name]], dtype=np.intp)  # the swarm's
        self.table, self.is_equality = coupling.table[self.rows], coupling.is_equality[self.rows]
        self.is_void = is_void(self.table[:, VALUE])
        self._variables = ({0.0: len(self.variables)}, [1 / agents]) if len(self.variables) else ({}, [])
        # An equality in shared variables may have no pivot of its own until those have been eliminated.
        waits = [label.sense == "==" and label.table[:, SHARED:].any() for label in own]
        self._rows = (
            {keys[name]: len(label.table) for name, label in zip(labels, own, strict=True)},
            [(not wait) / label.agents for wait, label in zip(waits, own, strict=True)],
        )
        counts = [len(self.variables), *(len(label.table) for label in own)]
        groups = (COMMON if label.agents == agents else 1 + at for at, label in enumerate(own))
        self.group = np.repeat([COMMON, *groups], counts)
        self.owns_variable, self.owns_row = np.split(
            np.repeat([1.0 * (owner == index) for owner in (0, *(label.owner for label in own))], counts), counts[:1]
        )

    def of_variables(self, *columns: Array) -> Front:
        return Front(*self._variables, addable(np.array(columns).T))

    def of_rows(self, *columns: Array) -> Front:
        return Front(*self._rows, addable(np.array(columns).T))

    def of_all(self, table: Array, matrix: Array = NO_MATRIX) -> Front:
        (variables, first), (rows, second) = self._variables, self._rows
        return Front(variables | rows, first + second, addable(table), addable(matrix))
