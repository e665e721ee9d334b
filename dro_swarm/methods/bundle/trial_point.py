"""The point that all agents examine next, and the scale at which the model is built round it."""

from collections.abc import Callable, Iterator

import numpy as np

from dro_swarm.methods.bundle.linear_rows import LinearRows
from dro_swarm.methods.bundle.model import Model
from dro_swarm.methods.bundle.planes import Planes
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.space import WIDE, Space

_FIRST_REACH = 10.0  # along such a side
_GROWTH = 1e3  # of the reach over the last move
_LEAST_ZOOM = 1e-12
_FASTEST_ZOOM = 1e3  # in one move, as a short step need not mean that the next will be short
_DEPTHS = (3e-2, 1e-3, 1e-5, 1e-8, 0.0)  # of a row's change across the box


class TrialPoint:
    """`widths` are the box's, but along a wide side only as far as the next step may reach.

    `zoom` is the length of the step that is expected, in those widths.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.sides = np.where(space.fixed, 1.0, space.upper - space.lower)
        self.x, self.zoom = space.centre, 1.0
        self._least_reach = _FIRST_REACH
        self._set_reach(_FIRST_REACH)
        self.tight: frozenset[int] = frozenset()  # inequalities that can hold only with equality

    def _set_reach(self, reach: float) -> None:
        self._reach = reach
        self.widths = np.where(self.sides > WIDE, np.minimum(self.sides, reach), self.sides)

    @property
    def travelled_share(self) -> float:
        """Of the reach. The rest is room to grow, which says no more of the problem's scale than a wide side does."""
        return max(_FIRST_REACH / self._reach, 1 / _GROWTH) if (self.sides > WIDE).any() else 1.0

    def look_farther(self) -> None:
        """From now on. A slope may be too gentle for a solver to notice within the reach so far."""
        self._least_reach = min(_GROWTH * self._least_reach, float(self.sides.max()))

    def widenings(self) -> Iterator[None]:
        """Yields at once, and then each time that it has widened the reach, until that is the whole box."""
        yield
        while (self.widths < self.sides).any():
            self._set_reach(_GROWTH * self._reach)
            yield

    def held(self, planes: Planes) -> Mask:
        """The rows that hold with equality."""
        rows = planes.is_equality.copy()
        rows[list(self.tight)] = True
        return rows

    def model(self, planes: Planes, chosen: Mask | None = None, whole_box: bool = False) -> Model:
        rows = planes.problem_rows if chosen is None else chosen
        return Model(planes, rows, self.space, self.x, self.widths, 1.0 if whole_box else self.zoom)

    def move(self, x: Array, planes: Planes, chosen: Mask | bool = True) -> None:
        """Goes to `x`, put back on the chosen equalities."""
        x = LinearRows(planes, self.held(planes) & chosen, self.space).restore(x)
        change, before = np.abs(x - self.x), self.widths
        farthest = float(change.max(where=self.sides > WIDE, initial=0.0))
        pressed = farthest > self._reach / 2
        self._set_reach(max(self._least_reach, _GROWTH * farthest if pressed else min(self._reach, _GROWTH * farthest)))
        least = max(_LEAST_ZOOM, self.zoom * float((before / self.widths).min()) / _FASTEST_ZOOM)
        self.x, self.zoom = x, float(np.clip((change / self.widths).max(), least, 1.0))

    def go_to_nearest(self, planes: Planes, chosen: Mask, choices: Callable[[Model], list[Array]]) -> bool:
        """Moves to the nearest point at which the chosen rows keep the first margins that they can."""
        for _ in self.widenings():
            model = self.model(planes, chosen, whole_box=True)
            for margins in choices(model):
                if (step := model.newton(np.diag(1 / self.widths**2), margins)).status == "solved":
                    self.move(step.x, planes, chosen)
                    return True
        return False

    def go_inside(self, planes: Planes, chosen: Mask) -> None:
        loose = ~self.held(planes)
        self.go_to_nearest(planes, chosen, lambda model: [depth * model.steepness * loose for depth in _DEPTHS])
