"""The checker's planes against exact arithmetic, and what it makes of a wrong point, member or weight."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import dro_swarm
from dro_swarm.certificate.checker import Rejected
from dro_swarm.certificate.duality import minimum, minimum_beyond
from dro_swarm.certificate.planes import PlaneChecker, Planes, weighted_sum
from dro_swarm.methods.bundle.report import Kind, cut_table, table_planes
from dro_swarm.problem.space import Space
from dro_swarm.worst_case.rows import Rows

mpmath.mp.prec = 200
M = mpmath.mpf
A = [[0.1, 0.7], [-0.3, 1e3], [1 / 3, 0.0]]


def function(text, lower=-3, upper=3, **keys):
    """Returns the left side of `text <= 0` as one formula, which may be a vector."""
    agent = {"parameters": {"A": A}, "constraints": [f"{text} <= 0"], **keys}
    scenario = dro_swarm.Scenario(variables={"x": {"size": 2, "lower": lower, "upper": upper}}, agents=[agent])
    return Rows.of(scenario.problem(0).constraints)[0].function


def rows_of_a(x):
    return [M(a) * x[0] + M(b) * x[1] for a, b in A]


# Each has the formula, its elements in mpmath, and points at which it has a kink, an edge or terms that cancel.
FORMULAS = {
    "sumsq(x - 0.1) + exp(x[0]/3)": (lambda x: [sum((z - M(0.1)) ** 2 for z in x) + mpmath.exp(x[0] / 3)], [0.1, 0.1]),
    "norm(x - 0.3) + abs(x[0] - x[1])": (
        lambda x: [mpmath.norm([z - M(0.3) for z in x]) + abs(x[0] - x[1])],
        [0.3] * 2,
    ),
    "-sqrt(x[0] + 3) + x[1]": (lambda x: [x[1] - mpmath.sqrt(x[0] + 3)], [-3, 1]),
    "x[0]^2 + x[0]*x[1] + x[1]^2 + abs(x[0])": (lambda x: [x[0] ** 2 + x[0] * x[1] + x[1] ** 2 + abs(x[0])], [0, 1]),
    "1e8*x[0] + x[0]/3 - 1e8*x[0]": (lambda x: [x[0] / 3], [1, 1]),
    "A @ x/7 - 1": (lambda x: [z / 7 - 1 for z in rows_of_a(x)], [0, 0]),
    "pos(A @ x)^2 + max(x)": (lambda x: [max(z, 0) ** 2 + max(x) for z in rows_of_a(x)], [0, 0]),
    "norm(x - A, axis=1)": (lambda x: [mpmath.norm([x[0] - M(a), x[1] - M(b)]) for a, b in A], A[0]),
}


@pytest.mark.parametrize("text", FORMULAS)
def test_a_plane_lies_below_its_function_and_touches_it(text):
    (exact, awkward), formula, random = FORMULAS[text], function(text), np.random.default_rng(0)
    space = formula.domain.space
    for x in [np.array(awkward, dtype=float), np.nextafter(awkward, 3), *random.uniform(-3, 3, (3, 2))]:
        planes = PlaneChecker(formula).at(x[None])
        sent = table_planes(cut_table(Kind.COST, 0, 0, planes, space), planes.points, space)
        assert (sent.slope_errors >= planes.slope_errors - 1e-249).all() and (
            sent.value_errors >= planes.value_errors
        ).all()
        assert planes.values == pytest.approx([*map(float, exact([*map(M, x)]))], rel=1e-9, abs=1e-5)
        heights = planes.safe_values(space)
        assert heights == pytest.approx(planes.moved(space.centre).values, rel=1e-9, abs=1e-5)
        for y in space.clip(x + random.normal(size=(20, 2)) * 10.0 ** random.integers(-16, 2, (20, 1))):
            for height, slope, value in zip(heights, planes.slopes, exact([*map(M, y)]), strict=True):
                assert M(height) + M(slope[0]) * M(y[0]) + M(slope[1]) * M(y[1]) <= value


def test_a_point_outside_the_box_gives_no_plane_that_is_false_inside_it():
    formula = function("x[0]^3", lower=0)  # its tangent at -2 is 12*x + 16
    planes = PlaneChecker(formula).at(np.array([[-2.0, 1.0]]))
    assert planes.safe_values(formula.domain.space)[0] <= 1.5**3


@pytest.mark.parametrize(
    "uncertain",
    [
        {"size": 2, "lower": 0, "upper": 0.5},
        {"size": 2, "radius": 0.75},
        {"size": 2, "lower": 0, "upper": 1, "where": "sum(u) == 1"},
        {"points": [[0.5, 0.5], [0, 1]]},
    ],
)
def test_a_cut_at_a_wrong_member_bounds_nothing(uncertain):
    checker = PlaneChecker(function("dot(u, x)", uncertain={"u": uncertain}))
    planes = checker.at(np.array([[1, 1, 0.5, 0.5], [1, 1, 0.5, 0.6]]))
    assert planes.confirmed.tolist() == [True, False]
    terms, one = np.zeros(2, dtype=np.intp), np.ones(1)
    assert weighted_sum(planes, np.ones(2), np.array([1.0, 0]), terms, one).value[0] == pytest.approx(1)
    with pytest.raises(Rejected, match="member"):
        weighted_sum(planes, np.ones(2), np.array([1.0, 1e-20]), terms, one)


@pytest.mark.parametrize(
    ("shares", "multipliers"), [([1, -1], [1, 1]), ([1, 1], [1, -1]), ([1, 0], [1, 1]), ([1, np.nan], [1, 1])]
)
def test_wrong_weights_are_rejected(shares, multipliers):
    planes = Planes.exact(np.zeros(1), np.ones(2), np.ones((2, 1)))
    with pytest.raises(Rejected):
        weighted_sum(
            planes, np.zeros(1), np.array(shares, dtype=float), np.arange(2), np.array(multipliers, dtype=float)
        )


def test_a_weighted_sum_is_below_the_exact_one_and_its_shares_are_scaled():
    random, box = np.random.default_rng(1), Space({"x": (1,)}, np.array([-1e3]), np.array([2e3]))
    for _ in range(100):
        values, slopes, shares = random.normal(size=6), random.normal(size=(6, 1)), 9 * random.random(6)
        terms, multipliers, (anchor, x) = np.arange(6) % 2, random.random(2), random.normal(size=(2, 1))
        total = weighted_sum(Planes.exact(anchor, values, slopes), x, shares, terms, multipliers)
        sums = [sum(map(Fraction, shares[terms == term])) for term in (0, 1)]
        weights = [
            Fraction(share) / sums[term] * Fraction(multipliers[term])
            for share, term in zip(shares, terms, strict=True)
        ]
        exact = min(
            sum(
                w * (Fraction(v) + Fraction(g) * (end - Fraction(anchor[0])))
                for w, v, (g,) in zip(weights, values, slopes, strict=True)
            )
            for end in (-1000, 2000)
        )
        assert 0 <= exact - Fraction(minimum(total, x, box).everywhere) < 1e-10


@pytest.mark.parametrize(("slopes", "bound"), [([2, 1], 6), ([1, 1.01], -math.inf), ([-1, 0], -math.inf)])
def test_a_bound_behind_a_face_needs_a_plane_that_rises_through_all_of_it(slopes, bound):
    x, one = np.zeros(2), np.ones(1)
    plane = weighted_sum(Planes.exact(x, 5 * one, np.array([slopes], dtype=float)), x, one, np.arange(1), one)
    face = Space({"x": (2,)}, np.array([1.0, -1.0]), np.array([1.0, 1.0]))
    assert minimum_beyond(plane, x, face) == pytest.approx(bound)
