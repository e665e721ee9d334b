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
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingIterate, CouplingProblem, CouplingSystem
from dro_swarm.methods.interior_point.newton.local_program import LocalProgram
from dro_swarm.methods.interior_point.proof import LocalProof, certify, prove
from dro_swarm.methods.interior_point.set_up import agreed_box, set_up
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.methods.interior_point.termination import Termination
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.messages import Protocol, Status
from dro_swarm.worst_case.auditor import Auditor

_Value = TypeVar("_Value")


class Info(NamedTuple):
    """Where a solve stands. `x` is this agent's decision now, and `best` its part of the incumbent."""

    termination: Termination
    common: CouplingIterate
    x: Array
    escapes: Array  # how many times its expected range each variable without a bound has moved
    best: LocalProof | None
    constraints: tuple[str, ...]  # the texts of its own that have a multiplier in a certificate of infeasibility

    @property
    def status(self) -> Status | None:
        return self.termination.ending and self.termination.ending[0]


def solve(
    auditor: Auditor, swarm: Swarm, settings: Settings, tolerance: float, watch: Callable[[Info], None]
) -> Protocol[Info]:
    """Calls `watch` in each step. With an infinite `tolerance`, the first feasible point ends the solve.

    Where the box gives no scale, the variables' sizes are guessed. A solve that jams starts again with a wider guess.
    """
    box, sizes = yield from agreed_box(auditor, swarm)
    for _ in range(settings.max_guesses):
        local, coupled, sizes = yield from set_up(auditor, box, sizes, swarm, settings)
        info = yield from _iterate(auditor, local, coupled, swarm, tolerance, watch)
        if not (info.termination.may_be_far and coupled.totals.wide):
            break
        sizes = settings.guess_growth * sizes
    return info


def _iterate(
    auditor: Auditor,
    local: LocalProgram,
    coupled: CouplingProblem,
    swarm: Swarm,
    tolerance: float,
    watch: Callable[[Info], None],
) -> Protocol[Info]:
    common, termination = coupled.start, Termination.first(coupled, tolerance)
    own, best, agents = local.start(coupled), None, int(coupled.totals.agents)
    while True:
        # Near the end, the proof of feasibility and the certificate of the lower bound.
        own, plan = local.joined(own, common), termination.plan
        proof = prove(auditor, local.decision(own), common, termination) if plan.tries_proof else None
        certificate = local.certificate(own, common, plan.negligible) if plan.certifies else None
        checked = certificate and certify(auditor, certificate, local.box, local.expected, agents)

        # The residuals, and each agent's Schur complement.
        system, residuals = local.linearise(own, common, plan, proof)
        totals, proved, checked = yield from swarm.combine(residuals, proof and proof.contribution, checked)

        # Termination.
        termination = swarm.once("termination", partial(termination.checked, common, totals, proved, checked))
        best = proof if termination.has_new_incumbent else best
        constraints = certificate.constraints_of(auditor.problem) if certificate and not certificate.cost else ()
        watch(info := Info(termination, common, local.decision(own), local.escapes(own), best, constraints))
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
