"""Narrows an infeasible problem down to agents that clash, none of them needless."""

from collections.abc import Sequence

from dro_swarm.methods.bundle.model import Model, Step
from dro_swarm.methods.bundle.planes import Planes
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import Space

# The owners of each constraint that one exchange's point broke.
Breaches = Sequence[frozenset[int]]


def clashing(planes: Planes, step: Step, x: Array, space: Space) -> frozenset[int]:
    """The agents behind a linear program's proof of infeasibility; none if the proof does not stand."""
    if step.status != "infeasible" or not planes.floor(step.weights, x, space) > 0:
        return frozenset()
    return frozenset().union(*(planes.owners[row] for row in set(planes.row[step.weights != 0].tolist())))


def is_needed(agent: int, suspects: frozenset[int], history: Sequence[Breaches]) -> bool:
    """Whether some point so far satisfied all the other suspects. That is the only proof that this one is needed."""
    others = suspects - {agent}
    return any(not any(owners <= others for owners in breaches) for breaches in history)


def narrowed(
    suspects: frozenset[int], planes: Planes, history: Sequence[Breaches], x: Array, space: Space
) -> tuple[frozenset[int], int | None]:
    """Drops the suspects that the planes show to be needless, and names one still in doubt."""
    for agent in sorted(suspects):
        if agent in suspects and len(suspects) > 1 and not is_needed(agent, suspects, history):
            step = Model(planes, planes.rows_within(suspects - {agent}), space, x, 1.0).lowest()
            if fewer := clashing(planes, step, x, space):
                return narrowed(fewer, planes, history, x, space)
            return suspects, agent
    return suspects, None
