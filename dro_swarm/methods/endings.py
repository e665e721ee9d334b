"""What `bundle` and `interior-point` say when they end."""

from collections.abc import Sequence
from typing import NamedTuple

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import row_name
from dro_swarm.problem.space import Space
from dro_swarm.protocol.messages import Status

_MOST_NAMED = 8
NO_INTERIOR = (
    "The best point lies on the constraints' boundary and none was found strictly inside, so it cannot be proved "
    "safe: loosen a constraint, or write those that leave no room as affine equalities."
)
UNPROVED_CLASH = "The constraints seem to clash, but a black-box function leaves that unproved."
STALLED = "The search stalled: the bounds stopped closing before they met the tolerance."
UNBOUNDED = "The problem seems to be unbounded: the cost keeps falling as a variable without a bound runs away."
NEARBY = " No lower bound could be proved over so wide a box; `details` has one within a box round the answer."


def rounding(is_wide: bool) -> str:
    """Advises a narrower box only where there is a wide one."""
    return (
        "Rounding keeps the bounds from meeting the tolerance, as where large terms cancel: "
        + "narrow the box, " * is_wide
        + "write differences such as x - c before squaring them, move the origin nearer, or raise the tolerance."
    )


def unconfirmed_conflict(is_wide: bool) -> str:
    cause = "over so wide a box; give the variables bounds" if is_wide else "beyond rounding"
    return f"The constraints seem to clash, but that could not be proved {cause}."


def runaway(agent: str, space: Space, coordinate: int, x: Array) -> str:
    """Returns the sentence that follows `UNBOUNDED`, and names the variable."""
    name, part = next((name, part) for name, part in space.slices() if coordinate < part.stop)
    whose = f" of {agent}" * (coordinate >= space.shared_size)
    return f" {row_name(name, space.shapes[name], coordinate - part.start)}{whose} has reached {x[coordinate]:.3g}."


def nearby_details(bound: float, radius: float) -> dict[str, float]:
    """No feasible point whose variables are all within `radius` of the answer's costs less than `bound`."""
    return {"nearby_lower_bound": bound, "nearby_radius": radius}


def solved(guarantee: str) -> str:
    safe = "proved" if guarantee == "proved" else "found, but not proved, to be"
    return f"All agents hold one point, {safe} safe for all, at a cost within the tolerance."


def contradiction(proved_convex: bool) -> tuple[Status, str]:
    cause = "rounding has spoilt a plane" if proved_convex else "some function is not convex"
    return "limit" if proved_convex else "error", f"A feasible point costs less than the planes allow, so {cause}."


class Conflict(NamedTuple):
    """No point meets these agents' own constraints together with these coupled rows, such as grid[17]."""

    agents: tuple[int, ...]
    rows: tuple[str, ...] = ()

    def message(self, names: Sequence[str], is_minimal: bool = True) -> str:
        listed = _listed([names[agent] for agent in self.agents])
        coupled = f" together with the coupled {_listed(self.rows)}" * bool(self.rows)
        caveat = "" if is_minimal else ", though some of them may be needless for that"
        return f"No point satisfies the constraints of {listed}{coupled}{caveat}."


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
