"""The checker is handed a true certificate of a small robust program, and then the same with one part wrong."""

import numpy as np
import pytest

import dro_swarm
from dro_swarm.certificate.checker import Rejected, lagrangian_minorant
from dro_swarm.certificate.duality import minimum
from dro_swarm.methods.interior_point import proof
from dro_swarm.problem.space import Space

# The robust row is y₀ + y₁ + ‖y‖/2 ≤ 2, so by symmetry the optimum is at y₀ = y₁ = 2/(2 + √½).
AGENT = {
    "variables": {"y": {"size": 3, "lower": -4, "upper": 4}},
    "uncertain": {"u": {"size": 2, "radius": 0.5}},
    "cost": "-y[0] - y[1] + abs(y[2])",
    "constraints": ["dot(1 + u, y[:2]) <= 2", "y[2] == 1"],
}
OPTIMUM = 1 - 4 / (2 + 0.5**0.5)


@pytest.fixture(scope="module")
def handed():
    calls = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proof, "lagrangian_minorant", lambda *given: calls.append(given) or lagrangian_minorant(*given))
        dro_swarm.simulate(dro_swarm.Scenario(agents=[AGENT]))
    return calls[-1]


def bound(auditor, certificate):
    box = Space({}, auditor.problem.space.lower, auditor.problem.space.upper)
    return minimum(lagrangian_minorant(auditor, certificate), certificate.x, box).everywhere


def with_cuts(certificate, rows, change):
    return certificate._replace(cuts=certificate.cuts | {rows: [*map(change, certificate.cuts[rows])]})


def test_the_true_certificate_gives_the_optimum(handed):
    assert OPTIMUM - 1e-6 <= bound(*handed) <= OPTIMUM


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": np.array([0.0, 5.0, 1.0])}, "outside the box"),
        ({"x": np.full(3, np.nan)}, "outside the box"),
        ({"inequalities": np.array([-1e-12])}, "not negative"),
        ({"inequalities": np.array([np.nan])}, "not negative"),
        ({"inequalities": np.ones(2)}, "needs a multiplier"),
        ({"cost": -1.0}, "not negative"),
        ({"equalities": np.empty(0)}, "needs a multiplier"),
        ({"equalities": np.array([np.inf])}, "no value"),
        ({"cuts": {}}, "no cut"),
    ],
)
def test_a_wrong_point_or_multiplier_is_rejected(handed, change, cause):
    with pytest.raises(Rejected, match=cause):
        bound(handed[0], handed[1]._replace(**change))


@pytest.mark.parametrize("factor", [1.001, 2, -3, np.nan])
def test_a_cut_at_a_point_outside_the_set_is_rejected(handed, factor):
    auditor, certificate = handed
    outside = with_cuts(
        certificate, auditor.constraint_rows[0], lambda cuts: cuts._replace(members=factor * cuts.members)
    )
    with pytest.raises(Rejected, match="not taken at a member"):
        bound(auditor, outside)


def test_a_cut_of_another_function_or_with_a_negative_weight_is_rejected(handed):
    auditor, certificate = handed
    for change in (lambda _: certificate.cuts[auditor.cost_rows][0], lambda cuts: cuts._replace(weights=-cuts.weights)):
        with pytest.raises(Rejected, match=r"not of its function|negative"):
            bound(auditor, with_cuts(certificate, auditor.constraint_rows[0], change))


def test_a_poor_certificate_only_lowers_the_bound_and_shows_no_conflict(handed):
    (auditor, certificate), random = handed, np.random.default_rng(0)
    for size in 10 ** random.uniform(-9, 1, 200):
        poor = certificate._replace(
            x=np.clip(certificate.x + size * random.normal(size=3), -4, 4),
            inequalities=np.abs(certificate.inequalities + size * random.normal(size=1)),
            equalities=certificate.equalities + size * random.normal(size=1),
        )
        shrunk = 1 - min(size, 1) * random.random()
        poor = with_cuts(
            poor, auditor.constraint_rows[0], lambda cuts, by=shrunk: cuts._replace(members=by * cuts.members)
        )
        assert bound(auditor, poor) <= OPTIMUM and bound(auditor, poor._replace(cost=0.0)) <= 0
