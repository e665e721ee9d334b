"""A CasADi expression as a plain table of scalar operations, for analysis and interval arithmetic."""

import math
from collections.abc import Iterable

import casadi as ca

from dro_swarm.problem.arrays import Symbolic

_NAMES = {code: name[3:].lower() for name, code in vars(ca).items() if name.startswith("OP_")}
KINKS = ("fabs", "fmax", "fmin")


class Graph:
    """Each node is a row number, and its arguments are earlier rows. The first rows are the symbols, in order."""

    def __init__(self, symbols: Symbolic) -> None:
        self.expressions: list[Symbolic] = list(ca.vertsplit(symbols))
        self.inputs = len(self.expressions)
        self.operations = ["input"] * self.inputs
        self.arguments: list[tuple[int, ...]] = [()] * self.inputs
        self.uses = [1 << position for position in range(self.inputs)]  # a bit for each symbol below the node
        self.constants: dict[int, float] = {}
        self._rows = {symbol.element_hash(): row for row, symbol in enumerate(self.expressions)}

    def add(self, expression: Symbolic) -> int:
        """The node of a scalar expression."""
        expression = ca.densify(expression)
        root = expression.element_hash()
        stack: list[tuple[Symbolic, int, list[int] | None]] = [(expression, root, None)]
        while stack:
            current, key, children = stack.pop()
            if key in self._rows:
                continue
            if children is None:
                below = [current.dep(position) for position in range(current.n_dep())]
                keys = [child.element_hash() for child in below]
                stack.append((current, key, keys))
                stack.extend((child, child_key, None) for child, child_key in zip(below, keys, strict=True))
            else:
                self._append(current, key, tuple(self._rows[child] for child in children))
        return self._rows[root]

    def _append(self, expression: Symbolic, key: int, arguments: tuple[int, ...]) -> None:
        row = self._rows[key] = len(self.operations)
        operation = _NAMES[expression.op()]
        if operation == "const":
            self.constants[row] = float(expression)
        if operation == "pow" and arguments[1] in self.constants:
            operation = "constpow"
        uses = 0
        for argument in arguments:
            uses |= self.uses[argument]
        self.expressions.append(expression)  # also keeps the hash, which is an address, from being reused
        self.operations.append(operation)
        self.arguments.append(arguments)
        self.uses.append(uses)

    def below(self, roots: Iterable[int]) -> list[int]:
        """The roots and all that they are made of, arguments first."""
        seen = set(roots)
        stack = list(seen)
        while stack:
            for argument in self.arguments[stack.pop()]:
                if argument not in seen:
                    seen.add(argument)
                    stack.append(argument)
        return sorted(seen)

    def degree(self, root: int, mask: int) -> float:
        """The degree as a polynomial in the symbols of `mask`; infinite if it is none."""
        degrees: dict[int, float] = {}
        for node in self.below([root]):
            operation, arguments = self.operations[node], self.arguments[node]
            if not self.uses[node] & mask:
                degrees[node] = 0
            elif operation == "input":
                degrees[node] = 1
            elif operation in ("add", "sub", "neg", "twice"):
                degrees[node] = max(degrees[argument] for argument in arguments)
            elif operation in ("mul", "sq"):
                degrees[node] = degrees[arguments[0]] + degrees[arguments[-1]]
            elif operation == "div" and not degrees[arguments[1]]:
                degrees[node] = degrees[arguments[0]]
            else:
                degrees[node] = math.inf
        return degrees[root]

    def summands(self, root: int) -> list[tuple[float, int]]:
        """The node as a weighted sum of nodes that are no sums. The weights are rounded."""
        weights = {root: 1.0}
        found = []
        for node in reversed(self.below([root])):
            weight = weights.get(node, 0.0)
            if not weight:
                continue
            factors = self.linear(node)
            if not factors:
                found.append((weight, node))
            for factor, argument in factors:
                weights[argument] = weights.get(argument, 0.0) + weight * factor
        return found[::-1]

    def linear(self, node: int) -> list[tuple[float, int]]:
        """The node as constant multiples of its arguments, or nothing if it is no such sum."""
        operation, arguments = self.operations[node], self.arguments[node]
        if operation in ("add", "sub"):
            return [(1.0, arguments[0]), (1.0 if operation == "add" else -1.0, arguments[1])]
        if operation in ("neg", "twice"):
            return [(-1.0 if operation == "neg" else 2.0, arguments[0])]
        if operation == "mul" and arguments[0] in self.constants:
            return [(self.constants[arguments[0]], arguments[1])]
        if operation == "mul" and arguments[1] in self.constants:
            return [(self.constants[arguments[1]], arguments[0])]
        if operation == "div" and self.constants.get(arguments[1]):
            return [(1 / self.constants[arguments[1]], arguments[0])]
        return []

    def total(self, summands: Iterable[tuple[float, int]]) -> Symbolic:
        result = ca.SX(0)
        for weight, node in summands:
            result = result + weight * self.expressions[node]
        return result

    def branches(self, weight: float, node: int) -> list[Symbolic]:
        """Expressions whose maximum is `weight` times the node: several for a maximum or an absolute value."""
        found: list[Symbolic] = []
        stack = [(weight, node)]
        while stack:
            factor, current = stack.pop()
            operation, arguments = self.operations[current], self.arguments[current]
            if operation == ("fmax" if factor > 0 else "fmin"):
                stack += [(factor, arguments[1]), (factor, arguments[0])]
            elif operation == "fabs" and factor > 0 and len(found) + len(stack) < 4096:
                stack += [(-factor, arguments[0]), (factor, arguments[0])]
            else:
                found.append(factor * self.expressions[current])
            if len(found) > 4096:  # shared nodes can unfold exponentially
                return [weight * self.expressions[node]]
        return found
