"""The bundle of cuts, which is a cutting-plane model of the whole problem, and the lower bound that it proves.

Each row is a sum of convex components, and each component lies above all of its cuts:

    cutₖ(x) = valueₖ + subgradientₖ·(x - pointₖ),    modelᵢ(x) = Σ over the components of row i of maxₖ cutₖ(x).

Take multipliers that add up, within each component, to its row's price: 1 for the cost, and at least 0 for an
inequality. Then Σₖ multiplierₖ·cutₖ(x), the aggregate cut, is at most the cost at every feasible x, and its minimum
over the box is a lower bound. See Hiriart-Urruty and Lemaréchal, Convex Analysis and Minimization Algorithms II, XV.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dro_swarm.certificate.minorant import Minorant
from dro_swarm.certificate.planes import weighted_sum
from dro_swarm.methods.bundle.report import AFFINE, COMPONENT, ERROR, SUBGRADIENT, VALUE, Kind, Report, table_planes
from dro_swarm.problem.arrays import Array, Indices, Mask
from dro_swarm.problem.problem import is_void
from dro_swarm.problem.space import Space

_VALUE_ROUND_OFF = 16 * np.finfo(float).eps
RowKey = tuple[int, int, int]


def row_key(kind: int, agent: int, number: int) -> RowKey:
    """Identifies a row across agents. One to which several agents add terms has -1 in place of the agent."""
    return kind, -1 if kind in (Kind.COST, Kind.COUPLED, Kind.COUPLED_EQUALITY) else agent, number


def _first_alike(keys: NDArray[Any]) -> Indices:
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return first[places]


@dataclass(frozen=True)
class Cuts:
    """All cuts so far, each agent's in the order in which it sent them. Row 0 is the total cost."""

    space: Space
    table: Array  # in the columns of a report
    point: Array
    agent: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    component: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    rows: dict[RowKey, int] = field(default_factory=lambda: {row_key(Kind.COST, 0, 0): 0})
    components: dict[tuple[int, int, int], int] = field(default_factory=dict)  # by row, agent and the agent's number
    implicit_equalities: frozenset[int] = frozenset()  # the inequality rows that can hold only with equality
    is_checkable: bool = True
    proved_convex: bool = True

    def extended(self, reports: Sequence[Report]) -> "Cuts":
        rows, components, agents, new = dict(self.rows), dict(self.components), [], []
        for agent, report in enumerate(reports):
            for kind, number, component in report.cuts[:, :VALUE].astype(np.int64).tolist():
                row = rows.setdefault(row_key(kind, agent, number), len(rows))
                new.append(components.setdefault((row, agent, component), len(components)))
                agents.append(agent)
        return replace(
            self,
            table=np.vstack([self.table, *(report.cuts for report in reports)]),
            point=np.vstack([self.point, np.array([report.x for report in reports])[agents]]),
            agent=np.concatenate([self.agent, np.array(agents, dtype=np.intp)]),
            component=np.concatenate([self.component, np.array(new, dtype=np.intp)]),
            rows=rows,
            components=components,
            is_checkable=all(report.is_checkable for report in reports),
            proved_convex=all(report.proved_convex for report in reports),
        )

    @cached_property
    def subgradient(self) -> Array:
        return np.ascontiguousarray(self.table[:, SUBGRADIENT:])

    @cached_property
    def component_row(self) -> Indices:
        return np.array([row for row, _, _ in self.components], dtype=np.intp)

    @cached_property
    def row(self) -> Indices:
        return self.component_row[self.component]

    @cached_property
    def latest(self) -> Indices:
        """The index of each component's latest cut."""
        found = np.zeros(len(self.components), dtype=np.intp)
        np.maximum.at(found, self.component, np.arange(len(self.component)))
        return found

    @cached_property
    def owners(self) -> list[frozenset[int]]:
        """The agents that have a component in each row."""
        owners: list[set[int]] = [set() for _ in self.rows]
        for row, agent, _ in self.components:
            owners[row].add(agent)
        return [frozenset(agents) for agents in owners]

    def rows_of(self, *kinds: Kind) -> Mask:
        return np.array([kind in kinds for kind, _, _ in self.rows])

    @cached_property
    def is_equality(self) -> Mask:
        return self.rows_of(Kind.EQUALITY, Kind.COUPLED_EQUALITY)

    @cached_property
    def is_tight(self) -> Mask:
        """Marks the equalities, both written and implicit."""
        return self.is_equality | [row in self.implicit_equalities for row in range(len(self.rows))]

    @cached_property
    def has_interior(self) -> Mask:
        """Marks the user's inequalities that are no implicit equalities, and so can be given a margin."""
        return self.rows_of(Kind.PRIVATE, Kind.COUPLED) & self.problem_rows & ~self.is_tight

    @cached_property
    def problem_rows(self) -> Mask:
        """Marks the cost, and the constraints whose limit is not infinite."""
        is_constant = (self.table[self.latest, COMPONENT] == AFFINE) & ~self.subgradient[self.latest].any(axis=1)
        constants = self.row_sums(self.table[self.latest, VALUE] * is_constant)
        return ~self.rows_of(Kind.EXPONENT) & ~(self.rows_of(Kind.COUPLED) & is_void(constants))

    @cached_property
    def is_affine(self) -> Mask:
        return np.asarray(np.bincount(self.row, self.table[:, COMPONENT] != AFFINE, len(self.rows)) == 0)

    def constraints_of(self, agents: Collection[int]) -> Mask:
        """Marks the constraints in which no other agent has a part."""
        return self.problem_rows & [row > 0 and owners.issubset(agents) for row, owners in enumerate(self.owners)]

    def twins(self, among: Mask) -> tuple[Indices, Indices]:
        """Returns for each of these components the first that has the same cuts, and for each cut its like in that.

        Cuts are compared by a fingerprint. A false match would spoil a step, but no bound.
        """
        numbers = np.hstack([self.table[:, VALUE:], self.point])
        of_cuts = np.sin(1e3 * np.arcsinh((numbers * np.sqrt(np.arange(2, 2 + numbers.shape[1]))).sum(axis=1)))
        of_components = np.bincount(self.component, of_cuts, len(among))
        first = _first_alike(
            np.where(among & np.isfinite(of_components), of_components, 1j * (1 + np.arange(len(among))))
        )
        originals = np.flatnonzero(first[self.component] == self.component)
        order = np.append(originals, np.arange(len(of_cuts)))
        alike = order[_first_alike((first[self.component] + 1j * np.nan_to_num(of_cuts))[order])[len(originals) :]]
        return first, np.where(first[self.component] == self.component, np.arange(len(of_cuts)), alike)

    def row_sums(self, by_component: Array) -> Array:
        return np.bincount(self.component_row, by_component, len(self.rows)).astype(float)

    def component_maxima(self, by_cut: Array) -> Array:
        maxima = np.full(len(self.components), -np.inf)
        np.maximum.at(maxima, self.component, by_cut)
        return maxima

    def values_at(self, x: Array) -> Array:
        values: Array = self.table[:, VALUE] + (self.subgradient * (x - self.point)).sum(axis=1)
        return values

    def model_at(self, x: Array) -> Array:
        """Returns the cutting-plane model of each row at x."""
        return self.row_sums(self.component_maxima(self.values_at(x)))

    def rounding_errors_at(self, x: Array) -> Array:
        """Bounds by how much rounding may have raised each cut at x."""
        magnitudes = np.abs(self.table[:, VALUE]) + np.abs(self.subgradient * (x - self.point)).sum(axis=1)
        errors: Array = self.table[:, ERROR] + _VALUE_ROUND_OFF * magnitudes
        return errors

    def aggregate(self, multipliers: Array, prices: Array, x: Array) -> Minorant:
        """Has the checker enclose the aggregate cut at x. Every lower bound and every conflict comes from here."""
        signs = np.where(self.is_equality & (prices < 0), -1.0, 1.0)  # h = 0 implies both h ≤ 0 and -h ≤ 0
        used = np.flatnonzero(multipliers)
        planes, flips = table_planes(self.table[used], self.point[used], self.space), signs[self.row[used]]
        planes = planes._replace(values=flips * planes.values, slopes=flips[:, None] * planes.slopes)
        by_component = (signs * prices)[self.component_row]
        return weighted_sum(planes, x, flips * multipliers[used], self.component[used], by_component)
