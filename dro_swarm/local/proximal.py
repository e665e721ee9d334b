"""Projections and proximal steps: the small convex programs that an agent solves in every slot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from dro_swarm.local.pieces import domain_conditions, pieces
from dro_swarm.local.programs import Program, solve_quadratic
from dro_swarm.problem.arrays import Array, Symbolic
from dro_swarm.problem.function import Formula, Function
from dro_swarm.problem.problem import Equalities
from dro_swarm.problem.space import Space

_ACCURACY = 1e-9
_GIVE_UP = 20  # failures in a row after which the fast solver is only tried now and then


class Cut(NamedTuple):
    """A function with its uncertainty held at the values that `point` has."""

    function: Function
    point: Array

    def at(self, x: Array) -> Array:
        return np.concatenate([x, self.point[len(x) :]])

    def value(self, x: Array) -> float:
        return self.function.value(self.at(x))


class ProximalSolver:
    """Minimises |x - anchor|²/2 + weight·u + pull·(u - level)²/2 over x and u.

    u is at least every cut of `cost`, every cut of `constraints` is at most -restriction, the equalities hold, and
    x is in the box. With pull 1 and weight 0 that projects (anchor, level) on the epigraph. With pull 0 it is the
    proximal step of weight·cost, and with no cost a plain projection.

    Warm-started SQP solves it in tens of microseconds. Where that fails, or a function is a black box, cutting
    planes do, and only they can show that the set is empty.
    """

    def __init__(
        self, space: Space, equalities: Equalities, cost: Sequence[Cut], constraints: Sequence[Cut], restriction: float
    ) -> None:
        self._space, self._equalities, self._restriction = space, equalities, restriction
        self._cost, self._constraints = cost, constraints
        cuts = [*cost, *constraints]
        smooth = all(isinstance(cut.function, Formula) for cut in cuts)
        self._fast = _Sequential(space, equalities, cost, constraints, restriction) if smooth else None
        self._domains = [Cut(condition, cut.point) for cut in cuts for condition in domain_conditions(cut.function)]
        self._planes: list[tuple[Array, float]] = []
        self._failures = 0
        self._last = space.centre

    def solve(self, anchor: Array, weight: float = 0.0, pull: float = 0.0, level: float = 0.0) -> Array | None:
        """x followed by u, or None if the set is empty."""
        if not self._cost:
            weight, pull, level = 0.0, 1.0, 0.0
        if self._fast and (self._failures < _GIVE_UP or self._failures % 50 == 0):
            answer = self._fast.solve(anchor, weight, pull, level)
            if answer is not None:
                self._failures = 0
                return answer
        self._failures += 1
        answer = self._by_planes(anchor, weight, pull, level)
        if self._fast and answer is not None:
            self._fast.restart(answer)
        return answer

    def _by_planes(self, anchor: Array, weight: float, pull: float, level: float) -> Array | None:
        space, size = self._space, self._space.size
        answer = np.append(self._last, -np.inf)
        self._add_planes(answer)
        hessian = np.diag([*[1.0] * size, pull])
        for _ in range(60 + 20 * size):
            # In steps from the latest point, so that the solver's tolerance is relative to what is left to do.
            origin = np.append(answer[:-1], answer[-1] if np.isfinite(answer[-1]) else level)
            matrix = np.array([*np.pad(self._equalities.matrix, [(0, 0), (0, 1)]), *(row for row, _ in self._planes)])
            matrix = matrix.reshape(-1, size + 1)
            limit = np.array([*self._equalities.target, *(limit for _, limit in self._planes)]) - matrix @ origin
            floor = -np.inf if pull or any(row[-1] for row, _ in self._planes) else 0.0
            program = Program(
                np.append(origin[:-1] - anchor, weight + pull * (origin[-1] - level)),
                sparse.csc_matrix(matrix),
                limit,
                len(self._equalities),
                np.append(space.lower - origin[:-1], floor),
                np.append(space.upper - origin[:-1], np.inf),
            )
            step = solve_quadratic(program, hessian)
            if step.status != "solved":
                return None if step.status == "infeasible" else origin
            answer = origin + step.point
            answer[:-1] = space.clip(answer[:-1])
            if not self._add_planes(answer):
                break
        self._planes = self._planes[-(10 + 4 * size) :]
        return answer

    def _add_planes(self, answer: Array) -> bool:
        """Cuts off `answer`, and says whether it needed that."""
        x, count = answer[:-1], len(self._planes)
        rows = [(cut, 1.0, 0.0) for cut in self._cost] + [(cut, 0.0, self._restriction) for cut in self._constraints]
        defined = True
        for cut, share, margin in rows + [(cut, 0.0, 1e-9) for cut in self._domains]:
            place = x
            value, slope = cut.function.tangent(cut.at(place))
            for _ in range(40):  # where the function is undefined, a plane from a point on the way there serves
                if np.isfinite(value) and np.isfinite(slope).all():
                    break
                defined, place = False, (place + self._last) / 2
                value, slope = cut.function.tangent(cut.at(place))
            else:
                continue
            excess = value + slope @ (x - place) + margin - (answer[-1] if share else 0.0)
            if excess > _ACCURACY * (abs(value) + margin + np.abs(slope) @ np.abs(x)) / 10:
                scale = max(float(np.abs(slope).max()), share) or 1.0
                self._planes.append((np.append(slope, -share) / scale, (float(slope @ place) - value - margin) / scale))
        if defined:
            self._last = x
        return len(self._planes) > count


class _Sequential:
    """The same program for CasADi's SQP, with a slack variable for each piece of a nonsmooth function."""

    def __init__(
        self, space: Space, equalities: Equalities, cost: Sequence[Cut], constraints: Sequence[Cut], restriction: float
    ) -> None:
        size = self._size = space.size
        x, height, given = ca.SX.sym("x", size), ca.SX.sym("u"), ca.SX.sym("given", size + 3)
        slacks: list[Symbolic] = []
        rows = [ca.mtimes(ca.DM(equalities.matrix), x) - equalities.target] if len(equalities) else []
        for cut, ceiling in [(cut, height) for cut in cost] + [(cut, -restriction) for cut in constraints]:
            point = ca.vertcat(x, ca.DM(cut.point[size:]))
            terms = [[_formula_at(branch, point) for branch in piece] for piece in pieces(cut.function)]
            total = -ceiling
            for piece in terms:
                if len(piece) > 1 and len(terms) > 1:
                    slacks.append(ca.SX.sym("slack"))
                    rows += [branch - slacks[-1] for branch in piece]
                    total = total + slacks[-1]
                elif len(terms) > 1:
                    total = total + piece[0]
            rows += [total] if len(terms) > 1 else [branch + total for branch in terms[0]]
        weight, pull, level = ca.vertsplit(given[size:])
        objective = ca.sumsqr(x - given[:size]) / 2 + weight * height + pull * (height - level) ** 2 / 2
        unknowns, limits = ca.vertcat(x, height, *slacks), ca.vertcat(ca.SX(0, 1), *rows)
        quiet = {"print_header": False, "error_on_fail": False}
        options = quiet | {
            "qpsol": "qrqp",
            "qpsol_options": quiet | {"print_iter": False, "print_info": False, "max_iter": 100 + 3 * limits.numel()},
            **dict.fromkeys(
                ("print_iteration", "print_status", "print_time", "calc_lam_p", "show_eval_warnings"), False
            ),
            "max_iter": 25,
            "max_iter_ls": 0,
            "tol_pr": _ACCURACY,
            "tol_du": _ACCURACY,
        }
        solver = ca.nlpsol("step", "sqpmethod", {"x": unknowns, "p": given, "f": objective, "g": limits}, options)
        self._solver = self._checked(solver, unknowns, given, objective, limits, space, len(equalities))
        self._given = np.zeros(size + 3)
        self._count = unknowns.numel()
        self._state = np.zeros(2 * self._count + limits.numel())
        self._state[:size] = space.centre
        self._result = np.zeros(len(self._state) + 1)
        self._buffer, self._run = self._solver.buffer()
        self._buffer.set_arg(0, self._state.data)
        self._buffer.set_arg(1, self._given.data)
        self._buffer.set_res(0, self._result.data)

    @staticmethod
    def _checked(
        solver: Any,
        unknowns: Symbolic,
        given: Symbolic,
        objective: Symbolic,
        limits: Symbolic,
        space: Space,
        equal: int,
    ) -> Any:
        """One function from a warm start and the data to the next warm start and its error in the KKT conditions."""
        count, rows = unknowns.numel(), limits.numel()
        free = np.full(count - space.size, np.inf)
        lower, upper = np.append(space.lower, -free), np.append(space.upper, free)
        at_bounds, at_rows = ca.SX.sym("at_bounds", count), ca.SX.sym("at_rows", rows)
        slope = ca.gradient(objective, unknowns)
        residual = slope + ca.gradient(ca.dot(at_rows, limits), unknowns)
        stationary = unknowns - ca.fmin(ca.fmax(unknowns - residual, lower), upper)
        complementary = ca.vertcat(limits[:equal, :], ca.fmin(at_rows[equal:, :], -limits[equal:, :]))
        error = ca.sumsqr(ca.vertcat(stationary, complementary)) / (1 + ca.sumsqr(slope) + ca.sumsqr(unknowns))
        check = ca.Function("check", [unknowns, at_bounds, at_rows, given], [error])
        start, data = ca.MX.sym("start", 2 * count + rows), ca.MX.sym("data", given.numel())
        found = solver(
            x0=start[:count],
            lam_x0=start[count : 2 * count],
            lam_g0=start[2 * count :, :],
            p=data,
            lbx=lower,
            ubx=upper,
            lbg=np.where(np.arange(rows) < equal, 0.0, -np.inf),
            ubg=0,
        )
        state = [ca.fmin(ca.fmax(found["x"], lower), upper), found["lam_x"], found["lam_g"]]
        return ca.Function("checked", [start, data], [ca.densify(ca.vertcat(*state, check(*state, data)))])

    def solve(self, anchor: Array, weight: float, pull: float, level: float) -> Array | None:
        self._given[: self._size] = anchor
        self._given[self._size :] = weight, pull, level
        self._result[-1] = np.nan
        self._run()
        if not self._result[-1] <= 1e-16:
            return None
        self._state[:] = self._result[:-1]
        return self._result[: self._size + 1].copy()

    def restart(self, answer: Array) -> None:
        self._state[: self._size + 1] = answer


def _formula_at(function: Function, point: Symbolic) -> Symbolic:
    assert isinstance(function, Formula)
    return ca.substitute(function.expression, function.domain.symbols, point)
