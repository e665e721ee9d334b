"""Gives a parsed expression its meaning: numbers where all is known, CasADi symbols where not."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from dro_swarm import limits
from dro_swarm.errors import ScenarioError, did_you_mean, quote
from dro_swarm.problem.arrays import Array, Symbolic
from dro_swarm.problem.budget import KNOWN, budget, spend
from dro_swarm.problem.syntax import Node


@dataclass(frozen=True)
class Value:
    """A number, vector or matrix. `flat` holds its elements row by row, as an array or as a column of symbols."""

    flat: Any
    shape: tuple[int, ...]

    @staticmethod
    def of(numbers: Any) -> "Value":
        array = np.asarray(numbers, dtype=float)
        return Value(array.ravel(), array.shape)

    @staticmethod
    def stack(items: Sequence["Value"], text: str) -> "Value":
        if len({item.shape for item in items}) > 1 or len(items[0].shape) > 1:
            raise ScenarioError(f"{quote(text)} must hold numbers, or vectors of one size")
        shape = (len(items), *items[0].shape)
        known = all(item.known for item in items)
        spend(math.prod(shape) * (KNOWN if known else 1), text)
        if known:
            return Value(np.concatenate([item.flat for item in items]), shape)
        return Value(ca.vertcat(*(item.symbolic for item in items)), shape)

    @property
    def known(self) -> bool:
        return isinstance(self.flat, np.ndarray)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def array(self) -> Array:
        numbers: Array = self.flat.reshape(self.shape)
        return numbers

    @property
    def symbolic(self) -> Symbolic:
        if not self.known:
            return self.flat
        return ca.SX(float(self.flat[0])) if self.size == 1 else ca.SX(ca.DM(self.flat.tolist()))

    def repeated(self, rows: int) -> "Value":
        """A vector as every row of a matrix."""
        return Value(np.tile(self.flat, rows) if self.known else ca.repmat(self.flat, rows, 1), (rows, *self.shape))

    def describe(self) -> str:
        if len(self.shape) == 2:
            return f"a {self.shape[0]} by {self.shape[1]} matrix"
        return f"a vector of {self.size}" if self.shape else "a number"


_CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf}
_ELEMENTWISE: dict[str, tuple[Callable[..., Any], Callable[..., Any] | None]] = {
    "+": (operator.add, operator.add),
    "-": (operator.sub, operator.sub),
    "*": (operator.mul, operator.mul),
    "/": (operator.truediv, operator.truediv),
    "**": (operator.pow, operator.pow),
    "%": (operator.mod, None),
    "//": (operator.floordiv, None),
    "negate": (operator.neg, operator.neg),
    "max": (np.maximum, ca.fmax),
    "min": (np.minimum, ca.fmin),
    "abs": (np.abs, ca.fabs),
    **{name: (getattr(np, name), getattr(ca, name)) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
}
_ARGUMENTS = dict.fromkeys(("sin", "cos", "tan", "exp", "log", "sqrt", "abs", "sum", "sumsq"), (1, 1)) | {
    "max": (1, limits.EXPRESSION_LENGTH),
    "min": (1, limits.EXPRESSION_LENGTH),
    "dot": (2, 2),
    "norm": (1, 2),
}


def evaluate(node: Node, names: Mapping[str, Value]) -> Value:
    with np.errstate(all="ignore"), budget():
        return _Evaluator(names).value(node)


def difference(left: Value, right: Value, node: Node) -> Value:
    with np.errstate(all="ignore"):
        return _Evaluator({}).apply("-", node, left, right)


class _Evaluator:
    def __init__(self, names: Mapping[str, Value]) -> None:
        self.names = names

    def value(self, node: Node) -> Value:
        if node.kind == "compare":
            raise ScenarioError(f"{quote(node.text)} is a comparison, but a value belongs here")
        if node.kind == "keyword":
            raise ScenarioError(f"{quote(node.text)}: the only named argument is p, of norm")
        spend(1, node.text)
        result: Value = getattr(self, f"_{node.kind}")(node)
        if result.known and node.kind not in ("number", "name") and np.isnan(result.flat).any():
            raise ScenarioError(f"{quote(node.text)} is not a number (NaN)")
        return result

    def spend(self, operations: float, known: bool, node: Node) -> None:
        spend(operations * (KNOWN if known else 1), node.text)

    def apply(self, name: str, node: Node, *operands: Value) -> Value:
        shapes = {operand.shape for operand in operands if operand.size > 1}
        if len(shapes) > 1:
            vector, matrix = sorted(shapes, key=len)
            if vector == matrix[1:]:
                self.spend(math.prod(matrix), all(operand.known for operand in operands), node)
                return self.apply(name, node, *(e.repeated(matrix[0]) if e.shape == vector else e for e in operands))
            sizes = " and ".join(operand.describe() for operand in operands)
            raise ScenarioError(f"the sizes do not match in {quote(node.text)}: {sizes}")
        shape = shapes.pop() if shapes else max(operand.shape for operand in operands)
        numeric, symbolic = _ELEMENTWISE[name]
        known = all(operand.known for operand in operands)
        self.spend(math.prod(shape), known, node)
        if known:
            return Value(numeric(*(operand.flat for operand in operands)), shape)
        if symbolic is None:
            raise ScenarioError(f"{name} takes known numbers only, in {quote(node.text)}")
        if name == "/" and operands[1].known and not operands[1].flat.all():
            raise ScenarioError(f"{quote(node.text)} divides by zero")
        return Value(symbolic(*(operand.symbolic for operand in operands)), shape)

    def _number(self, node: Node) -> Value:
        return Value.of(float(node.text))

    def _name(self, node: Node) -> Value:
        if node.text in self.names:
            return self.names[node.text]
        if node.text in _CONSTANTS:
            return Value.of(_CONSTANTS[node.text])
        if node.text in _ARGUMENTS:
            raise ScenarioError(f"{node.text} is a function; write {node.text}(…)")
        if node.text.lower() in ("nan", "infinity"):
            raise ScenarioError(f"{quote(node.text)} is not a finite number (NaN or infinite)")
        raise ScenarioError(f"unknown name {quote(node.text)}{did_you_mean(node.text, self.names)}")

    def _negate(self, node: Node) -> Value:
        return self.apply("negate", node, self.value(node.children[0]))

    def _power(self, node: Node) -> Value:
        base, exponent = (self.value(child) for child in node.children)
        if exponent.known and np.abs(exponent.flat).max() > limits.POWER:
            raise ScenarioError(f"the power in {quote(node.text)} is above the limit of {limits.POWER:,}")
        return self.apply("**", node, base, exponent)

    def _chain(self, node: Node) -> Value:
        result = self.value(node.children[0])
        for sign, child in zip(node.operators, node.children[1:], strict=True):
            operand = self.value(child)
            result = self.matmul(node, result, operand) if sign == "@" else self.apply(sign, node, result, operand)
        return result

    def matmul(self, node: Node, left: Value, right: Value) -> Value:
        if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
            raise ScenarioError(f"cannot multiply {left.describe()} by {right.describe()} in {quote(node.text)}")
        inner, shape = right.shape[0], left.shape[:-1] + right.shape[1:]
        known = left.known and right.known
        self.spend(math.prod(shape) * (1 + inner / 50 if known else inner), known, node)
        if known:
            return Value.of(left.array @ right.array)
        # CasADi stores by column, so these are the transposes, and so is their product.
        transposed = ca.mtimes(ca.reshape(right.symbolic, -1, inner), ca.reshape(left.symbolic, inner, -1))
        return Value(ca.vec(transposed), shape)

    def _list(self, node: Node) -> Value:
        return Value.stack([self.value(child) for child in node.children], node.text)

    def _index(self, node: Node) -> Value:
        whole = self.value(node.children[0])
        subscripts = tuple(self.subscript(child) for child in node.children[1:])
        try:
            chosen = (whole.array if whole.known else np.arange(whole.size).reshape(whole.shape))[subscripts]
        except (IndexError, ValueError):
            chosen = np.empty(0, dtype=int)
        if not chosen.size:
            what = f"{quote(node.children[0].text)} is {whole.describe()}"
            raise ScenarioError(f"{quote(node.text)} is out of range: {what}, and indices start at 0")
        self.spend(chosen.size, True, node)
        return Value.of(chosen) if whole.known else Value(whole.flat[chosen.ravel().tolist()], chosen.shape)

    def subscript(self, node: Node) -> Any:
        if node.kind == "blank":
            return None
        if node.kind == "slice":
            return slice(*(self.subscript(child) for child in node.children))
        index = self.value(node)
        if not index.known or index.shape or not float(index.flat[0]).is_integer():
            raise ScenarioError(f"the index {quote(node.text)} must be a known whole number")
        return int(np.clip(index.flat[0], -1e15, 1e15))

    def _call(self, node: Node) -> Value:
        name, children = node.operators[0], list(node.children)
        if name in self.names:
            raise ScenarioError(f"{quote(name)} is a value in this scenario, so {quote(node.text)} cannot call it")
        if name not in _ARGUMENTS:
            raise ScenarioError(f"unknown function {quote(name)}{did_you_mean(name, _ARGUMENTS)}")
        least, most = _ARGUMENTS[name]
        if not least <= len(children) <= most:
            raise ScenarioError(f"{name} cannot take {len(children)} argument(s), in {quote(node.text)}")
        if name == "norm" and len(children) == 2 and children[1].kind == "keyword" and children[1].operators == ("p",):
            children[1] = children[1].children[0]
        values = [self.value(child) for child in children]
        if name == "dot":
            if not values[0].shape and not values[1].shape:
                return self.apply("*", node, *values)
            return self.matmul(node, *values)
        if name == "norm":
            return self.norm(node, *values)
        if name in ("max", "min") and len(values) > 1:
            return reduce(lambda left, right: self.apply(name, node, left, right), values)
        if name in ("max", "min", "sum", "sumsq"):
            return self.total(name, node, values[0])
        return self.apply(name, node, values[0])

    def total(self, name: str, node: Node, whole: Value) -> Value:
        self.spend(whole.size, whole.known, node)
        if name == "sumsq":
            return self.total("sum", node, self.apply("*", node, whole, whole))
        if whole.known:
            return Value.of(getattr(np, name)(whole.flat))
        if name == "sum":
            return Value(ca.sum1(whole.flat), ())
        return Value(reduce(ca.fmax if name == "max" else ca.fmin, ca.vertsplit(whole.flat)), ())

    def norm(self, node: Node, vector: Value, order: Value | None = None) -> Value:
        if order is not None and (not order.known or order.shape or order.flat[0] < 1):
            raise ScenarioError(f"p must be a known number, at least 1, in {quote(node.text)}")
        if len(vector.shape) > 1:
            raise ScenarioError(f"norm takes a vector, not {vector.describe()}, in {quote(node.text)}")
        power = 2.0 if order is None else float(order.flat[0])
        if power == 2 and vector.size > 1:
            return self.apply("sqrt", node, self.total("sumsq", node, vector))
        sizes = self.apply("abs", node, vector)
        if power in (1, math.inf) or vector.size == 1:
            return self.total("sum" if power == 1 else "max", node, sizes)
        if power > limits.POWER:
            raise ScenarioError(f"p in {quote(node.text)} is above the limit of {limits.POWER:,}; use inf")
        powers = self.total("sum", node, self.apply("**", node, sizes, Value.of(power)))
        return self.apply("**", node, powers, Value.of(1 / power))
