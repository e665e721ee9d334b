"""Boxes that hold a member of an uncertainty set, against rational and 300-bit arithmetic."""

from dataclasses import replace
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from support.shaped_sets import shapes

import dro_swarm
from dro_swarm.certificate.members import enclose_members
from dro_swarm.problem.expressions.enclosure import Enclosure

NAMES = list(shapes(np.random.default_rng(0), 2))
UNIT_BOX, SIGNED_BOX = {"size": 3, "lower": 0, "upper": 1}, {"size": 3, "lower": -1, "upper": 1}
exact = np.vectorize(Fraction, otypes=[object])


def domain_of(**uncertain):
    return dro_swarm.Scenario(variables={"x": [0, 1]}, agents=[{"uncertain": uncertain}]).problem(0).domain


def enclosed(domain, rows):
    rows = np.array(rows, dtype=float).reshape(len(rows), -1)
    low, high, confirmed = enclose_members(domain, domain.blocks, np.c_[np.zeros(len(rows)), rows])
    return low[:, 1:], high[:, 1:], confirmed


def extreme_points(domain, random, count=6):
    (block,) = domain.blocks
    return np.array([block.centre, *map(block.shape.support_point, random.normal(size=(count, len(block.at))))])


@pytest.mark.parametrize(
    ("entry", "member", "others"),
    [
        ([1, 2], [2], [[2.001], [0.999]]),
        ({"lower": [1, 0], "upper": [1, 1]}, [1, 0.5], [[1 + 1e-9, 0.5]]),
        ({"radius": 2, "center": [1, 1]}, [2, 2], [[3.001, 1], [2.5, 2.5]]),
        ({"points": [[0, 1], [2, 3]]}, [-0.0, 1], [[0, 3], [1, 2], [2, 3 + 1e-15]]),
        ({"covariance": [[4, 1], [1, 1]], "radius": 1}, [0.5, 0.5], [[0.8, 0.8]]),
        (UNIT_BOX | {"where": "sum(z) <= 1"}, [0, 0.5, 0.25], [[0.5, 0.5, 0.001], [-0.001, 0, 0]]),
        (UNIT_BOX | {"upper": 1e9, "where": "sum(z) <= 1"}, [0, 0.5, 0.25], [[0.5, 0.5, 0.001], [9, 0, 0]]),
        (UNIT_BOX | {"where": ["sum(z) == 1", "z[2] >= 1"]}, [0, 0, 1], [[1e-9, 0, 1], [0, 0, 0.999]]),
        ({"size": 2, "radius": 1, "where": "z[0] >= 0"}, [0, 0.5], [[0.8, 0.8], [-0.001, 0]]),
        ({"lower": -1, "upper": 1, "where": "sqrt(z) >= 0"}, [0.5], [[-0.001], [-1]]),
        ({"lower": -1, "upper": 2, "where": "log(z) >= 0"}, [1.5], [[0.999], [-1]]),
    ],
)
def test_a_member_is_returned_as_it_is_and_other_points_are_rejected(entry, member, others):
    others = [*others, *(np.full(len(member), bad) for bad in (np.nan, np.inf, -1e300))]
    low, high, confirmed = enclosed(domain_of(z=entry), [member, *others])
    assert confirmed.tolist() == [True] + [False] * len(others)
    assert low[0].tolist() == member == high[0].tolist()


def test_only_the_given_blocks_are_checked_and_all_of_them_must_hold():
    domain = domain_of(a=[0, 1], b={"size": 2, "radius": 1}, c={"points": [5, 6]})
    points = np.array([[7, 1 + 1e-15, 0, 0, 5], [7, 2, 0, 0, 5], [7, 0, 1, 1, 5], [7, 0, 0, 0, 5.5]])
    assert enclose_members(domain, domain.blocks, points)[2].tolist() == [True, False, False, False]
    low, high, confirmed = enclose_members(domain, domain.blocks[2:], points)
    assert confirmed.tolist() == [True, True, True, False] and (low == points).all() and (high == points).all()


@pytest.mark.parametrize(
    "entry", [[0, 1], {"size": 2, "radius": 1}, {"points": [1]}, UNIT_BOX | {"where": "sum(z) == 1"}]
)
def test_no_points_give_no_boxes(entry):
    domain = domain_of(z=entry)
    low, high, confirmed = enclose_members(domain, domain.blocks, np.empty((0, len(domain.lower))))
    assert low.shape == high.shape == (0, len(domain.lower)) and confirmed.shape == (0,)


@pytest.mark.parametrize("seed", range(12))
def test_a_box_on_a_sphere_holds_a_member(seed):
    random = np.random.default_rng(seed)
    size, radius = int(random.integers(2, 30)), 10 ** random.uniform(-9, 9)
    centre, rays = radius * random.normal(size=size) * [0, 1, 1e6][seed % 3], random.normal(size=(20, size))
    lengths = radius * (1 + random.choice([-1e-15, 0, 2e-16, 1e-15, 1e-9], (20, 1)))
    points = centre + rays / np.linalg.norm(rays, axis=1, keepdims=True) * lengths
    low, high, confirmed = enclosed(domain_of(z={"center": centre, "radius": radius}), points)
    assert confirmed.all() and (high - low <= 1e-14 * (radius + np.abs(centre))).all()
    nearest = exact(np.clip(centre, low, high)) - exact(centre)
    assert ((nearest * nearest).sum(axis=1) <= Fraction(radius) ** 2).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_box_in_a_flat_polytope_holds_an_exact_member(seed):
    random = np.random.default_rng(seed)
    size, scale = int(random.integers(3, 8)), [1, 1e-6, 1e6][seed % 3]
    equal, unequal = random.normal(size=(1 + seed % 2, size)), random.normal(size=(size, size))
    target = scale * equal @ random.uniform(-0.1, 0.1, size)
    sides = [f"{equal.tolist()} @ z {sense} {target.tolist()}" for sense in (["=="] if seed % 4 < 2 else ["<=", ">="])]
    where = [*sides, f"{unequal.tolist()} @ z <= {scale}"]
    domain = domain_of(z={"size": size, "lower": -scale, "upper": scale, "where": where})
    points = extreme_points(domain, random)
    low, high, confirmed = enclosed(domain, points + scale * 1e-14 * random.normal(size=points.shape))
    assert confirmed.all() and np.abs([low - points, high - points]).max() <= 1e-11 * scale
    for least, most in zip(exact(low), exact(high), strict=True):
        member, normals = (least + most) / 2, []
        for row, value in zip(exact(equal), exact(target), strict=True):  # the exact projection, by Gram-Schmidt
            normal = row - sum(other * (other @ row) / (other @ other) for other in normals)
            member, normals = member + normal * (value - row @ member) / (row @ normal), [*normals, normal]
        assert (exact(equal) @ member == exact(target)).all() and (exact(unequal) @ member <= Fraction(scale)).all()
        assert ((least <= member) & (member <= most) & (abs(member) <= Fraction(scale))).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_box_on_a_curved_boundary_holds_a_member(seed):
    domain = domain_of(z=SIGNED_BOX | {"where": ["sum(exp(2*z)) <= 3", "norm(z, 3) <= 0.9"]})
    low, high, confirmed = enclosed(domain, extreme_points(domain, np.random.default_rng(seed)) * (1 + 1e-10))
    assert confirmed.all() and (low == high).all()
    with mp.workprec(300):
        for z in mp.matrix(low.tolist()).tolist():
            assert sum(mp.exp(2 * each) for each in z) <= 3 and mp.norm(z, 3) <= mp.mpf(0.9)


@pytest.mark.parametrize("name", NAMES)
def test_extreme_points_of_every_kind_of_set_are_confirmed_and_points_beyond_them_are_not(name):
    random = np.random.default_rng(NAMES.index(name))
    shape, scale = shapes(random, 4)[name], [1, 1e-6, 1e6][NAMES.index(name) % 3]
    domain, directions = domain_of(z=shape.entry(4, scale=scale)), random.normal(size=(3, 4))
    points = np.array([domain.blocks[0].shape.support_point(each) for each in directions])
    low, high, confirmed = enclosed(domain, points)
    assert confirmed.all() and np.abs([low - points, high - points]).max() <= 1e-12 * scale
    assert not enclosed(domain, points + 1e-3 * scale * directions)[2].any()


@pytest.mark.parametrize(
    ("where", "member", "other"),
    [
        (["sumsq(z - [1, 0, 0]) <= 1", "sumsq(z + [1, 0, 0]) <= 1"], [0, 0, 0], [0, 1e-3, 0]),
        (["norm(z) <= 1", "z[0] >= 1"], [1, 0, 0], [1, 1e-3, 0]),
        (["sum(z) == 1", "sum(z*log(3*z)) <= 0"], [1 / 3] * 3, [0.333, 0.333, 0.334]),
        (["norm(z, 1) <= 1", "z[0] + z[1] >= 1"], [1, 0, 0], [1.001, -0.001, 0]),
        (["sum(z) == 0.3", "0.1*sum(z) == 0.03", "z[0] == z[1]"], [0.1] * 3, [0.1, 0.1, 0.101]),
        (["sum(z) == 1", "z >= [0.1, 0.2, 0.7]"], [0.1, 0.2, 0.7], [0.101, 0.2, 0.699]),
    ],
)
def test_the_round_off_rule_takes_sets_that_have_no_provable_member(where, member, other):
    domain = domain_of(z=SIGNED_BOX | {"where": where})
    low, high, confirmed = enclosed(domain, [member, domain.blocks[0].centre, other])
    assert confirmed.tolist() == [True, True, False]
    assert np.abs([low[0] - member, high[0] - member]).max() <= 1e-11


@pytest.mark.parametrize("written", ["sum(z) <= 0.5", "sum(z) == 0.5", ["sum(z) == 1", "z[0] == 2*z[1]"]])
def test_what_was_written_decides_and_not_the_solvers_form_of_the_set(written):
    domain, other = (domain_of(z=UNIT_BOX | {"where": where}) for where in ("sum(z) == 1", written))
    points, block = np.array([[0, 0.25, 0.25, 0.5]]), domain.blocks[0]
    assert enclose_members(domain, [block], points)[2].all()
    assert not enclose_members(domain, [replace(block, written=other.blocks[0].written)], points)[2].any()


def covariances():
    random = np.random.default_rng(0)
    for size, rank in [(2, 1), (3, 2), (5, 3), (4, 4), (22, 5)]:
        factor = random.integers(-9, 10, (size, rank)) * 2.0 ** random.choice([-10, 0, 10], (size, 1))
        yield factor, np.diag(random.integers(1, 9, rank)), 1e-12 if size <= 20 else 1e-6
    yield np.array([[1.0, 0], [1, 2**-20]]), np.diag([3, 3]), 1e-14


@pytest.mark.parametrize(("factor", "weights", "tolerance"), list(covariances()))
def test_the_image_of_a_point_of_the_ball_holds_a_member_of_the_exact_ellipsoid(factor, weights, tolerance):
    """The covariance is exact in floating point. Its Cholesky factor is F·√W·Q for the one rotation Q that fits."""
    covariance = factor @ weights @ factor.T
    domain = domain_of(z={"covariance": covariance, "radius": 2})
    rank, image = len(domain.nominal), Enclosure([domain.names["z"].node])
    rays = np.random.default_rng(1).normal(size=(5, rank))
    low, high, confirmed = enclosed(domain, 2 * rays / np.linalg.norm(rays, axis=1, keepdims=True))
    least, most = image.ranges(np.c_[np.zeros(5), low].T, np.c_[np.zeros(5), high].T)[image.roots[0]]
    deviations = np.sqrt(covariance.diagonal())[:, None]
    assert confirmed.all() and (most - least <= 4 * tolerance * deviations).all()
    with mp.workprec(300):
        root = mp.matrix(factor.tolist()) * mp.sqrtm(mp.matrix(weights))
        rounded = mp.matrix(np.mean(image.at(np.eye(rank + 1, rank, -1))[0], axis=0).tolist())
        left, _, right = mp.svd_r(root.T * mp.diag((1 / covariance.diagonal()).tolist()) * rounded)
        for column, u in enumerate(np.clip(0, low, high)):
            member = root * left * right * mp.matrix(u.tolist())
            assert mp.norm(u.tolist()) <= 2
            assert all(least[at, column] <= member[at] <= most[at, column] for at in range(len(factor)))
