"""One agent's problem as rows g(z) + s = 0, with s in a cone. Cuts add rows and variables at the end.

z is the decision, and then the auxiliary variables. The cost and the agent's coupled terms are rows too.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.checker import Certificate
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.expressions.derivatives import degree
from dro_swarm.problem.expressions.nodes import Known, Symbols, stack
from dro_swarm.problem.space import OPEN, Space
from dro_swarm.reformulation.program import Kind, Program, Solution
from dro_swarm.reformulation.robust import RobustForm
from dro_swarm.reformulation.sections import Affine, Pattern, Section, Smooth
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.rows import Rows

_NO_ROWS = np.empty(0, dtype=np.intp)


class NewCuts(NamedTuple):
    """They are under the variable `level`. The highest exceeds the cuts before by `excess`, and it by `violation`."""

    level: int
    excess: float
    violation: float


class StandardForm:
    """`box` must hold all feasible points. The variables start in the middle of `expected`, which gives their scale."""

    def __init__(self, auditor: Auditor, box: Space, expected: Space) -> None:
        problem, self._box, self.shared_size = auditor.problem, box, box.shared_size
        self.decision_size = box.size
        program = self.program = Program(box.lower, box.upper, expected.lower, expected.upper, expected.centre)
        self._robust = RobustForm(program, box.size)
        self.cost_row = self._add(Kind.COST, [auditor.cost_rows])
        self.inequality_rows = self._add(Kind.INEQUALITY, auditor.constraint_rows)
        self.equality_rows = (
            program.add(Kind.EQUALITY, problem.equalities.node) if problem.equalities.node else _NO_ROWS
        )
        self.labels: dict[str, Indices] = {}
        for label in problem.senses:
            node = problem.balances[label].node if label in problem.balances else None
            self.labels[label] = (
                program.add(Kind.COUPLED, node) if node else self._add(Kind.COUPLED, auditor.coupled_rows[label])
            )
        self.coupled_rows = np.concatenate([_NO_ROWS, *self.labels.values()])
        is_own = ~box.fixed & (np.arange(box.size) >= box.shared_size)
        if len(at := np.flatnonzero(is_own & (box.lower > -OPEN))):
            program.bound_below(Symbols(at))
        if len(at := np.flatnonzero(is_own & (box.upper < OPEN))):
            program.add(Kind.BOUND, Symbols(at) - Known(box.upper[at]))

        self._sections: list[Section] = []
        self._compiled = 0  # blocks of the program
        self.kinds, self.cones = _NO_ROWS, list[Indices]()  # each table of `cones` has one cone in a row
        self.jacobian_at = self.hessian_at = Pattern()
        self.degree = 1.0  # the highest of its rows, as polynomials
        self._compile()

    def _add(self, kind: Kind, groups: Sequence[Rows]) -> Indices:
        return np.concatenate([_NO_ROWS, *(self.program.add(kind, self._robust.worst_case(rows)) for rows in groups)])

    def _compile(self) -> None:
        program, called = self.program, self._robust.called
        blocks, self._compiled, self._robust.called = program.blocks[self._compiled :], len(program.blocks), []
        degrees = [degree(block.node, block.node.uses) for block in blocks]
        self.degree = max(self.degree, *degrees, np.inf if called else 0)
        self.kinds = np.append(
            self.kinds, np.repeat([block.kind for block in blocks], [block.node.size for block in blocks])
        )
        self.cones += [block.rows for block in blocks if block.kind == Kind.CONE]
        sections: list[Section] = []
        for is_affine in (True, False):
            if chosen := [block for block, order in zip(blocks, degrees, strict=True) if (order <= 1) == is_affine]:
                node, rows = (
                    stack([block.node for block in chosen]),
                    np.concatenate([block.rows.ravel() for block in chosen]),
                )
                sections.append(
                    Affine(node, rows, np.clip(0.0, program.low, program.high)) if is_affine else Smooth(node, rows)
                )
        for section in (*sections, *called):
            rows, columns = section.jacobian_at
            self.jacobian_at = Pattern(*np.hstack([self.jacobian_at, [section.rows[rows], columns]]))
            self.hessian_at = Pattern(*np.hstack([self.hessian_at, section.hessian_at]))
            self._sections.append(section)

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """Returns the rows' values, and the Jacobian's entries at `jacobian_at`."""
        values, entries = np.empty(len(self.kinds)), []
        for section in self._sections:
            values[section.rows], own = section.linearised(point)
            entries.append(own)
        return values, np.concatenate(entries)

    def hessian(self, point: Array, multipliers: Array) -> Array:
        """Returns the entries at `hessian_at` of the Lagrangian's Hessian."""
        return np.concatenate([section.hessian(point, multipliers[section.rows]) for section in self._sections])

    def add_cuts(self, point: Array, worst_cases: list[Array]) -> Iterator[NewCuts]:
        """Adds those that are due at the point, one function's at a time. `program.start` then extends the point."""
        program = self.program
        for oracle in self._robust.oracles:
            level = int(oracle.level.at[0])
            points, excess, violation = oracle.more(point[: self._box.size], float(point[level]), worst_cases)
            if len(points):
                program.start = np.append(point, program.start[len(point) :])
                program.room = min(0.5, excess / (program.high - program.low)[level])
                self._robust.add_cuts(oracle.branch, oracle.level, points)
                self._compile()
                yield NewCuts(level, excess, violation)

    def certificate(self, solution: Solution) -> Certificate:
        """Maps a solution back to the problem as the user wrote it."""
        multipliers = solution.multipliers
        return Certificate(
            self._box.clip(solution.point[: self._box.size]),
            float(multipliers[self.cost_row[0]]),
            multipliers[self.inequality_rows],
            multipliers[self.equality_rows],
            {label: multipliers[rows] for label, rows in self.labels.items()},
            self._robust.invert(solution),
        )
