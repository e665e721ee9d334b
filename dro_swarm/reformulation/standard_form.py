"""One agent's problem as rows g(z) + s = 0, with s in a cone. Cuts add rows and variables at the end.

z is the decision, and then the auxiliary variables. The cost and the agent's coupled terms are rows too.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.checker import Certificate
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.equalities import Equalities
from dro_swarm.problem.expressions.derivatives import degree
from dro_swarm.problem.expressions.nodes import Expression, Known, Symbols, stack
from dro_swarm.problem.space import OPEN, Space
from dro_swarm.reformulation.program import Block, Kind, Program, Solution
from dro_swarm.reformulation.robust import Inversion, RobustForm
from dro_swarm.reformulation.sections import Affine, Pattern, Section, Smooth
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.rows import Rows

_NO_ROWS = np.empty(0, dtype=np.intp)


class NewCuts(NamedTuple):
    """They are under the variable `level`. The highest exceeds the cuts before by `excess`, and it by `violation`."""

    level: int
    excess: float
    violation: float


class _Part(NamedTuple):
    """What one constraint, or the cost, has added to the program."""

    rows: Indices
    variables: Array  # a row of `Program.columns` for each
    blocks: list[Block]
    inverses: list[Inversion]


class StandardForm:
    """`box` must hold all feasible points. The variables start in the middle of `expected`, which gives their scale.

    It takes from an `earlier` form the parts that are the same, and in the same place.
    """

    def __init__(self, auditor: Auditor, box: Space, expected: Space, earlier: "StandardForm | None" = None) -> None:
        problem, self.box, self.expected = auditor.problem, box, expected
        program = self.program = Program(box.lower, box.upper, expected.lower, expected.upper, expected.centre)
        self._robust: RobustForm = RobustForm(program, box.size, earlier._robust if earlier else None)
        self._setting: Array = np.array([box.lower, box.upper, expected.lower, expected.upper])
        if earlier and not np.array_equal(self._setting, earlier._setting):
            earlier = None
        self._parts: dict[Hashable, _Part] = {}
        add = partial(self._add, earlier._parts if earlier else {})
        self.cost_row = add(Kind.COST, [auditor.cost_rows])
        self.inequality_rows = add(Kind.INEQUALITY, auditor.constraint_rows)
        self.equality_rows = add(Kind.EQUALITY, problem.equalities.parts)
        self.labels = {
            label: add(Kind.COUPLED, auditor.coupled_rows.get(label) or problem.balances[label].parts)
            for label in problem.senses
        }
        self.coupled_rows = np.concatenate([_NO_ROWS, *self.labels.values()])
        if len(at := np.flatnonzero(~box.fixed & (box.lower > -OPEN))):
            program.bound_below(Symbols(at))
        if len(at := np.flatnonzero(~box.fixed & (box.upper < OPEN))):
            program.add(Kind.BOUND, Symbols(at) - Known(box.upper[at]))

        self._sections: list[Section] = []
        self._compiled = 0  # blocks of the program
        self.kinds, self.cones = _NO_ROWS, list[Indices]()  # each table of `cones` has one cone in a row
        self.jacobian_at = self.hessian_at = Pattern()
        self.degree = 1.0  # the highest of its rows, as polynomials
        self._by_nodes: dict[tuple[Expression, ...], Section] = {}
        self._degrees: dict[Expression, float] = {}  # of the blocks' nodes
        self._compile(earlier)

    def _add(self, known: Mapping[Hashable, _Part], kind: Kind, sources: Sequence[Rows | Equalities]) -> Indices:
        program, robust, found = self.program, self._robust, [_NO_ROWS]
        for source in sources:
            key = source, len(program.start), program.row_count
            if part := known.get(key):
                program.extend(part.variables, part.blocks)
                robust.inversions += part.inverses
            else:
                blocks, inverses, searched = len(program.blocks), len(robust.inversions), len(robust.oracles)
                node = robust.worst_case(source) if isinstance(source, Rows) else source.node
                assert node is not None
                rows = program.add(kind, node)
                part = _Part(rows, program.columns[key[1] :], program.blocks[blocks:], robust.inversions[inverses:])
                if len(robust.oracles) > searched or robust.called:  # cuts belong to one solve
                    found.append(rows)
                    continue
            self._parts[key] = part
            found.append(part.rows)
        return np.concatenate(found)

    def _compile(self, earlier: "StandardForm | None" = None) -> None:
        """Makes a section of the new affine blocks and one of the rest, and likewise of those from before."""
        program, called = self.program, self._robust.called
        blocks, self._compiled, self._robust.called = program.blocks[self._compiled :], len(program.blocks), []
        degrees, sections = (earlier._degrees, earlier._by_nodes) if earlier else ({}, {})
        groups: dict[tuple[bool, bool], list[Block]] = {}
        for block in blocks:
            order = self._degrees[block.node] = degrees.get(block.node) or degree(block.node, block.node.uses)
            groups.setdefault((order <= 1, block.node in degrees), []).append(block)
        self.degree = max(self.degree, *self._degrees.values(), np.inf if called else 0)
        self.kinds = np.append(
            self.kinds, np.repeat([each.kind for each in blocks], [each.rows.size for each in blocks])
        )
        self.cones += [block.rows for block in blocks if block.kind == Kind.CONE]
        made: list[Section] = []
        for (is_affine, _), chosen in groups.items():
            nodes, rows = tuple(each.node for each in chosen), np.concatenate([each.rows.ravel() for each in chosen])
            if nodes in sections and np.array_equal(sections[nodes].rows, rows):
                made.append(sections[nodes])
            else:
                origin = np.clip(0.0, program.low, program.high)
                made.append(Affine(stack(nodes), rows, origin) if is_affine else Smooth(stack(nodes), rows))
            self._by_nodes[nodes] = made[-1]
        for section in (*made, *called):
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

    def ranges(self, jacobian: Array) -> Array:
        """Returns how far each row's tangent rises while the variables stay where they are expected."""
        (rows, columns), program = self.jacobian_at, self.program
        rises = np.abs(jacobian) * (program.high - program.low)[columns] / 2
        return np.bincount(rows, rises, len(self.kinds)).astype(float)

    def hessian(self, point: Array, multipliers: Array) -> Array:
        """Returns the entries at `hessian_at` of the Lagrangian's Hessian."""
        return np.concatenate([section.hessian(point, multipliers[section.rows]) for section in self._sections])

    def add_cuts(self, point: Array, worst_cases: list[Array]) -> Iterator[NewCuts]:
        """Adds those that are due at the point, one function's at a time. `program.start` then extends the point."""
        program = self.program
        for oracle in self._robust.oracles:
            level = int(oracle.level.at[0])
            points, excess, violation = oracle.more(point[: self.box.size], float(point[level]), worst_cases)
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
            self.box.clip(solution.point[: self.box.size]),
            float(multipliers[self.cost_row[0]]),
            multipliers[self.inequality_rows],
            multipliers[self.equality_rows],
            {label: multipliers[rows] for label, rows in self.labels.items()},
            self._robust.invert(solution),
        )
