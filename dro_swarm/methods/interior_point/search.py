"""Mehrotra's predictor and corrector on the whole swarm's problem, in three exchanges for each step."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dro_swarm.methods.interior_point.coupling import Coupling
from dro_swarm.methods.interior_point.form.implied_box import implied_box
from dro_swarm.methods.interior_point.newton.centre import Centre
from dro_swarm.methods.interior_point.newton.share import Share
from dro_swarm.methods.interior_point.proof import Examination, examine
from dro_swarm.methods.interior_point.terms import Choice, Pool, Proof, Survey, pooled
from dro_swarm.methods.interior_point.verdict import Verdict
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import Space
from dro_swarm.protocol.messages import Protocol
from dro_swarm.worst_case.adversary import Auditor

_ACCURACY_SHARE = 1 / 8  # of the allowed gap or of a row's slack, which the agents' enclosures may use up together
_Value = TypeVar("_Value")


class Swarm(NamedTuple):
    """`once` computes what all would compute alike from the latest exchange."""

    size: int
    pool: Pool
    once: Callable[[Callable[[], Any]], Any]


class Search:
    """`best` is this agent's part of the verdict's best point."""

    centre: Centre
    verdict: Verdict

    def __init__(self, auditor: Auditor, swarm: Swarm, tolerance: float, any_point: bool = False) -> None:
        self._auditor, self._swarm, self._settings = auditor, swarm, (tolerance, any_point)
        self.x = auditor.problem.space.centre
        self.best: Examination | None = None

    def run(self, watch: Callable[[], None] = lambda: None) -> Protocol[Verdict]:
        """Calls `watch` whenever there is a new verdict."""
        _, pool, once = self._swarm
        space = yield from self._box()
        share = _quietly(Share, self._auditor.problem, space)
        decode = partial(Coupling.decode, shared_size=space.shared_size)
        own = _quietly(share.introduction).encode()
        table = yield from pool(own, lambda one, other: decode(one).joined(decode(other)).encode())
        self.centre, self.verdict = once(lambda: _quietly(self._first, space, decode(table)))
        _quietly(share.begin, self.centre)
        while True:
            examined = _quietly(self._examined, share.x) if self.verdict.wants_proof else None
            if examined:
                share.restrict(examined.margins)
            hints = (examined.hints if examined else []) if self.verdict.wants_cuts else None
            survey = _quietly(share.survey, self.centre, hints, self.verdict.wants_care, self.verdict.damping)
            sums = yield from pooled(pool, survey, *([examined.proof] if examined else []))
            self.centre, self.verdict = once(partial(_quietly, self._surveyed, *sums))
            if self.verdict.is_new_best:
                self.best = examined
            watch()
            verdict: Verdict = self.verdict
            if verdict.ending:
                return verdict
            if self.verdict.retreat_to:
                _quietly(share.retreat, self.centre)
                continue
            (prediction,) = yield from pooled(pool, _quietly(share.predict, self.centre))
            limits = verdict.least_complementarity, verdict.due_complementarity
            self.centre = once(partial(_quietly, self.centre.after_prediction, prediction, *limits))
            (choice,) = yield from pooled(pool, _quietly(share.choose, self.centre))
            self.centre, self.verdict = once(partial(_quietly, self._moved, choice, sums[0].cuts > 0))
            _quietly(share.move, self.centre)
            self.x = share.x

    def _box(self) -> Protocol[Space]:
        """All must hold the same one for the shared variables, so narrowing that takes an exchange."""
        problem = self._auditor.problem
        box, size = _quietly(implied_box, problem, problem.space), problem.space.shared_size
        if not problem.space.wide[:size].any():
            return box
        ends = yield from self._swarm.pool(np.concatenate([-box.lower[:size], box.upper[:size]]), np.minimum)
        lower, upper = np.sort([-ends[:size], ends[size:]], axis=0)  # they cross only if the agents clash
        box = _quietly(implied_box, problem, box.with_shared(lower, upper))
        return box.with_shared(lower, upper)

    def _first(self, space: Space, coupling: Coupling) -> tuple[Centre, Verdict]:
        centre = Centre(space, coupling)
        return centre, Verdict(centre, *self._settings)

    def _examined(self, x: Array) -> Examination:
        centre, verdict, share = self.centre, self.verdict, _ACCURACY_SHARE / self._swarm.size
        accuracies = share * verdict.allowed, share * centre.slacks
        return examine(self._auditor, x, centre.coupling, *accuracies, verdict.is_lenient)

    def _surveyed(self, survey: Survey, proof: Proof | None = None) -> tuple[Centre, Verdict]:
        verdict = self.verdict.after_survey(self.centre, survey, proof)
        if verdict.retreat_to and not verdict.ending:
            return self.centre.retreated(survey, verdict.retreat_to), verdict
        return self.centre if verdict.ending else self.centre.after_survey(survey), verdict

    def _moved(self, choice: Choice, had_cuts: bool) -> tuple[Centre, Verdict]:
        centre = self.centre.after_choice(choice)
        return centre, self.verdict.after_move(centre, had_cuts)


def _quietly(compute: Callable[..., _Value], *arguments: Any) -> _Value:
    """What is not finite is looked for where it matters."""
    with np.errstate(all="ignore"):
        return compute(*arguments)
