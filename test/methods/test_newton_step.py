"""One distributed Newton step of `interior-point`, against a dense solve of the whole swarm's KKT system."""

import numpy as np
import pytest
from dro_swarm.methods.interior_point.form.standard_form import Kind
from scipy.linalg import block_diag

import dro_swarm
from dro_swarm.methods.interior_point.newton.local_system import LocalSystem

SCENARIO = {
    "variables": {"x": {"size": 2, "lower": -4, "upper": 5}},
    "each_agent": {
        "variables": {"y": {"size": 3, "lower": -3, "upper": 6}},
        "uncertain": {"d": {"size": 3, "radius": 0.2}},
        "cost": "sumsq(y - i) + sumsq(x - y[:2]) + abs(y[2] - x[0]) + exp(y[0]/3)",
        "constraints": ["dot(1 + d, y) + x[1] <= 3 + i", "y[0] - 2*y[1] == i"],
        "coupled": {"load": "sumsq(y) + x[0] <= 5", "balance": "y[1:] - x == 0.5"},
    },
    "agents": 3,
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


@pytest.mark.parametrize("step", [0, 3, 6])
def test_the_predictor_solves_the_whole_kkt_system(monkeypatch, step):
    seen, predictor = {}, LocalSystem.predictor

    def recording(system, coupling):
        found = predictor(system, coupling)
        seen.setdefault(coupling, []).append((system, found.basic.combined(coupling.affine_weights)))
        return found

    monkeypatch.setattr(LocalSystem, "predictor", recording)
    assert dro_swarm.simulate(dro_swarm.Scenario(**SCENARIO)).status == "solved"
    coupling, agents = list(seen.items())[step]
    problem, (x, common_slacks, common_multipliers) = coupling.problem, coupling.iterate

    # The unknowns are x and each agent's own variables. The rows are the coupled ones, x's bounds, and each agent's.
    size = 2 + sum(len(system.iterate.point) - 2 for system, _ in agents)
    hessian, gradient, first = np.zeros((size, size)), np.zeros(size), 2
    jacobian = [np.vstack([np.zeros((problem.rows, size)), -np.eye(2, size), np.eye(2, size)])]
    values = [np.r_[np.zeros(problem.rows), problem.lower - x, x - problem.upper]]
    slacks, multipliers = [common_slacks], [common_multipliers]
    scalings, moving, found = [scaling_squared(common_slacks, common_multipliers)], [[True] * 2], []
    for system, direction in agents:
        form, (point, own_slacks, own_multipliers) = system.form, system.iterate
        place = np.eye(size)[np.r_[0, 1, first : (first := first + len(point) - 2)]]
        own_values, entries = form.linearised(point)
        rows = dense(form.jacobian_at, entries, (len(own_values), len(point))) @ place
        hessian += place.T @ dense(form.hessian_at, form.hessian(point, own_multipliers), (len(point),) * 2) @ place
        gradient += rows[0]
        coupled, own = [row for name in form.labels for row in problem.coupling.rows[name]], form.kinds > Kind.COUPLED
        jacobian[0][coupled] += rows[form.kinds == Kind.COUPLED]
        values[0][coupled] += own_values[form.kinds == Kind.COUPLED]
        jacobian.append(rows[own])
        values.append(own_values[own])
        slacks.append(own_slacks[own])
        multipliers.append(own_multipliers[own])
        scalings.append(scaling_squared(own_slacks, own_multipliers, form.cones)[np.ix_(own, own)])
        moving.append(rows[:, first - len(point) + 2 : first].any(axis=0))
        found.append((direction.point[2:, 0][moving[-1]], direction.multipliers[own, 0]))

    moving, jacobian = np.concatenate(moving), np.vstack(jacobian)
    jacobian, hessian = jacobian[:, moving], hessian[np.ix_(moving, moving)]
    matrix = np.block([[hessian, jacobian.T], [jacobian, -block_diag(*scalings)]])
    dual_residual = gradient[moving] + jacobian.T @ np.concatenate(multipliers)
    dz, dl = np.split(np.linalg.solve(matrix, -np.r_[dual_residual, np.concatenate(values)]), [moving.sum()])
    common = (coupling.basic @ coupling.affine_weights)[:, 0]
    assert np.concatenate([common[:2], *(each for each, _ in found)]) == pytest.approx(dz, abs=1e-5 * np.abs(dz).max())
    distributed = np.concatenate([common[2:], *(each for _, each in found)])
    assert distributed == pytest.approx(np.delete(dl, problem.rows + np.arange(4)), abs=1e-5 * np.abs(dl).max())
