"""What every agent knows after an exchange. It is never changed, so agents in one process can share one."""

import math
from dataclasses import dataclass, field

import numpy as np

from dro_swarm.certificate.duality import NO_BOUND
from dro_swarm.methods.bundle.acceleration import Extrapolation, SecondOrderCorrection
from dro_swarm.methods.bundle.bounds import Bounds
from dro_swarm.methods.bundle.conflict import ConflictSearch
from dro_swarm.methods.bundle.cuts import Cuts, row_key
from dro_swarm.methods.bundle.evaluation import Evaluation
from dro_swarm.methods.bundle.master_problem import Solution
from dro_swarm.methods.bundle.report import SUBGRADIENT, Kind
from dro_swarm.methods.bundle.settings import Settings
from dro_swarm.methods.bundle.step import Margins
from dro_swarm.methods.bundle.trust_region import TrustRegion
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import Space
from dro_swarm.protocol.messages import Residuals, Status


@dataclass(frozen=True, eq=False)
class State:
    settings: Settings
    swarm_size: int
    cuts: Cuts
    region: TrustRegion  # its centre is the next trial point
    bounds: Bounds
    margins: Margins
    history: tuple[Evaluation, ...] = ()
    solution: Solution | None = None  # of the master problem that gave the last step
    probes: tuple[Array, ...] = ()  # further points at which the agents take cuts in the next exchange
    extrapolation: Extrapolation | None = None
    correction: SecondOrderCorrection | None = None
    follows_warm_step: bool = False
    inner_box: Space | None = None  # of a wide box
    progress_at: int = 0  # the last exchange that made progress
    progress_gap: float = math.inf  # the merit gap then
    borderline_optima: int = 0  # optimal trial points in a row that lay on a constraint's very boundary
    nearby_gaps_closed: int = 0  # exchanges in which only a bound round the incumbent met the tolerance
    unproved_conflicts: int = 0  # exchanges in which the cuts left no point, though only nearby for sure
    residuals: Residuals = field(default_factory=Residuals)
    conflict: ConflictSearch = field(default_factory=ConflictSearch)
    ending: tuple[Status, str] | None = None

    @staticmethod
    def initial(space: Space, swarm_size: int, tolerance: float, settings: Settings) -> "State":
        region = TrustRegion(space, settings, space.centre, np.ones(space.size)).with_radius(settings.least_radius)
        cuts = Cuts(space, np.empty((0, SUBGRADIENT + space.size)), np.empty((0, space.size)))
        margins = Margins(np.zeros(1), settings.widest_margin, tolerance)
        return State(settings, swarm_size, cuts, region, Bounds(tolerance), margins)

    @property
    def exchanges(self) -> int:
        return len(self.history)

    @property
    def proved_lower_bound(self) -> float | None:
        """The lower bound, unless there is none, or some cuts are unchecked and may be a little too high."""
        is_proved = self.cuts.is_checkable and not self.conflict.agents and self.bounds.lower_bound > NO_BOUND
        return self.bounds.lower_bound if is_proved else None

    @property
    def incumbent_x(self) -> Array:
        return self.history[self.bounds.incumbent_exchange].x

    @property
    def escapes(self) -> Array:
        """How far the incumbent lies from the start, in each variable that has no bound."""
        is_watched = self.region.space.is_open & bool(self.bounds.incumbent)
        return np.where(is_watched, np.abs(self.incumbent_x - self.history[0].x), 0.0)

    @property
    def prices(self) -> Array:
        return np.zeros(1) if self.solution is None else self.solution.prices

    def multipliers(self, agent: int) -> Array | None:
        """Returns the last step's multipliers of an agent's cuts, in the order of sending."""
        known = None if self.solution is None else self.solution.multipliers
        return None if known is None else known[np.flatnonzero(self.cuts.agent[: len(known)] == agent)]

    def active_prices(self, agent: int) -> dict[tuple[int, int], float]:
        """Returns the prices of the active inequalities in which an agent has a part, by kind and number."""
        least = self.settings.active_share * self.prices.max()
        rows = zip(self.cuts.rows, self.cuts.owners, self.prices.tolist(), strict=False)
        return {
            (kind, number): price
            for (kind, _, number), owners, price in rows
            if kind in (Kind.PRIVATE, Kind.COUPLED) and agent in owners and price > least
        }

    def implicit_equalities_of(self, agent: int) -> set[int]:
        """Returns the numbers of the agent's own inequalities that can hold only with equality."""
        keys = list(self.cuts.rows) if self.cuts.implicit_equalities else []
        return {keys[row][2] for row in self.cuts.implicit_equalities if keys[row][1] == agent}

    def precision(self, kind: Kind, number: int) -> float:
        """Says how closely one agent must bound the worst case of its term in the cost or in a coupled row."""
        row, margins = self.cuts.rows.get(row_key(kind, -1, number), 0), self.margins
        has_margin = 0 < row < len(margins.by_row) and self.cuts.problem_rows[row]
        room = abs(float(margins.by_row[row])) if has_margin else margins.allowed_gap
        return room * self.settings.enclosure_share / self.swarm_size
