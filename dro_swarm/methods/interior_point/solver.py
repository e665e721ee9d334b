"""Mehrotra's predictor-corrector method on the whole swarm's problem, with three exchanges in each step.

    minimise Σᵢ fᵢ(x, zᵢ)   subject to   gᵢ(x, zᵢ) + sᵢ = 0, sᵢ ∈ Kᵢ,   Σᵢ cᵢ(x, zᵢ) + s₀ = 0, s₀ ∈ K₀

Agent i keeps zᵢ, sᵢ and its multipliers λᵢ. All keep the shared variables x, and the slacks s₀ and multipliers λ₀ of
the coupled rows. See Nocedal and Wright, Numerical Optimization, 14.2 and 19.3, and for the cones Vandenberghe, The
CVXOPT linear and quadratic cone program solvers.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from dro_swarm.methods.interior_point.contributions import Swarm
from dro_swarm.methods.interior_point.coupling import Coupling
from dro_swarm.methods.interior_point.form.bound_tightening import tightened_box
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingProblem, CouplingSystem
from dro_swarm.methods.interior_point.newton.local_program import LocalProgram
from dro_swarm.methods.interior_point.proof import LocalProof, prove
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.methods.interior_point.termination import Termination
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.protocol.messages import Protocol
from dro_swarm.worst_case.adversary import Auditor

_Value = TypeVar("_Value")


class Info(NamedTuple):
    """Where a solve stands. `x` is this agent's decision now, and `best` its part of the incumbent."""

    termination: Termination
    x: Array
    best: LocalProof | None


def solve(
    auditor: Auditor, swarm: Swarm, settings: Settings, tolerance: float, watch: Callable[[Info], None]
) -> Protocol[Info]:
    """Calls `watch` in each step. With an infinite `tolerance`, the first feasible point ends the solve."""
    local, coupled = yield from _set_up(auditor.problem, swarm, settings)
    common, termination = coupled.start, Termination.first(coupled, tolerance)
    own, best = local.start(coupled), None
    while True:
        # Residuals, and each agent's Schur complement.
        x, plan = local.decision(own), termination.plan
        proof = prove(auditor, x, common, termination) if plan.tries_proof else None
        system, residuals = local.linearise(own, common, plan, proof)
        totals, *proved = yield from swarm.combine(residuals, *([proof.contribution] if proof else []))

        # Termination.
        termination = swarm.once("termination", partial(termination.checked, common, totals, *proved))
        best = proof if termination.has_new_incumbent else best
        watch(info := Info(termination, x, best))
        if termination.ending:
            return info
        if termination.plan.restart_mu:
            common, blend = swarm.once("restart", partial(common.restarted, totals, termination.plan.restart_mu))
            own = local.restarted(system.iterate, blend)
            continue

        # The predictor, which is the affine-scaling direction.
        reduced = swarm.once("factorisation", partial(CouplingSystem, common, totals))
        predictor = system.predictor(reduced)
        (affine,) = yield from swarm.combine(predictor.contribution)

        # The centring parameter and the corrector, which give a few candidates for the combined direction.
        combined = swarm.once("corrector", partial(reduced.corrected, affine, termination.complementarity_limits))
        candidates = system.candidates(predictor, combined)
        (lengths,) = yield from swarm.combine(candidates.contribution)

        # The step, whose length suits every agent.
        common = swarm.once("step", partial(reduced.stepped, combined, lengths))
        termination = swarm.once("progress", partial(termination.after_step, common))
        own = system.iterate.moved(candidates.directions, common.step)


def _set_up(problem: LocalProblem, swarm: Swarm, settings: Settings) -> Protocol[tuple[LocalProgram, CouplingProblem]]:
    box = yield from _agreed_box(problem, swarm)
    local, decode = LocalProgram(problem, box, settings), partial(Coupling.decode, shared_size=box.shared_size)
    table = yield from swarm.reduce(local.coupling().encode(), lambda a, b: decode(a).joined(decode(b)).encode())
    return local, swarm.once("coupling", lambda: CouplingProblem(box, decode(table), settings))


def _agreed_box(problem: LocalProblem, swarm: Swarm) -> Protocol[Space]:
    """Tightens wide bounds. All must hold the same ones on the shared variables, which takes an exchange."""
    box, size = tightened_box(problem, problem.space), problem.space.shared_size
    if not problem.space.wide[:size].any():
        return box
    ends = yield from swarm.reduce(np.concatenate([-box.lower[:size], box.upper[:size]]), np.minimum)
    lower, upper = np.sort([-ends[:size], ends[size:]], axis=0)  # they cross only if the problem is infeasible
    return tightened_box(problem, box.with_shared(lower, upper)).with_shared(lower, upper)


def without_warnings(protocol: Protocol[_Value]) -> Protocol[_Value]:
    """Silences NumPy while the protocol runs, but not between its slots. What is not finite is tested for instead."""
    inbox = None
    while True:
        try:
            with np.errstate(all="ignore"):
                message = next(protocol) if inbox is None else protocol.send(inbox)
        except StopIteration as end:
            value: _Value = end.value
            return value
        inbox = yield message
