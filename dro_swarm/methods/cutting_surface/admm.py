"""Consensus ADMM on the restricted problem, with its average made exact by flooding the agents' estimates."""

import math

import numpy as np

from dro_swarm.methods.cutting_surface.cuts import Cuts
from dro_swarm.methods.cutting_surface.options import CuttingSurfaceOptions
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Message, Protocol

_BALANCED_ROUNDS = 50
_IMBALANCE = 5.0
_MEMORY = 8
_FAILED, _OWN_START = 1, 2
_STALLED_ROUNDS = 24  # in which the penalty grows 16 million times


class Admm:
    """Every agent sees all estimates, so each runs the same update of the average and of every dual variable.

    Row i of the state is the average plus agent i's scaled dual, which makes a round one application of a firmly
    nonexpansive map. Anderson acceleration extrapolates it, and a step that raises the residual is taken back.
    """

    def __init__(self, me: Agent, options: CuttingSurfaceOptions) -> None:
        self._me, self._options = me, options
        self._state = self._blank = np.tile(me.problem.space.centre, (me.swarm_size, 1))
        self._penalty = options.penalty

    def solve(self, cuts: Cuts) -> Protocol[Array | None]:
        """This agent's answer to the restricted problem, or None if that is found or taken to be unsolvable."""
        me, options, size = self._me, self._options, self._me.problem.space.size
        solver, state, penalty = cuts.solver(), self._state, self._penalty
        deadline, anderson, drift = me.slot + options.inner_max_slots, _Anderson(), _Drift()
        rounds = 0
        while True:
            average = state.mean(axis=0)
            # The first round leaves each row at that agent's answer wherever it began, so each may use its own start.
            own_start = state is self._blank and not np.array_equal(me.problem.start, state[0])
            answer = solver.solve(me.problem.start if own_start else 2 * average - state[me.index], 1 / penalty)
            x = me.problem.start if answer is None else answer[:size]
            failed = answer is None or me.slot >= deadline
            flag = _FAILED if failed else _OWN_START * own_start
            reports = np.array((yield from me.gather(np.append(x, flag), Message(x, "admm", me.iteration))))
            if _FAILED in reports[:, -1]:
                return None
            if _OWN_START in reports[:, -1]:  # then the residuals mean nothing
                state = reports[:, :-1]
                continue
            residual = reports[:, :-1] - average
            shift = residual.mean(axis=0)
            primal, dual = float(np.linalg.norm(residual - shift, axis=1).max()), penalty * math.hypot(*shift)
            if primal <= options.residual_tolerance and (
                dual <= options.residual_tolerance or options.stopping != "full"
            ):
                break
            if drift.shows_a_gap(reports[:, :-1], residual):
                return None
            rounds += 1
            typical = float(np.linalg.norm(residual - shift)) / math.sqrt(me.swarm_size)
            factor = 2.0 if typical > _IMBALANCE * dual else 0.5 if dual > _IMBALANCE * typical else 1.0
            factor = 2.0 if drift.stalled else factor if rounds <= _BALANCED_ROUNDS else 1.0
            if factor != 1:
                state = state + residual
                average = state.mean(axis=0)
                state, penalty, anderson = average + (state - average) / factor, penalty * factor, _Anderson()
            else:
                state = anderson.advance(state, residual)
        if options.warm_start:
            self._state, self._penalty = state + residual, penalty
        return x


class _Anderson:
    def __init__(self) -> None:
        self._images: list[Array] = []
        self._residuals: list[Array] = []

    def advance(self, state: Array, residual: Array) -> Array:
        if len(self._images) > 1 and np.linalg.norm(residual) > np.linalg.norm(self._residuals[-1]):
            plain = self._images[-1]
            self._images, self._residuals = [], []
            return plain.reshape(state.shape)
        self._images = [*self._images[-_MEMORY:], (state + residual).ravel()]
        self._residuals = [*self._residuals[-_MEMORY:], residual.ravel()]
        changes = np.diff(self._residuals, axis=0)
        # The damping keeps the weights small where the residual hardly changes, as it does while a dual grows.
        gram = changes @ changes.T + 1e-6 * float(np.sum(residual * residual)) * np.eye(len(changes))
        weights = np.linalg.lstsq(gram, changes @ residual.ravel(), rcond=None)[0] if len(changes) else np.empty(0)
        extrapolated: Array = self._images[-1] - weights @ np.diff(self._images, axis=0)
        return extrapolated.reshape(state.shape)


class _Drift:
    """Spots own sets that do not meet: the estimates then stand still and apart, however large the duals grow."""

    def __init__(self) -> None:
        self._points: Array | None = None
        self.stalled = 0

    def shows_a_gap(self, points: Array, residual: Array) -> bool:
        gap = float(np.linalg.norm(residual))
        still = self._points is not None and np.linalg.norm(points - self._points) < 1e-3 * gap
        self.stalled = self.stalled + 1 if still else 0
        self._points = points
        return self.stalled >= _STALLED_ROUNDS
