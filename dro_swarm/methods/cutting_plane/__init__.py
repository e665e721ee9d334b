"""Cutting-plane consensus, the baseline of Fu and Wu's section V-B: agents pass on a basis of linear cuts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_swarm.errors import SwarmError, quote
from dro_swarm.methods.cutting_plane.basis import Basis
from dro_swarm.methods.cutting_plane.oracle import examine
from dro_swarm.methods.method import Method, Options, option
from dro_swarm.network.network import LIVE, Network
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import SHAPED_SETS, LocalProblem
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Message, Outcome, Protocol
from dro_swarm.solvers.outer_model import OwnPlanes, is_affine, summed, undefined_function

_PHASE = "cuts"
_TILT = 0.02  # of gap_tolerance, which breaking ties may cost
_SOLVED = "All agents hold one point that is optimal within the tolerances, and may lie just outside the constraints."
_CLASH = "The cuts leave no point, so the problem is infeasible: --method bundle names who clashes."


@dataclass(frozen=True)
class CuttingPlaneOptions(Options):
    max_slots: int = option(5_000, "A cap on the whole run.", at_least=1)
    spread_tolerance: float = option(0.01, "The largest distance between two estimates.", above=0)
    violation_tolerance: float = option(1e-4, "The largest value of a constraint at its worst case.", above=0)
    gap_tolerance: float = option(1e-4, "Cost - lower_bound, as a share of max(1, abs(cost)).", above=0)
    spare_cuts: int = option(200, "Slack cuts that an agent keeps besides its basis, and never sends.", at_least=0)


def cutting_plane(me: Agent, options: CuttingPlaneOptions) -> Protocol[Outcome]:
    """Beside the cuts run floods, each of which proposes the mean estimate and judges the previous proposal."""
    own = OwnPlanes(me.problem)
    basis = yield from _first_basis(me, own, options)
    width, linear = me.problem.space.size + 2, is_affine(me.problem.cost)
    examined, proposal = None, None

    def ceilings() -> tuple[float, float]:
        """Half of each tolerance, so that the cuts cease and the estimates meet at a point that passes."""
        slack = options.gap_tolerance * max(1.0, abs(basis.bound)) / (2 * me.swarm_size)
        return math.inf if linear else basis.level(me.index) + slack, options.violation_tolerance / 2

    def report() -> None:
        cost, violation = math.inf, math.inf
        if proposal is not None:
            cost, violation, cuts = examine(me, own, proposal, *ceilings(), thorough=True)
            basis.add(cuts)
        me.relay.post(np.append([basis.empty, basis.bound, cost, violation], basis.x), me.slot, awaited=False)

    report()
    while True:
        me.iteration += 1
        inbox = yield Message(basis.x, _PHASE, me.iteration, basis.cuts.ravel())
        heard = [message.values for message in inbox.values() if message.phase == _PHASE]
        basis.add(np.concatenate([np.empty(0), *heard]).reshape(-1, width))
        if examined is not basis.x:
            examined = basis.x
            if basis.add(examine(me, own, examined, *ceilings()).cuts):
                me.note("cut")
        if (reports := me.relay.collect()) is None:
            continue
        table = np.array(reports)
        if table[:, 0].any():
            return Outcome("limit", _CLASH, basis.x)
        bound, cost, violation = float(table[:, 1].max()), sum(table[:, 2].tolist()), table[:, 3].max()
        me.lower_bound = bound if bound > -math.inf else None
        close = cost < math.inf and cost - bound <= options.gap_tolerance * max(1.0, abs(cost))
        if proposal is not None and close and violation <= options.violation_tolerance:
            return Outcome("solved", _SOLVED, proposal, cost=cost, lower_bound=bound)
        proposal = _agreed(table[:, 4:], options.spread_tolerance)
        proposal = None if proposal is None else me.problem.space.clip(proposal)
        report()


def _first_basis(me: Agent, own: OwnPlanes, options: CuttingPlaneOptions) -> Protocol[Basis]:
    """Floods one plane for each cost, which keeps the linear program bounded. Linear costs are summed into one."""
    problem, space = me.problem, me.problem.space
    owner = me.swarm_size if is_affine(problem.cost) else me.index
    if not len(plane := own.below(owner, problem.cost, problem.domain.at(problem.start))):
        raise SwarmError(f"no plane below {quote(problem.cost.text)} could be confirmed at the start")
    planes = np.array((yield from me.gather(plane[0], Message(problem.start, "first planes"))))
    linear = planes[:, 0] == me.swarm_size
    first = np.vstack([planes[~linear], summed(me.swarm_size, planes[linear], space)])
    # A random slope is level in no face of the cuts, so all who hold the same cuts find the same point.
    direction = np.random.default_rng(0).uniform(1, 2, space.size)
    return Basis(first, space, _TILT * options.gap_tolerance * direction / direction.sum(), options.spare_cuts)


def _agreed(points: Array, tolerance: float) -> Array | None:
    """The mean of the points, if no two are farther apart than `tolerance`."""
    if all(np.linalg.norm(points - point, axis=1).max() <= tolerance for point in points):
        return np.asarray(points.mean(axis=0))
    return None


def _misfit(problems: Sequence[LocalProblem], network: Network, options: CuttingPlaneOptions) -> str | None:
    for problem in problems:
        if problem.coupled:
            return "it takes no coupled constraints"
        if function := undefined_function(problem):
            return f"it needs a tangent plane at every point of the box, which {quote(function.text)} lacks"
    return None


METHOD = Method(
    "cutting-plane",
    "Fu and Wu's baseline: agents pass on linear cuts, and the answer nears feasibility from outside.",
    CuttingPlaneOptions,
    cutting_plane,
    _misfit,
    takes=(LIVE, SHAPED_SETS),
)
