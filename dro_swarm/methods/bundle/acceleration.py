"""Two changes to the master problem's step d, each of which compares it with the step before, d₋.

Extrapolation takes x + factor·d, where Newton's method creeps: down an exponential or a high power, its steps keep
their length. The second-order correction expects a row that rose by e above its model after d₋ to rise by
e·‖d‖²/‖d₋‖² after d, and widens its margin by that. See Nocedal and Wright, Numerical Optimization, 15.6.
"""

from typing import NamedTuple

import numpy as np

from dro_swarm.methods.bundle.settings import Settings
from dro_swarm.methods.bundle.step import Step
from dro_swarm.problem.arrays import Array


class Extrapolation(NamedTuple):
    """The factor doubles while the steps keep their direction and about their length."""

    step: Array  # in widths of the trust region
    factor: float = 1.0
    steps_alike: int = 0

    def after(self, step: Array, settings: Settings) -> "Extrapolation":
        if not self.step.any() or not step.any():
            return Extrapolation(step)
        length, last_length = float(np.linalg.norm(step)), float(np.linalg.norm(self.step))
        cosine, ratio = float(step @ self.step) / length / last_length, length / last_length
        least, most = settings.creeping_ratios
        if cosine < settings.parallel_cosine or not least / self.factor <= ratio <= most:
            return Extrapolation(step)
        factor = min(2 * self.factor, max(1.0, 0.5 / length)) if self.steps_alike else 1.0
        return Extrapolation(step, factor, self.steps_alike + 1)


class SecondOrderCorrection(NamedTuple):
    """The last step, in widths of the box, and the model's prediction for each row at its end."""

    step: Array
    predicted: Array

    def corrected_end(self, step: Step) -> Array:
        """Solves again with the wider margins, if the step is parallel to the last one and much shorter."""
        (problem, metric, margins, solution), settings = step, step.problem.region.settings
        change = (solution.x - problem.region.centre) / problem.region.box_widths
        square, last_square = float(change @ change), float(self.step @ self.step)
        is_parallel = float(change @ self.step) ** 2 > settings.parallel_cosine**2 * square * last_square
        is_short = square <= settings.correction_ratio**2 * last_square
        if not is_parallel or not is_short or len(problem.values) != len(self.predicted):
            return solution.x
        rises = np.maximum(problem.values - self.predicted, 0.0) * (square / last_square) * problem.cuts.has_interior
        rises *= solution.prices * rises > settings.least_correction * margins.allowed_gap
        corrected = problem.solve(metric, margins.by_row + rises) if (rises > margins.by_row).any() else solution
        return corrected.x if corrected.status == "solved" else solution.x
