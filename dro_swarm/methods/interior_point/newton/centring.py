"""Mehrotra's choice of the target on the central path, and of the step. All of it follows from the swarm's sums.

    sigma = (complementarity after the affine-scaling step / complementarity now)³,    target = sigma·mu

The arithmetic is such that every processor rounds it alike, and the records are frozen, so agents can share them.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.contributions import Measures, StepLengths
from dro_swarm.methods.interior_point.coupling import Totals
from dro_swarm.methods.interior_point.newton.iterate import Blend, Step
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.problem.arrays import Array


class Target(NamedTuple):
    """The candidates for the combined direction. Where there are several, the last one only centres."""

    weights: Array  # of the three basic directions and the corrector, a column for each candidate
    mu: float
    affine_length: float


@dataclass(frozen=True)
class Centring:
    """`mu`, `degree` and `complementarity` are the whole swarm's, and `step` is the one that led here.

    The first three are estimates until they have been `measured`.
    """

    totals: Totals
    settings: Settings
    initial_mu: float
    mu: float
    degree: float
    complementarity: float
    rhs_mu: float  # the estimate of mu in the first right-hand side, which is formed before mu is summed
    step: Step = Step()  # noqa: RUF009

    @staticmethod
    def first(totals: Totals, degree: float, settings: Settings) -> "Centring":
        degree = max(degree, 1.0)
        mu = settings.initial_mu * (totals.cost_range or 1.0) / degree
        return Centring(totals, settings, mu, mu, degree, mu * degree, mu)

    def at(self, mu: float, step: Step) -> "Centring":
        return replace(self, mu=mu, rhs_mu=mu, complementarity=mu * self.degree, step=step)

    def warm(self) -> "Centring":
        """The complementarity starts in proportion to how much the problem has changed since the last solve."""
        mu, settings = self.settings.warm_complementarity * self.totals.change / self.degree, self.settings
        return self.at(
            min(max(mu, settings.min_warm_mu * self.initial_mu), settings.max_warm_mu * self.initial_mu), Step()
        )

    def measured(self, sums: Measures) -> "Centring":
        degree, step = max(1.0, sums.degree), self.step._replace(primal=sums.primal_step, dual=sums.dual_step)
        mu = sums.complementarity / degree or self.mu
        return replace(self, mu=mu, degree=degree, complementarity=sums.complementarity, step=step)

    def restarted(self, sums: Measures, mu: float) -> tuple["Centring", Blend]:
        """Moves so far back towards the starting point that the barrier parameter is about `mu` again."""
        slope = sums.cross_complementarity
        share = min(mu * self.degree / slope if slope > 0 else 1.0, math.sqrt(mu / self.initial_mu), 1.0)
        return self.at(mu, Step()), Blend(share, mu)

    @property
    def affine_weights(self) -> Array:
        """Combines the basic directions of `complementarity_rhs` into the affine-scaling one, whose target mu is 0."""
        return np.array([[1.0], [-self.rhs_mu], [1.0]])

    def _outlook(self, sums: StepLengths, fraction: float) -> tuple[Array, Array]:
        """Returns the primal and the dual step length of each direction, and the complementarity after that step."""
        primal, dual = lengths = self.lengths(sums.max_steps, fraction)
        change = primal * sums.products[0] + dual * sums.products[1] + primal * dual * sums.products[2]
        return lengths, self.complementarity + change

    def lengths(self, max_steps: Array, fraction: float) -> Array:
        """In a nonlinear problem the dual residual depends on the primal step too, so the two are equal."""
        lengths = np.minimum(fraction * max_steps, 1.0)
        return np.asarray(lengths.min(axis=0) + 0 * lengths if self.totals.nonlinear else lengths)

    def target(self, affine: StepLengths, limits: tuple[float, float], alone: bool) -> Target:
        """Chooses sigma·mu. `limits` are two floors on the complementarity: for a proof, and for lagging residuals.

        Agents that choose their step lengths `alone` get only one candidate.
        """
        settings, (least, due), (lengths, after) = self.settings, limits, self._outlook(affine, 1.0)
        length = float(lengths.min())
        # Curvature can make even a long affine step look poor, and centring alone would then never end.
        ratio = min(float(after[0]) / (self.complementarity or 1.0), 1 - length / 2, settings.max_reduction)
        sigma = max(ratio * ratio * ratio, settings.min_sigma)
        rise = min(due / self.degree, settings.max_mu_growth * self.mu)
        mu = max(sigma * self.mu, min(least / self.degree, self.mu), rise)
        weights = [(1.0, mu - self.rhs_mu, 1.0, share) for share in settings.corrector_weights]
        centring = 1.0, max(self.mu, mu, self.rhs_mu) - self.rhs_mu, 0.0, 0.0
        if alone and affine.log_lengths[0] >= self.totals.agents * round(math.log(settings.agree_below or 1e-300), 6):
            return Target(np.array(weights[:1]).T, mu, length)
        return Target(np.array([*weights, centring]).T, mu, length)

    def after_common_step(self, sums: StepLengths) -> "Centring":
        """Takes the candidate that best reduces the complementarity and the residuals together."""
        settings, (lengths, after) = self.settings, self._outlook(sums, self.settings.fraction_to_boundary)
        shortest = lengths.min(axis=0)
        best = int(np.argmin((after / (self.complementarity or 1.0) + 2 * (1 - shortest))[:-1]))
        is_centred = self.step.only_centres and self.step.dual > 0.9
        only_centres = bool(shortest[best] < min(settings.centring_below, shortest[-1] / 2)) and not is_centred
        best = len(shortest) - 1 if only_centres else best
        step = Step(best, float(lengths[0, best]), float(lengths[1, best]), only_centres)
        return self.at(max(float(after[best]) / self.degree, settings.min_sigma * self.mu), step)

    def after_own_steps(self, target: Target) -> "Centring":
        """Nobody knows the others' lengths yet. The corrector is taken to make up most of what the predictor lacked."""
        short = (1 - target.affine_length) * self.settings.expected_shortfall
        return self.at(target.mu + short * (self.mu - target.mu), Step(0, 1.0, 1.0, is_own=True))
