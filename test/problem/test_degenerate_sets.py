"""Sets that are flat, singular, one point or typed in a loose box: their boxes, their members and their worst cases."""

import numpy as np
import pytest
from support.random_formulas import adversary_of

import dro_swarm
from dro_swarm.worst_case.adversary import settle

SUMS_TO_ZERO = np.array([[5, -1, -4], [-1, 1, 0], [-4, 0, 4.0]])


def region(entry):
    scenario = dro_swarm.Scenario(variables={"x": [0, 1]}, agents=[{"uncertain": {"z": entry}}])
    return scenario.problem(0).domain.blocks[0]


def assert_worst(formula, entry, expected, scale=1.0):
    worst = settle(adversary_of(f"x + ({formula})/{scale!r}", {"z": entry}), np.zeros(1))
    assert expected - 1e-7 <= worst.value <= expected + 1e-12 and expected - 1e-12 <= worst.bound <= expected + 1e-6


@pytest.mark.parametrize(("unit", "box"), [(1.0, 1e4), (1.0, 1e9), (1e-6, 1e9)])
@pytest.mark.parametrize(
    ("where", "lower", "upper"),
    [
        (["Z >= 0", "sum(Z) <= 1"], [0, 0, 0], [1, 1, 1]),
        (["norm(Z - [5, 0, 0], 1) <= 2"], [3, -2, -2], [7, 2, 2]),
        (["sumsq(Z) <= 4", "Z[0] == Z[1]", "Z[2] == Z[1]"], [-2 / 3**0.5] * 3, [2 / 3**0.5] * 3),
        (["-1 <= [[1, 1, 0], [1, -1, 0], [0, 1, 1]] @ Z <= 1"], [-1, -1, -2], [1, 1, 2]),
        (["quad_form(Z, [[2, 1, 0], [1, 1, 0], [0, 0, 1]]) <= 1"], [-1, -(2**0.5), -1], [1, 2**0.5, 1]),
        (["Z[0] + Z[1] == 0.2*3", "Z[0] - Z[1] == 0", "abs(Z[2]) <= 1"], [0.3, 0.3, -1], [0.3, 0.3, 1]),
    ],
)
def test_a_loose_box_is_narrowed_to_the_set(where, lower, upper, unit, box):
    entry = {"size": 3, "lower": -box, "upper": box, "where": [each.replace("Z", f"(z/{unit})") for each in where]}
    block = region(entry)
    assert (block.lower / unit <= np.add(lower, 1e-15)).all() and (block.upper / unit >= np.add(upper, -1e-15)).all()
    assert ((block.upper - block.lower) / unit <= 4 * np.subtract(upper, lower).max()).all()
    assert_worst("z[2]", entry, upper[2], unit)


@pytest.mark.parametrize("box", [1, 1e4, 1e9])
@pytest.mark.parametrize(
    ("least", "where", "values"),
    [
        (0, ["sum(z) == 1", "z[2] >= 1"], [0, 0, 1]),
        (0, ["sum(z)/1000 <= 0.001/2", "z[2]/1000 >= 0.0005"], None),
        (0, ["1e3*sum(z) <= 250", "z[0] - z[1] >= 0.25"], [0.25, 0, 0]),
        (-1, ["z[0] <= z[1] <= z[2]", "z[2] <= z[0]", "sum(z)/3 == 0.5"], [0.5, 0.5, 0.5]),
        (-1, ["z[0] + z[1] == 1", "z[0] - z[1] == 0.5", "abs(z[2]) <= 1"], [0.75, 0.25, np.nan]),
        (-1, ["sum(abs(z[1:] - 0.1)) <= 0", "abs(z[0]) <= 1"], [np.nan, 0.1, 0.1]),
        (-1, ["norm(z, 1) <= 1", "z[0] + z[1] >= 1"], [np.nan, np.nan, 0]),
    ],
)
def test_a_coordinate_is_fixed_only_where_that_is_exact(least, where, values, box):
    block = region({"size": 3, "lower": least * box, "upper": box, "where": where})
    fixed = np.where(block.lower == block.upper, block.lower, np.nan)
    np.testing.assert_array_equal(fixed, values or [np.nan] * 3)


def test_a_set_that_is_thinner_than_round_off_keeps_its_width():
    entry = {"size": 3, "lower": 0, "upper": 1, "where": ["sum(z) == 1", f"z[2] >= {1 - 2**-53!r}"]}
    assert settle(adversary_of("x + 2^53*z[0]", {"z": entry}), np.zeros(1)).bound >= 1


def test_members_lie_exactly_on_the_bounds_that_hold_them():
    block = region({"size": 3, "lower": 0, "upper": 1, "where": ["sum(z) == 0.1*10", "z[2] >= 3*(1/3)"]})
    assert block.centre.tolist() == block.shape.support_point(np.array([1.0, 2, 0])).tolist() == [0, 0, 1]


@pytest.mark.parametrize("scale", [1.0, 0.1, 1e-6, 3e5])
@pytest.mark.parametrize("where", ["S == 0", "S <= 0", "S >= 0", "abs(S) <= 0", "pos(S) <= 0", "norm([S, S]) <= 1"])
def test_a_condition_that_a_singular_ellipsoid_meets_everywhere_cuts_nothing(where, scale):
    centre = scale * np.array([0.1, 0.2, -0.3])
    entry = {
        "covariance": SUMS_TO_ZERO * scale**2,
        "center": centre,
        "radius": 2,
        "where": where.replace("S", "sum(z)"),
    }
    assert_worst("z[0]", entry, 0.1 + 2 * 5**0.5, scale)
    assert_worst("-z[1]", entry, 1.8, scale)


def test_a_condition_that_a_singular_ellipsoid_meets_nowhere_is_refused():
    with pytest.raises(dro_swarm.ScenarioError, match="the set is empty"):
        region({"covariance": SUMS_TO_ZERO, "radius": 2, "where": "sum(z) == 1e-9"})


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e6])
@pytest.mark.parametrize(
    "size",
    ["norm(z, 1)", "norm(z)", "norm(z, inf)", "max(abs(z))", "sum(pos(z))", "sum(neg(z)) + z[0]", "z[0] + abs(z[1])"],
)
def test_a_variance_of_zero_under_a_nonsmooth_function(size, scale):
    assert_worst("z[0]", {"covariance": np.diag([scale**2, 0]), "radius": 2, "where": f"{size} <= {scale}"}, 1, scale)


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e6])
@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_each_variance_keeps_its_own_accuracy(correlation, scale):
    covariance = np.array([[1e-6, 0, correlation], [0, -1e-18, 1e-20], [correlation, 1e-20, 1e6]]) * scale**2
    assert_worst("1000*z[0] + z[1]", {"covariance": covariance, "radius": 1}, 1, scale)


def test_a_correlation_that_cancellation_left_above_one_counts_as_one():
    covariance = [[1, 0, 0], [0, 1e-6, 1e-6 + 1e-16], [0, 1e-6 + 1e-16, 1e-6]]
    assert_worst("z[1] - z[2]", {"covariance": covariance, "radius": 1}, 0, 1e-2)


@pytest.mark.parametrize(
    "covariance",
    [
        [[1e12, 1e4], [1e4, 1e-6]],
        [[1e12, 0, 0], [0, 1e-6, 1e-5], [0, 1e-5, 1e-6]],
        [[1e12, 0, 0], [0, 0, 1e-5], [0, 1e-5, 1e-6]],
    ],
)
def test_a_large_variance_does_not_hide_a_correlation_beyond_one(covariance):
    with pytest.raises(dro_swarm.ScenarioError, match=r"positive semidefinite.*correlation beyond 1"):
        region({"covariance": covariance, "radius": 1})


@pytest.mark.parametrize("seed", range(12))
def test_a_point_in_a_loose_box_is_told_from_an_empty_set(seed):
    """The conditions leave one point as decimals, and perhaps none as doubles."""
    random = np.random.default_rng(seed)
    size, box = int(random.integers(2, 6)), 10.0 ** random.choice([3, 6, 9])
    point = random.uniform(-1, 1, size).round(2) * (random.random(size) < 0.7)
    rows = (np.eye(size) + 0.4 * (seed % 2) * random.normal(size=(size, size))).round(1)

    def entry(shortfall):
        total = f"{rows.sum(axis=0).round(1).tolist()} @ z == {(rows @ point).sum():.3f} - {shortfall}"
        where = [f"{rows.tolist()} @ z >= {(rows @ point).round(3).tolist()}", total]
        return {"size": size, "lower": -box, "upper": box, "where": where}

    assert_worst("z[0]", entry(0), point[0])
    with pytest.raises(dro_swarm.ScenarioError, match="empty"):
        region(entry(1e-7))


def test_an_equality_whose_terms_are_all_zero_may_share_the_rounding_of_the_others():
    rows = [[0.4, -0.3, 0.1, -0.4], [-0.1, 1.4, 0.2, 0.2], [0.1, -0.1, 0.3, 0.4], [-0.6, 0.1, 0, 1.1]]
    where = [f"{rows} @ (z/1000) == [0.024, 0.048, 0.072, 0]", "[-0.2, 1.1, 0.6, 1.3] @ (z/1000) == 0.144"]
    assert_worst("z[2]", {"size": 4, "lower": -1e9, "upper": 1e9, "where": where}, 0.24, 1000.0)


@pytest.mark.parametrize("length", ["1e-6*norm(z - 0.25, 1)", "sumsq(z - 0.25)/3", "abs(z - 0.25)*[1, 2, 1e6]"])
def test_a_multiple_of_a_length_that_must_be_zero_is_an_equality(length):
    block = region({"size": 3, "lower": -9, "upper": 9, "where": f"{length} <= 0"})
    assert block.conditions is None and block.lower.tolist() == block.upper.tolist() == [0.25] * 3
