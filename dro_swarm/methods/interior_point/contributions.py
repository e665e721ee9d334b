"""What an agent contributes to each of a step's three exchanges. The swarm adds the fields, or takes an extreme.

The coupling unknowns are the shared variables, and then the multiplier of each coupled row.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.messages import Protocol

_HUGE = 1e290  # stands for infinity, and can still be added up
_MINIMUM, _MAXIMUM = {"sign": 1.0}, {"sign": -1.0}  # a maximum travels as the minimum of the negatives


@dataclass(frozen=True)
class KKTContribution:
    """The agent's part of the reduced Newton system, and of the measures of the current iterate."""

    schur_complement: Array  # its upper triangle
    rhs: Array  # a column for each basic direction
    coupled_values: Array
    cost: float
    shared_forces: Array  # Σ |λ·∂g/∂x| for each shared variable
    shared_curvature: Array  # the Hessian's diagonal
    failures: float  # 1 if the system is singular or not finite
    dual_estimate: float  # of the dual function, in floating point and for the shared variables as they are
    shared_gradient: Array  # of the Lagrangian
    complementarity: float
    degree: float  # of the agent's cones
    new_cuts: float
    cross_complementarity: float  # s·λ₀ + s₀·λ, with the starting point's s₀ and λ₀
    cut_cost: float = field(metadata=_MAXIMUM)  # multiplier times violation, of the worst new cut
    primal_residual: float = field(metadata=_MAXIMUM)
    dual_residual: float = field(metadata=_MAXIMUM)
    escape: float = field(metadata=_MAXIMUM)  # how many times its expected range a variable without a bound has moved


@dataclass(frozen=True)
class CertificateContribution:
    """What the certificate checker has made of the agent's multipliers."""

    terms: Array  # see `own_minimum`
    rejections: float
    radius: float = field(metadata=_MINIMUM)  # of the box round the point, in which the `nearby` bound holds


@dataclass(frozen=True)
class ProofContribution:
    """The agent's problem as the user wrote it, evaluated at the current iterate."""

    cost: float
    upper_bound: float  # on the cost's true worst case; huge where none was proved
    worst: Array  # the worst value found of each coupled term
    bound: Array  # a proved upper bound on each
    magnitude: Array
    equality_tolerance: Array  # what each may exceed 0 by where the inequalities have no interior
    tight_rows: float  # own inequalities that needed that tolerance
    feasibility: float = field(metadata=_MINIMUM)


@dataclass(frozen=True)
class StepContribution:
    """How far the agent can go along each of some directions, and how its complementarity changes on the way."""

    products: Array  # λ·ds, s·dλ and ds·dλ
    corrector_rhs: Array  # only with the predictor
    max_steps: Array = field(metadata=_MINIMUM)  # primal and dual


class Swarm(NamedTuple):
    """`reduce` joins all agents' arrays by a function, in one exchange.

    `once` computes, under a name, what every agent would compute alike since the latest exchange.
    """

    reduce: Callable[[Array, Callable[[Array, Array], Array]], Protocol[Array]]
    once: Callable[[Hashable, Callable[[], Any]], Any]

    def combine(self, *contributions: Any) -> Protocol[list[Any]]:
        """Returns the swarm's totals of these records, in one exchange. All must give None in the same places."""
        given = [own for own in contributions if own]
        described = [(each, np.asarray(getattr(own, each.name))) for own in given for each in fields(own)]
        sizes = [value.size for _, value in described]
        is_extreme = np.repeat(["sign" in each.metadata for each, _ in described], sizes)
        signs = np.repeat([each.metadata.get("sign", 1.0) for each, _ in described], sizes)
        own = addable(signs * np.concatenate([value.ravel() for _, value in described]))
        whole = yield from self.reduce(own, lambda a, b: np.where(is_extreme, np.minimum(a, b), a + b))
        parts = zip(np.split(signs * whole, np.cumsum(sizes)), described, strict=False)
        values = (part.reshape(value.shape) if value.shape else float(part[0]) for part, (_, value) in parts)
        return [own and type(own)(*islice(values, len(fields(own)))) for own in contributions]


def addable(numbers: Array) -> Array:
    """Makes numbers finite. NaN becomes hugely negative, which is safe for a lower bound and for a minimum."""
    return np.asarray(np.fmax(np.minimum(numbers, _HUGE), -_HUGE))
