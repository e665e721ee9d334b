"""Proves in rational arithmetic which coordinates a set's affine rows leave no freedom.

If y >= 0 and y·g(z) + v·h(z) is 0 for every z, then each row of g(z) <= 0 with y > 0 is 0 wherever h(z) = 0 holds too.
Phase I gives y nearly, and elimination makes it exact. Gauss-Jordan elimination of all those equalities then leaves a
row of its own for each coordinate that they determine.
"""

from fractions import Fraction

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.convex_sets import settings
from dro_swarm.problem.convex_sets.lifting import Lifting
from dro_swarm.problem.expressions.nodes import (
    Expression,
    Known,
    Pick,
    Product,
    Stack,
    Symbols,
    below,
    element,
    name_of,
)

as_fractions = np.vectorize(Fraction, otypes=[object])


def _exact_rows(root: Expression, size: int) -> np.ndarray | None:
    """Returns the coefficients of an affine expression, with the constant last, or None if a constant was rounded."""
    found: dict[Expression, np.ndarray] = {}
    for node in below([root]):
        name, parts = name_of(node), [found[each] for each in node.arguments]
        known = node.known if isinstance(node, Product) else node
        if isinstance(known, Known) and not (np.array_equal(*known.range) and np.isfinite(known.values).all()):
            return None
        if isinstance(node, Known):
            rows = np.column_stack([np.zeros((node.size, size), dtype=object), as_fractions(node.values)])
        elif isinstance(node, Symbols):
            rows = np.eye(size + 1, dtype=object)[node.at]
        elif isinstance(node, Pick | Stack):
            rows = parts[0][node.at] if isinstance(node, Pick) else np.vstack(parts)
        elif isinstance(node, Product):
            rows = np.array([as_fractions(row[row != 0]) @ parts[0][row != 0] for row in node.matrix])
        elif name == "sum":
            rows = parts[0].reshape(node.size, -1, size + 1).sum(axis=1)
        elif name in ("+", "-", "negate"):
            rows = -parts[0] if name == "negate" else parts[0] + parts[1] * (1 if name == "+" else -1)
        elif name == "*" and not node.arguments[0].uses:
            rows = parts[0][:, -1:] * parts[1]
        elif name in ("*", "/") and not node.arguments[1].uses:
            rows = parts[0] * parts[1][:, -1:] if name == "*" else parts[0] / as_fractions(parts[1][:, -1:])
        else:
            return None
        found[node] = rows
    return found[root]


def _row_echelon(matrix: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Returns the rows of the reduced row echelon form that are not 0, and their pivot columns."""
    rows, pivots = as_fractions(matrix), list[int]()
    for column in range(rows.shape[1]):
        if len(candidates := np.flatnonzero(rows[len(pivots) :, column])):
            first, chosen = len(pivots), len(pivots) + candidates[0]
            rows[[first, chosen]] = rows[[chosen, first]]
            used, others = np.flatnonzero(rows[first]), np.setdiff1d(np.flatnonzero(rows[:, column]), first)
            rows[first, used] /= rows[first, column]
            rows[np.ix_(others, used)] -= np.outer(rows[others, column], rows[first, used])
            pivots.append(column)
    return rows[: len(pivots)], pivots


def _implicit_equalities(equalities: np.ndarray, inequalities: np.ndarray, multipliers: Array) -> np.ndarray:
    order = np.argsort(-multipliers * np.abs(inequalities).max(axis=1, initial=0).astype(float))
    reduced, pivots = _row_echelon(np.vstack([equalities, inequalities[order]]).T)
    exact = as_fractions(np.r_[np.zeros(len(equalities)), multipliers[order]])
    exact[pivots] = 0
    exact[pivots] = -reduced @ exact  # the largest multipliers take the correction
    signed = exact[len(equalities) :]
    return np.asarray(inequalities[order][(signed > 0) & (signed >= 0).all()])


def fixed_values(lifting: Lifting, equalities: Expression | None, multipliers: Array) -> dict[int, float]:
    """Returns the coordinates that can have only one value, if a float holds it. The multipliers are phase I's."""
    fixed = np.flatnonzero(lifting.lower == lifting.upper)
    zeros = [Symbols(np.array([at])) - lifting.lower[at] for at in fixed]
    zeros += [element(equalities, at) for at in range(equalities.size)] if equalities else []
    tight = np.flatnonzero(multipliers).tolist()

    def table(nodes: list[Expression]) -> tuple[np.ndarray, list[bool]]:
        rows = [_exact_rows(node, lifting.size) for node in nodes]
        exact = [row[0] for row in rows if row is not None]
        return np.array(exact, dtype=object).reshape(-1, lifting.size + 1), [row is not None for row in rows]

    (known, _), (candidates, is_exact) = table(zeros), table([lifting.row(at) for at in tight])
    if np.count_nonzero(known) + np.count_nonzero(candidates) > settings.MAX_RATIONAL_TERMS:
        return {}
    implicit = _implicit_equalities(known, candidates, multipliers[tight][is_exact])
    reduced, pivots = _row_echelon(np.vstack([known, implicit]))
    if reduced.shape[1] - 1 in pivots:  # the rows say that 0 = 1: they can only be met to round-off
        return {}
    alone = {at: -row[-1] for at, row in zip(pivots, reduced, strict=True) if np.count_nonzero(row[:-1]) == 1}
    return {at: float(value) for at, value in alone.items() if float(value) == value}
