"""What the agents are to do in the next step, and the rules that adapt it."""

import math
from typing import NamedTuple

from dro_swarm.certificate.duality import NO_BOUND
from dro_swarm.methods.interior_point.contributions import Measures
from dro_swarm.methods.interior_point.newton.centring import Centring
from dro_swarm.methods.interior_point.progress import Progress
from dro_swarm.methods.interior_point.settings import Settings


class StepControl(NamedTuple):
    regularisation: float
    complementarity_floor: float = 0.0  # keeps mu from falling faster than the residuals, and may raise it
    follows_step: bool = False  # and not the start or a restart
    tries_proof: bool = False
    certifies: bool = False
    farkas_threshold: float | None = None  # if set, try a Farkas certificate of rows with |λ|·range at least this
    weighs_rows: bool = False  # as a Farkas certificate may soon be due
    restart_mu: float = 0.0  # 0 for no restart

    def with_complementarity_floor(self, centring: Centring, measures: Measures) -> "StepControl":
        """Floors the complementarity at 1/e of itself while the dual estimate lags, as it does down an exponential.

        A dual estimate above the cost shows primal residuals, and the floor is then that excess.
        """
        lag, complementarity = measures.cost - measures.dual_estimate, centring.complementarity
        lags = centring.totals.nonlinear and centring.settings.bound_lag * complementarity < lag < -NO_BOUND
        return self._replace(complementarity_floor=complementarity / math.e if lags else max(-lag, 0.0))

    def less_regularised(self, settings: Settings) -> "StepControl":
        """A full step removes the dual residual, but for what the regularisation holds back."""
        regularisation = self.regularisation / settings.regularisation_decay
        return self._replace(regularisation=max(regularisation, settings.min_regularisation))

    def more_regularised(self, settings: Settings) -> "StepControl":
        """The primal residual that a full step leaves is rounding, which a freer variable magnifies."""
        regularisation = self.regularisation * settings.regularisation_growth
        return self._replace(regularisation=min(regularisation, settings.max_regularisation))

    def with_restart(self, centring: Centring, progress: Progress, cut_cost: float) -> "StepControl":
        """Near the boundary no long step can take in a badly violated cut, or leave a run of short steps."""
        settings, mu = centring.settings, centring.mu
        is_jammed = progress.short_steps >= settings.restart_after and not progress.seems_infeasible
        wanted = max(2 * cut_cost / settings.restart_violation, 100 * mu * bool(progress.short_steps))
        wanted = min(wanted, centring.initial_mu)
        if (is_jammed or cut_cost > settings.restart_violation * mu) and wanted > 2 * mu and not self.restart_mu:
            return self._replace(restart_mu=wanted, follows_step=False, tries_proof=False, certifies=False)
        return self._replace(restart_mu=0.0)


def farkas_threshold_of(progress: Progress, heaviest: float, settings: Settings) -> float | None:
    """Returns the weight below which a Farkas certificate is to leave rows out, if one is due.

    The multipliers of the rows in conflict grow without bound, so this waits a little for them to outgrow the rest.
    """
    waited, shares = progress.seems_infeasible - settings.conflict_after, settings.conflict_shares
    return shares[waited % len(shares)] * heaviest if waited >= 0 else None
