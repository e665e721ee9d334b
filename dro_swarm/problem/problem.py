"""All that one agent knows of the problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.equalities import Equalities
from dro_swarm.problem.function import Domain, Function
from dro_swarm.problem.space import Space
from dro_swarm.problem.uncertainty import Ellipsoid, Region

Convexity: TypeAlias = Literal["proved", "assumed"]
SENSES = ("<=", ">=", "==")
# The features of a problem, which a method is refused unless it declares that it takes them
COUPLED_EQUALITIES = "coupled equalities"
OWN_VARIABLES = "own variables"
SHAPED_SETS = "sets with where or covariance"


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """The cost counts at its worst case, and each constraint must not be positive at its own.

    Over the swarm, the `coupled` terms of a label must not add up to more than 0, and its `balances` add up to 0.
    `senses` has the comparison that each label was written with.
    """

    domain: Domain
    cost: Function
    constraints: tuple[Function, ...]
    equalities: Equalities
    coupled: Mapping[str, tuple[Function, ...]]
    start: Array
    balances: Mapping[str, Equalities] = field(default_factory=dict)
    senses: Mapping[str, str] = field(default_factory=dict)

    @property
    def space(self) -> Space:
        return self.domain.space

    @property
    def features(self) -> set[str]:
        """What a method must declare that it takes."""
        shaped = any(isinstance(block, Region | Ellipsoid) for block in self.domain.blocks)
        has = {COUPLED_EQUALITIES: self.balances, OWN_VARIABLES: self.space.own_size, SHAPED_SETS: shaped}
        return {feature for feature, present in has.items() if present}

    @property
    def functions(self) -> list[Function]:
        return [self.cost, *self.constraints, *(term for terms in self.coupled.values() for term in terms)]

    @property
    def convexity(self) -> Convexity:
        return "proved" if all(function.proved_convex for function in self.functions) else "assumed"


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
