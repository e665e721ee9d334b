"""One agent's side of the search: its own variables, slacks and multipliers, and its terms of each exchange."""

import numpy as np

from dro_swarm.methods.interior_point.coupling import LARGEST, SHARED, SPAN, VALUE, Coupling, Label, Totals
from dro_swarm.methods.interior_point.form.program import Kind, Program
from dro_swarm.methods.interior_point.newton.centre import FIRST_SLACK, Centre
from dro_swarm.methods.interior_point.newton.cones import Scaling
from dro_swarm.methods.interior_point.newton.planes import planes
from dro_swarm.methods.interior_point.newton.system import Linearisation, Sides, Steps, Structure, System, products
from dro_swarm.methods.interior_point.terms import Choice, Prediction, Survey
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import Formula
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space

_LEAST_RESET = 0.3  # of a slack: a curved row's own value takes its place unless that is smaller still
_BACKTRACK, _MOST_BACKTRACKS = 0.6, 60
_TINY = 1e-300
_BEND_ALLOWED = 0.75  # of what Newton's model would double: more than a quadratic's half


class Share:
    def __init__(self, problem: LocalProblem, box: Space) -> None:
        self._problem, self._box, self._program = problem, box, Program(problem, box)
        self._structure, self._point = Structure(self._program), self._program.start.copy()
        self._slacks = self._multipliers = np.empty(0)
        self._margins = np.zeros(len(self._program.kinds))
        self._first = [np.empty(0)] * 3  # the point, slacks and multipliers of a cold start

    @property
    def x(self) -> Array:
        return self._box.clip(self._point[: self._box.size])

    def introduction(self) -> Coupling:
        problem, program, structure = self._problem, self._program, self._structure
        shared = structure.shared_size
        values, slopes = program.linearised(self._point)
        room = self._room()
        spans = structure.summed(np.abs(slopes), room)
        bend = structure.diagonal(program.curvature(self._point, 1.0 * (program.kinds == Kind.COST))) @ room**2
        matrix = structure.jacobian(slopes)[structure.coupled].toarray()
        table = np.zeros((len(matrix), SHARED + shared))
        table[:, VALUE], table[:, SPAN] = values[structure.coupled], spans[structure.coupled]
        table[:, LARGEST], table[:, SHARED:] = np.abs(matrix[:, shared:]).max(axis=1, initial=0.0), matrix[:, :shared]
        tables = np.split(table, np.cumsum([*program.labels.values()], dtype=int))
        labels = {name: Label(problem.senses[name], own) for name, own in zip(program.labels, tables, strict=False)}
        is_black_box = not all(isinstance(function, Formula) for function in problem.functions)
        counts = not program.is_affine, problem.convexity == "assumed", is_black_box
        return Coupling(Totals(spans[0] + abs(bend), structure.cones.pairs, *counts), labels, shared)

    def begin(self, centre: Centre) -> None:
        structure = self._structure
        self._rows = np.array([row for name in self._program.labels for row in centre.coupling.rows[name]], np.intp)
        self._places = np.concatenate(
            [np.flatnonzero(structure.free[: structure.shared_size]), structure.shared_size + self._rows]
        )
        self._open_new_rows(centre)

    def _room(self) -> Array:
        room = np.minimum(self._point - self._program.lower, self._program.upper - self._point)
        return np.where(np.isfinite(room), room, 1.0)

    def _open_new_rows(self, centre: Centre, level: int | None = None, excess: float = 0.0) -> None:
        """They start on the central path: cold, or for cuts under a `level` with slacks as wide as their `excess`."""
        structure, cones, old = self._structure, self._structure.cones, len(self._slacks)
        values, slopes = self._program.linearised(self._point)
        room = self._room()
        room[: self._box.size] = self._box.upper / 2 - self._box.lower / 2
        spans = structure.summed(np.abs(slopes), room)
        wide = np.where(spans > 0, FIRST_SLACK * spans, 1.0)
        slacks = cold = cones.inside(values, np.where(structure.is_bound, _TINY, wide))
        if level is not None:
            cuts = structure.slopes_at.rows[structure.slopes_at.columns == level]
            least = excess * wide / wide[cuts].max()  # the rows of their hidden variables have other units
            least[cuts] = excess
            slacks = cones.inside(values, np.where(structure.is_bound, _TINY, least))
        first = self._point, cold, centre.first_barrier * cones.inverse(cold)
        self._first = [np.concatenate([had, new[len(had) :]]) for had, new in zip(self._first, first, strict=True)]
        self._slacks = np.concatenate([self._slacks, slacks[old:]])
        self._multipliers = np.concatenate([self._multipliers, centre.barrier * cones.inverse(slacks)[old:]])

    def restrict(self, margins: Array) -> None:
        """Keeps the steps so far inside the rows, as in Fu and Wu's restriction. The floor takes no notice of it."""
        own, coupled = np.split(margins, [len(self._program.constraint_rows)])
        self._margins[self._program.constraint_rows], self._margins[self._structure.coupled] = own, coupled[self._rows]

    def survey(self, centre: Centre, hints: list[Array] | None, careful: bool, damping: float) -> Survey:
        """Without `hints` it adds no cuts. If `careful`, the planes allow for all rounding, and so prove something.

        `damping` holds each variable back, as a share of the forces on it over its width.
        """
        program, size, stakes = self._program, len(centre.unknowns), list[float]()
        self._point[: program.shared_size] = centre.x
        self._point = np.clip(self._point, program.lower, program.upper)
        self._multipliers[0], self._multipliers[self._structure.coupled] = 1.0, centre.prices[self._rows]
        values, slopes = program.linearised(self._point)
        # Before any new cut, whose first multiplier is only a guess.
        floors = planes(program, self._structure, self._point, (values, slopes), self._multipliers, careful)
        for level, excess, violation in () if hints is None else program.add_cuts(self._point, hints):
            prices = self._structure.pulled(np.maximum(-slopes, 0.0), self._multipliers * ~self._structure.is_bound)
            stakes.append(prices[level] * violation)
            self._structure, self._point = Structure(program), program.start.copy()
            self._open_new_rows(centre, level, excess)
            values, slopes = program.linearised(self._point)
        structure, slacks, multipliers = self._structure, self._slacks, self._multipliers
        values[: len(self._margins)] += self._margins
        here = self._here = Linearisation(self._point, values, slopes, program.curvature(self._point, multipliers))
        if not program.is_affine:
            reset = (program.kinds == Kind.LIMIT) & (-here.values > _LEAST_RESET * slacks)
            slacks[reset] = -here.values[reset]
        complement, sides, rows = np.zeros((size, size)), np.zeros((size, 3)), np.zeros(len(centre.prices))
        rows[self._rows] = here.values[structure.coupled]
        forces = structure.pulled(np.abs(here.slopes), np.abs(multipliers))
        if is_sound := self._factor(centre, damping * forces):
            complement[np.ix_(self._places, self._places)] = self._system.elimination.complement
            sides[self._places] = self._system.reduced(self._sides)
        return Survey(
            complement[centre.upper_triangle],
            sides,
            rows,
            here.values[0],
            float(slacks @ multipliers),
            structure.cones.pairs,
            len(stakes),
            float(slacks @ self._first[2] + multipliers @ self._first[1]),
            np.array([forces, structure.diagonal(here.curvature)])[:, : structure.shared_size],
            *floors,
            least_stake=-max(stakes, default=0.0),
            least_soundness=float(is_sound and np.isfinite(complement).all() and np.isfinite(sides).all()),
        )

    def _factor(self, centre: Centre, drag: Array) -> bool:
        structure, here, slacks, multipliers = self._structure, self._here, self._slacks, self._multipliers
        self._scaling = Scaling(structure.cones, slacks, multipliers)
        damping = np.where(structure.free, drag / structure.widths, 0.0)
        self._sides = Sides(
            structure.pulled(here.slopes, multipliers)[:, None] * [1.0, 0.0, 0.0],
            (here.values + slacks)[:, None] * [0.0, 0.0, 1.0],
            structure.cones.aims(slacks, multipliers, centre.barrier),
        )
        try:
            self._system = System(structure, here, self._scaling, centre.stiffness, damping)
        except RuntimeError:  # how SuperLU says that the matrix is singular
            return False
        return all(np.isfinite(part).all() for part in here)

    def predict(self, centre: Centre) -> Prediction:
        steps = self._steps = self._system.steps(self._sides, centre.directions[self._places])
        first = steps.mixed(centre.mixtures)
        lengths = self._longest(first)
        aims = self._scaling.correction(first.slacks[:, 0], first.multipliers[:, 0])
        self._correction = Sides(np.zeros((len(self._point), 1)), np.zeros((len(aims), 1)), aims[:, None])
        sides = np.zeros((len(centre.unknowns), 1))
        sides[self._places] = self._system.reduced(self._correction)
        return Prediction(products(self._slacks, self._multipliers, first), sides, lengths)

    def choose(self, centre: Centre) -> Choice:
        correction = self._system.steps(self._correction, centre.directions[self._places, 3:])
        steps = self._steps = self._steps.beside(correction).mixed(centre.mixtures)
        lengths = self._longest(steps)
        if not self._program.is_affine:
            for at, step in enumerate(steps.point.T):
                lengths[0, at] = self._trusted(step, min(lengths[0, at], centre.lengths[0, at]), centre.barrier)
        return Choice(products(self._slacks, self._multipliers, steps), lengths)

    def move(self, centre: Centre) -> None:
        at, primal, dual, _ = centre.move
        self._point = self._point + primal * self._steps.point[:, at]
        self._slacks = self._slacks + primal * self._steps.slacks[:, at]
        self._multipliers = self._multipliers + dual * self._steps.multipliers[:, at]

    def retreat(self, centre: Centre) -> None:
        self._point = self._point + centre.retreat * (self._first[0] - self._point)
        now = self._slacks, self._multipliers
        self._slacks, self._multipliers = centre.blended(self._structure.cones, now, (self._first[1], self._first[2]))

    def _longest(self, steps: Steps) -> Array:
        cones = self._structure.cones
        return np.array(
            [cones.longest_steps(self._slacks, steps.slacks), cones.longest_steps(self._multipliers, steps.multipliers)]
        )

    def _bends(self, step: Array) -> Array:
        """How far each row rises above its tangent in this step, beyond rounding."""
        here, structure = self._here, self._structure
        values = self._program.linearised(self._point + step)[0]
        values[: len(self._margins)] += self._margins
        noise = np.abs(here.values) + structure.summed(np.abs(here.slopes), np.abs(self._point) + np.abs(step))
        return np.maximum(values - here.values - structure.summed(here.slopes, step) - 1e-14 * noise, 0.0)

    def _trusted(self, step: Array, longest: float, barrier: float) -> float:
        """The longest step along which the Lagrangian bends no more than its Hessian foretold, or than matters."""
        rows, columns = self._structure.curvature_at
        foretold = _BEND_ALLOWED * float(self._here.curvature @ (step[rows] * step[columns]))
        allowed = abs(foretold) + barrier * max(1, self._structure.cones.pairs)
        length = min(1.0, 0.99 * longest)
        for tries in range(_MOST_BACKTRACKS):
            if np.abs(self._multipliers) @ self._bends(length * step) <= length * allowed:
                return length if tries else longest
            length *= _BACKTRACK
        return 0.0
