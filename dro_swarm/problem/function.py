"""A scalar function of the decision and the uncertainty: a formula that can be analysed, or a black box."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from dro_swarm.problem.arrays import Array, Compiled, Symbolic
from dro_swarm.problem.graph import Graph
from dro_swarm.problem.space import Space
from dro_swarm.problem.uncertainty import Block


class Domain:
    """Where one agent's functions live: the decision's box times its uncertainty set.

    A *point* is one vector of that product, and `x` is its first `space.size` coordinates.
    """

    def __init__(self, space: Space, blocks: Sequence[Block]) -> None:
        self.space = space
        self.blocks = tuple(blocks)
        self.lower = np.concatenate([space.lower, *(block.lower for block in blocks)])
        self.upper = np.concatenate([space.upper, *(block.upper for block in blocks)])
        self.nominal = np.concatenate([np.empty(0), *(block.centre for block in blocks)])
        self.symbols = ca.SX.sym("z", len(self.lower))
        self.decision_mask = (1 << space.size) - 1

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.symbols)

    def at(self, x: Array) -> Array:
        """The point with decision `x` and the nominal uncertainty."""
        return np.concatenate([x, self.nominal])


def mask_of(blocks: Sequence[Block]) -> int:
    return sum(1 << int(position) for block in blocks for position in block.at)


class Function(ABC):
    """`text` is what the user wrote. `blocks` are the parts of the uncertainty that the function depends on."""

    domain: Domain
    text: str
    blocks: tuple[Block, ...]

    @abstractmethod
    def value(self, point: Array) -> float: ...

    @abstractmethod
    def values(self, points: Array) -> Array: ...

    @abstractmethod
    def gradient(self, point: Array) -> tuple[float, Array]:
        """The value and the gradient in all coordinates. At the tip of a norm the gradient is NaN."""

    @abstractmethod
    def hessian(self, point: Array) -> Array: ...

    def tangent(self, point: Array) -> tuple[float, Array]:
        """A plane in x that lies below the function: its height at `point`, and its slope. NaN where undefined."""
        space = self.domain.space
        value, gradient = self.gradient(point)
        slope = gradient[: space.size]
        if not np.isfinite(value) or np.isfinite(slope).all():
            return value, slope
        # There is no gradient at a tip, but the tangent at any point nearby lies below the function too.
        x = point[: space.size]
        inward = np.where(x > space.centre, -1.0, 1.0) * np.sqrt(np.arange(2, space.size + 2))
        nearby = point.copy()
        nearby[: space.size] = space.clip(x + 1e-12 * inward * (space.upper - space.lower + np.abs(x)))
        value, gradient = self.gradient(nearby)
        slope = gradient[: space.size]
        return value + float(slope @ (x - nearby[: space.size])), slope


class Formula(Function):
    def __init__(self, domain: Domain, expression: Symbolic, text: str) -> None:
        self.domain, self.expression, self.text = domain, expression, text
        self.node = domain.graph.add(expression)
        self.uses = domain.graph.uses[self.node]
        self.blocks = tuple(block for block in domain.blocks if self.uses & mask_of([block]))

    def like(self, expression: Symbolic) -> "Formula":
        """A part of this formula, which messages still call by the whole one's text."""
        return Formula(self.domain, expression, self.text)

    @cached_property
    def _value(self) -> Compiled:
        return Compiled(self.domain.symbols, self.expression)

    @cached_property
    def _gradient(self) -> Compiled:
        return Compiled(self.domain.symbols, self.expression, ca.gradient(self.expression, self.domain.symbols))

    @cached_property
    def _hessian(self) -> Compiled:
        symbols = self.domain.symbols
        # CasADi's own hessian looks for a symmetric colouring, which takes cubic time where there is none.
        return Compiled(symbols, ca.jacobian(ca.gradient(self.expression, symbols), symbols))

    def value(self, point: Array) -> float:
        return float(self._value(point)[0])

    def values(self, points: Array) -> Array:
        return self._value.each(points)[:, 0]

    def gradient(self, point: Array) -> tuple[float, Array]:
        output = self._gradient(point)
        return float(output[0]), output[1:]

    def hessian(self, point: Array) -> Array:
        return self._hessian(point).reshape(len(point), len(point))


class BlackBox(Function):
    """A Python function that can only be called. Its derivatives are finite differences."""

    def __init__(self, domain: Domain, call: Callable[[Array], float], blocks: Sequence[Block], text: str) -> None:
        self.domain, self.text, self.blocks = domain, text, tuple(blocks)
        self._call = call
        self._used = [*range(domain.space.size), *(int(position) for block in blocks for position in block.at)]

    def value(self, point: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                return self._call(point)
        except (ValueError, ArithmeticError):  # how Python says that a function is undefined here
            return np.nan

    def values(self, points: Array) -> Array:
        return np.array([self.value(point) for point in points])

    def gradient(self, point: Array) -> tuple[float, Array]:
        return self.value(point), self._differences(self.value, point, 1e-6, np.zeros(len(point)))

    def hessian(self, point: Array) -> Array:
        rows = self._differences(lambda near: self.gradient(near)[1], point, 1e-4, np.zeros((len(point), len(point))))
        return (rows + rows.T) / 2

    def _differences(self, call: Callable[[Array], Array | float], point: Array, step: float, into: Array) -> Array:
        lower, upper = self.domain.lower, self.domain.upper
        for position in self._used:
            reach = step * max(abs(point[position]), min(1.0, upper[position] - lower[position]))
            before, after = point.copy(), point.copy()
            before[position] = max(point[position] - reach, lower[position])
            after[position] = min(point[position] + reach, upper[position])
            if after[position] > before[position]:
                into[position] = (call(after) - call(before)) / (after[position] - before[position])
        return into
