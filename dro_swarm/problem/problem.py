"""All that one agent knows of the problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.equalities import Equalities
from dro_swarm.problem.expressions.nodes import Known
from dro_swarm.problem.function import Domain, Formula, Function
from dro_swarm.problem.space import Space
from dro_swarm.problem.uncertainty import Ellipsoid, Region

Convexity: TypeAlias = Literal["proved", "assumed"]
SENSES = ("<=", ">=", "==")
# The features of a problem, which a method is refused unless it declares that it takes them
COUPLED_EQUALITIES = "coupled equalities"
OPEN_BOUNDS = "variables without bounds"
OWN_VARIABLES = "own variables"
SHAPED_SETS = "sets with where or covariance"
# An agent's term of a coupled row in which its part of the limit is infinite. The other agents cannot know of that,
# and keep their terms. The row then always holds, and any sum over the swarm shows it: see `is_void`.
VOID = -1e100


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """The cost counts at its worst case, and each constraint must not be positive at its own.

    Over the swarm, the `coupled` terms of a label must not add up to more than 0, and its `balances` add up to 0.
    `senses` has the comparison that each label was written with, and `shapes` its shape, whose elements go by rows.
    """

    domain: Domain
    cost: Function
    constraints: tuple[Function, ...]
    equalities: Equalities
    coupled: Mapping[str, tuple[Function, ...]]
    start: Array
    balances: Mapping[str, Equalities] = field(default_factory=dict)
    senses: Mapping[str, str] = field(default_factory=dict)
    shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def space(self) -> Space:
        return self.domain.space

    @property
    def features(self) -> set[str]:
        """What a method must declare that it takes."""
        shaped = any(isinstance(block, Region | Ellipsoid) for block in self.domain.blocks)
        has = {
            COUPLED_EQUALITIES: self.balances,
            OPEN_BOUNDS: self.space.is_open.any(),
            OWN_VARIABLES: self.space.own_size,
            SHAPED_SETS: shaped,
        }
        return {feature for feature, present in has.items() if present}

    @property
    def functions(self) -> list[Function]:
        return [self.cost, *self.constraints, *(term for terms in self.coupled.values() for term in terms)]

    def void_rows(self, label: str) -> Mask:
        """The elements of a coupled inequality in which this agent's own part of the limit is infinite."""
        nodes = (term.node if isinstance(term, Formula) else None for term in self.coupled[label])
        return np.array([isinstance(node, Known) and node.equals(VOID) for node in nodes])

    @property
    def convexity(self) -> Convexity:
        return "proved" if all(function.proved_convex for function in self.functions) else "assumed"


def is_void(sums: Array) -> Mask:
    """Which coupled rows have an infinite limit, from their terms at any point, summed over the swarm.

    Such a row always holds, and its price is 0. A method that scales rows by their size should leave it out.
    """
    return np.asarray(sums <= VOID / 2)


def row_name(label: str, shape: tuple[int, ...], element: int) -> str:
    """One element of a label as the user would write it: `budget`, `grid[17]` or `a[1, 2]`."""
    return f"{label}[{', '.join(map(str, np.unravel_index(element, shape)))}]" if shape else label


def prices_from(sense: str, shape: tuple[int, ...], multipliers: Array) -> Array:
    """The derivative of the optimal cost with respect to a label's summed right-hand side, in the label's shape.

    The Lagrangian is the cost plus `multipliers` times the label's summed terms, or its `matrix @ x - target`.
    """
    return np.reshape((multipliers if sense == ">=" else -multipliers) + 0.0, shape)  # adding 0.0 clears a -0.0


def balance_violations(problems: Sequence[LocalProblem], points: Sequence[Array]) -> list[float]:
    """For each label of coupled equalities, by how much it misses its tolerance, with each agent at its point."""
    shared, misses = problems[0].space.shared_size, []
    for label in dict.fromkeys(label for problem in problems for label in problem.balances):
        parts = [(each.balances[label], x) for each, x in zip(problems, points, strict=True) if label in each.balances]
        common = np.sum([part.matrix[:, :shared] for part, _ in parts], axis=0)
        matrix = np.hstack([common, *(part.matrix[:, shared:] for part, _ in parts)])
        whole = Equalities(matrix, np.sum([part.target for part, _ in parts], axis=0))
        misses.append(whole.violation(np.concatenate([points[0][:shared], *(x[shared:] for _, x in parts)])))
    return misses
