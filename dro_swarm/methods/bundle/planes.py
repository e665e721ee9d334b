"""All tangent planes so far: a linear model that lies below the whole problem."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dro_swarm.methods.bundle.reports import COST_ROW, Findings, Kind
from dro_swarm.problem.arrays import Array, Indices, Mask
from dro_swarm.problem.space import Space

_ROUND_OFF = 16 * np.finfo(float).eps
RowKey = tuple[int, int, int]  # kind, agent (or -1 for a row that agents share), row number


def _no_indices() -> Indices:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Planes:
    """Plane k is `height[k] + slope[k] @ (x - anchor[k])`. It came from `agent[k]` and bounds `piece[k]`.

    Each agent's planes stand in the order in which it sent them. Row 0 is the total cost.
    """

    slope: Array
    anchor: Array
    height: Array = field(default_factory=lambda: np.empty(0))
    agent: Indices = field(default_factory=_no_indices)
    piece: Indices = field(default_factory=_no_indices)
    rows: dict[RowKey, int] = field(default_factory=lambda: {(Kind.COST, -1, COST_ROW): 0})
    pieces: dict[tuple[int, int, int], int] = field(default_factory=dict)  # by row, agent and the agent's own number

    @staticmethod
    def none(size: int) -> "Planes":
        return Planes(np.empty((0, size)), np.empty((0, size)))

    def extended(self, findings: Sequence[Findings]) -> "Planes":
        rows, pieces, owners, new = dict(self.rows), dict(self.pieces), [], []
        for agent, report in enumerate(findings):
            for kind, number, piece in report.planes[:, :3].astype(np.int64).tolist():
                row = rows.setdefault((kind, -1 if kind in (Kind.COST, Kind.COUPLED) else agent, number), len(rows))
                new.append(pieces.setdefault((row, agent, piece), len(pieces)))
                owners.append(agent)
        table = np.vstack([report.planes for report in findings])
        return Planes(
            np.vstack([self.slope, table[:, 4:]]),
            np.vstack([self.anchor, np.array([report.x for report in findings])[owners]]),
            np.concatenate([self.height, table[:, 3]]),
            np.concatenate([self.agent, np.array(owners, dtype=np.intp)]),
            np.concatenate([self.piece, np.array(new, dtype=np.intp)]),
            rows,
            pieces,
        )

    @cached_property
    def row_kind(self) -> Indices:
        return np.array([kind for kind, _, _ in self.rows], dtype=np.intp)

    @cached_property
    def piece_row(self) -> Indices:
        return np.array([row for row, _, _ in self.pieces], dtype=np.intp)

    @cached_property
    def row(self) -> Indices:
        return self.piece_row[self.piece]

    @cached_property
    def owners(self) -> list[frozenset[int]]:
        """The agents that have a part in each row."""
        owners: list[set[int]] = [set() for _ in self.rows]
        for row, agent, _ in self.pieces:
            owners[row].add(agent)
        return [frozenset(agents) for agents in owners]

    def rows_within(self, agents: Collection[int]) -> Mask:
        """Which rows are constraints of these agents alone."""
        return np.array([row > 0 and owners.issubset(agents) for row, owners in enumerate(self.owners)])

    def heights_at(self, x: Array) -> Array:
        heights: Array = self.height + (self.slope * (x - self.anchor)).sum(axis=1)
        return heights

    def floor(self, weights: Array, x: Array, space: Space) -> float:
        """The least value over the box of a weighted sum of the planes, less what rounding may have added."""
        slope, sizes = weights @ self.slope, np.abs(weights)
        least = np.where(slope > 0, space.lower, space.upper)
        magnitude = sizes @ (np.abs(self.height) + (np.abs(self.slope) * np.abs(x - self.anchor)).sum(axis=1))
        reach = np.maximum(np.abs(x), (space.upper - space.lower) / 8)
        noise = _ROUND_OFF * (magnitude + sizes @ np.abs(self.slope) @ reach)
        return float(weights @ self.heights_at(x) + slope @ (least - x) - noise)
