"""An agent's part of the dual bound of certificate/duality.py, on the standard form.

It minimises the tangent of its Lagrangian over its own variables, and sends what is left: a minorant in the shared
variables, as its value, the rounding error taken off that, its gradient, the gradient's error, and its curvature.
"""

import math

import numpy as np

from dro_swarm.certificate.duality import box_minima
from dro_swarm.certificate.feasibility import summation_error
from dro_swarm.methods.interior_point.form.standard_form import StandardForm
from dro_swarm.methods.interior_point.newton.kkt import Structure
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.equalities import ROUNDING, TOLERANCE

NO_BOUND = -1e280  # anything lower stands for minus infinity
_TERMS, _GRADIENT_TERMS = 45, 8  # how many roundings a value, and an entry of a gradient, may have gone through


def minorants(
    form: StandardForm,
    structure: Structure,
    point: Array,
    rows: tuple[Array, Array],
    multipliers: Array,
    rigorous: bool,
) -> tuple[Array, Array]:
    """Returns the Lagrangian's, and that without the cost. `rows` are the values and the Jacobian's entries."""
    values, jacobian = rows
    shared, sizes = structure.shared_size, np.abs(jacobian)
    errors = summation_error(np.abs(values), _TERMS) + (form.rounding_error(point, values) if rigorous else 0.0)
    largest = np.zeros(len(values))
    np.maximum.at(largest, structure.jacobian_at.rows, sizes)
    tolerances = structure.is_equality * (
        TOLERANCE * largest + 2 * ROUNDING * structure.jacobian_times(sizes, np.abs(point))
    )

    def minorant(weights: Array, margins: Array, curvature: Array) -> Array:
        gradient = structure.jacobian_transpose_times(jacobian, weights)
        error = np.asarray(summation_error(structure.jacobian_transpose_times(sizes, np.abs(weights)), _GRADIENT_TERMS))
        minima = box_minima(gradient, error, curvature, form.lower - point, form.upper - point)[shared:]
        used = weights != 0
        margin = np.abs(weights[used]) @ margins[used] + summation_error(np.abs(minima).sum(), _TERMS)
        value = weights[used] @ values[used] + minima.sum() - margin
        return np.concatenate([[value, margin], gradient[:shared], 4 * error[:shared], curvature[:shared]])

    weights = multipliers * ~structure.is_bound
    curvature = np.pad(form.cost_curvature, (0, len(point) - len(form.cost_curvature)))
    # Equalities that agree only to their tolerance must not raise the bound.
    lagrangian = minorant(weights, errors + np.minimum(np.abs(values), tolerances), curvature)
    return lagrangian, minorant(weights * ~form.serves_cost, errors + tolerances, 0 * curvature)


def minimum_over_shared(minorant: Array, below: Array, above: Array) -> float:
    """Minimises the sum of all agents' minorants, as the shared variables move between `below` and `above`."""
    gradient, error, curvature = minorant[2:].reshape(3, -1)
    fall = math.fsum(np.maximum(box_minima(gradient, error, curvature, below, above), NO_BOUND))
    return float(minorant[0]) + fall - float(summation_error(-fall, _TERMS))
