"""What `bundle` and `interior-point` say when they end."""

from collections.abc import Sequence
from typing import NamedTuple

from dro_swarm.protocol.messages import Status

_MOST_NAMED = 8
NO_INTERIOR = (
    "The best point lies on the constraints' boundary and none was found strictly inside, so it cannot be proved "
    "safe: loosen a constraint, or write those that leave no room as affine equalities."
)
UNPROVED_CLASH = "The constraints seem to clash, but a black-box function leaves that unproved."
STALLED = "The search stalled: the bounds stopped closing before they met the tolerance."
ROUNDING = (
    "Rounding keeps the bounds from meeting the tolerance, as where a box is far wider than the answer or large terms "
    "cancel: narrow the box, write differences such as x - c before squaring them, move the origin nearer, or raise "
    "the tolerance."
)


def solved(guarantee: str) -> str:
    safe = "proved" if guarantee == "proved" else "found, but not proved, to be"
    return f"All agents hold one point, {safe} safe for all, at a cost within the tolerance."


def contradiction(proved_convex: bool) -> tuple[Status, str]:
    cause = "rounding has spoilt a plane" if proved_convex else "some function is not convex"
    return "limit" if proved_convex else "error", f"A feasible point costs less than the planes allow, so {cause}."


class Conflict(NamedTuple):
    """No point meets these agents' own constraints together with the coupled rows of these labels."""

    agents: tuple[int, ...]
    labels: tuple[str, ...] = ()

    def message(self, names: Sequence[str], is_minimal: bool = True) -> str:
        listed = ", ".join(names[agent] for agent in self.agents[:_MOST_NAMED])
        listed += ", …" * (len(self.agents) > _MOST_NAMED)
        coupled = f" together with the coupled {', '.join(self.labels)}" * bool(self.labels)
        caveat = "" if is_minimal else ", though some of them may be needless for that"
        return f"No point satisfies the constraints of {listed}{coupled}{caveat}."
