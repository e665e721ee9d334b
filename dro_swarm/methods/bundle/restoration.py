"""Steps that ignore the cost: into the functions' domain, out of an overflow, or inside some of the constraints.

Each is a projection,  minimise ‖d / widths‖²  subject to  modelᵢ(x + d) ≤ -marginᵢ  for the chosen rows i.
"""

from collections.abc import Callable

import numpy as np

from dro_swarm.methods.bundle.cuts import Cuts
from dro_swarm.methods.bundle.master_problem import MasterProblem
from dro_swarm.methods.bundle.report import Failure, Kind
from dro_swarm.methods.bundle.trust_region import TrustRegion
from dro_swarm.problem.arrays import Array, Mask


def complete_rows(cuts: Cuts) -> Mask:
    """Marks the constraints that can be used while some function has had no value, and sums may lack its term."""
    return ~cuts.rows_of(Kind.COST, Kind.COUPLED, Kind.EXPONENT)


def enter_domain(cuts: Cuts, region: TrustRegion, failure: Failure, seed: int) -> TrustRegion:
    """Looks for a first point at which every function has a cut, and draws one at random if no cut shows the way."""
    moved = leave_overflow(cuts, region) if failure == Failure.OVERFLOW else None
    moved = moved or move_inside(cuts, region, complete_rows(cuts))
    if (np.abs(moved.centre - region.centre) < region.settings.restart_below * moved.widths).all():
        box = region.space.around(region.centre, region.settings.least_radius)
        return moved.moved_to(np.random.default_rng(seed).uniform(box.lower, box.upper))
    return moved


def leave_overflow(cuts: Cuts, region: TrustRegion) -> TrustRegion | None:
    """Moves to the nearest point at which the exponents are modest, if their cuts show one."""
    exponents = cuts.rows_of(Kind.EXPONENT)
    margins = [np.where(exponents, -limit, 0.0) for limit in region.settings.exponent_limits]
    return _project(cuts, region, complete_rows(cuts) | exponents, lambda _: margins) if exponents.any() else None


def move_inside(cuts: Cuts, region: TrustRegion, rows: Mask) -> TrustRegion:
    """Moves to the nearest point that is well inside the model of these rows, or stays if there is none."""
    depths = region.settings.interior_depth, 0.0
    return _project(cuts, region, rows, lambda ranges: [each * ranges * ~cuts.is_tight for each in depths]) or region


def _project(cuts: Cuts, start: TrustRegion, rows: Mask, choices: Callable[[Array], list[Array]]) -> TrustRegion | None:
    """Uses the first margins that can be kept, of those that `choices` gives for the rows' ranges."""
    for region in start.enlargements():
        problem = MasterProblem(cuts, region, rows)
        for margins in choices(problem.ranges):
            if (solution := problem.solve(np.diag(1 / region.widths**2), margins)).status == "solved":
                return region.moved_to(solution.x)
    return None
