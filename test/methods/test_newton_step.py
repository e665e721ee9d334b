"""One distributed Newton step of `interior-point`, against a dense solve of the whole swarm's KKT system."""

from itertools import compress

import numpy as np
import pytest

import dro_swarm
from dro_swarm.methods.interior_point.newton.local_system import LocalSystem
from dro_swarm.reformulation.program import Kind

SCENARIO = {
    "variables": {"x": {"size": 2, "lower": -4, "upper": 5}},
    "each_agent": {
        "variables": {"y": {"size": 3, "lower": -3, "upper": 6}},
        "uncertain": {"d": {"size": 3, "radius": 0.2}},
        "cost": "sumsq(y - i) + sumsq(x - y[:2]) + abs(y[2] - x[0]) + exp(y[0]/3)",
        "constraints": ["dot(1 + d, y) + x[1] <= 3 + i", "y[0] - 2*y[1] == i"],
        "coupled": {"load": "sumsq(y) + x[0] <= 5", "balance": "y[1:] - x == 0.5"},
    },
    "agents": [
        {"coupled": {"first": "y[0] <= 1"}},
        {"coupled": {"first": "-y[1] <= 0", "second": "y[:2] == 0.1"}},
        {"coupled": {"second": "-y[1:] == 0.2", "alone": "y[2] <= 2"}},
    ],
}
NETWORKS = {
    "eliminated on the way": {"graph": "line"},
    "eliminated at the root": {"graph": "ring", "directed": True},
    "flooded": {"graph": "line", "loss": 0.1},
}


def function_of(cone, power):
    """A power of a second-order cone's member, through its spectral decomposition."""
    length = np.linalg.norm(cone[1:])
    frames = [np.r_[1, side * cone[1:] / (length or 1)] / 2 for side in (1, -1)]
    return (cone[0] + length) ** power * frames[0] + (cone[0] - length) ** power * frames[1]


def quadratic_representation(cone):
    reflection = np.diag(np.r_[1, -np.ones(len(cone) - 1)])
    return 2 * np.outer(cone, cone) - cone @ reflection @ cone * reflection


def scaling_squared(slacks, multipliers, cones=()):
    """Nesterov and Todd's W², which takes the multipliers to the slacks."""
    matrix = np.diag(np.divide(slacks, multipliers, out=np.zeros(len(slacks)), where=slacks > 0))
    for rows in (rows for table in cones for rows in table):
        root = quadratic_representation(function_of(slacks[rows], 0.5))
        matrix[np.ix_(rows, rows)] = quadratic_representation(root @ function_of(root @ multipliers[rows], -0.5))
    return matrix


def dense(pattern, entries, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, tuple(pattern), entries)
    return matrix


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("step", [0, 3, 6])
def test_the_predictor_solves_the_whole_kkt_system(monkeypatch, step, network):
    seen, predictor = {}, LocalSystem.predictor

    def recording(system, reduced, centring):
        found = predictor(system, reduced, centring)
        seen.setdefault(centring.mu, []).append((system, found.basic.combined(centring.affine_weights)))
        return found

    monkeypatch.setattr(LocalSystem, "predictor", recording)
    assert dro_swarm.simulate(dro_swarm.Scenario(**SCENARIO, network=NETWORKS[network])).status == "solved"
    agents = list(seen.values())[step]

    # The unknowns are x and each agent's own variables. A row that several agents hold is known by a common name.
    size = 2 + sum(len(system.iterate.point) - 2 for system, _ in agents)
    hessian, gradient, first, names, terms = np.zeros((size, size)), np.zeros(size), 2, {}, []
    for agent, (system, direction) in enumerate(agents):
        form, (point, slacks, multipliers) = system.form, system.iterate
        place = np.eye(size)[np.r_[0, 1, first : (first := first + len(point) - 2)]]
        values, entries = form.linearised(point)
        rows = dense(form.jacobian_at, entries, (len(values), len(point))) @ place
        hessian += place.T @ dense(form.hessian_at, form.hessian(point, multipliers), (len(point),) * 2) @ place
        gradient += rows[form.cost_row[0]]
        kept = form.kinds != Kind.COST
        own = [(agent, row) for row in range(len(values))]
        for label, numbers in form.labels.items():
            own[numbers[0] : numbers[-1] + 1] = [(label, element) for element in range(len(numbers))]
        is_shared_bound = (form.kinds == Kind.BOUND) & rows[:, :2].any(axis=1)
        own = [("bound", *rows[at, :2]) if is_shared_bound[at] else name for at, name in enumerate(own)]
        numbers = np.array([names.setdefault(name, len(names)) for name in compress(own, kept)])
        counted = np.where(is_shared_bound, agent == 0, 1.0)
        scaling = scaling_squared(slacks, multipliers, form.cones)[np.ix_(kept, kept)]
        rows, values = (counted[:, None] * rows)[kept], (counted * values)[kept]
        found = direction.point[:, 0], direction.multipliers[kept, 0]
        terms.append((numbers, rows, values, multipliers[kept], scaling, place, found))

    count = len(names)
    jacobian, residual, weights, scalings = np.zeros((count, size)), *np.zeros((2, count)), np.zeros((count, count))
    for numbers, rows, values, multipliers, scaling, *_ in terms:
        jacobian[numbers] += rows
        residual[numbers] += values
        weights[numbers], scalings[np.ix_(numbers, numbers)] = multipliers, scaling
    matrix = np.block([[hessian, jacobian.T], [jacobian, -scalings]])
    rhs, whole = -np.r_[gradient + jacobian.T @ weights, residual], np.zeros(size + count)
    for _ in range(3):  # iterative refinement, as the matrix grows ill-conditioned
        whole += np.linalg.solve(matrix, (rhs - matrix.astype(np.longdouble) @ whole).astype(float))
    dz, dl = np.split(whole, [size])
    for numbers, *_, place, (own_dz, own_dl) in terms:
        assert own_dz == pytest.approx(place @ dz, abs=1e-5 * np.abs(dz).max())
        assert own_dl == pytest.approx(dl[numbers], abs=1e-5 * np.abs(dl).max())
