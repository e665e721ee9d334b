"""Guesses the size of variables whose box is open, or too wide to say anything of it.

Where a·xⱼ + b is a constraint or the argument of a function, something happens near |xⱼ| = |b/a|. A variable that meets
no constant takes its size from the variables beside it in a row. The guess follows a change of units.
"""

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.expressions.derivatives import degrees
from dro_swarm.problem.expressions.nodes import Call, Expression, Known, held, stack
from dro_swarm.problem.expressions.sparse import sparse_affine
from dro_swarm.problem.function import Formula, mask_of
from dro_swarm.problem.space import Space
from dro_swarm.worst_case.auditor import Auditor

_PASSES = 8  # each takes sizes one row further
_ROUND_OFF = 1e-10  # a smaller size comes from a constant that stands for 0
_TINY = 1e-13  # so does a coefficient below this share of the largest, both in its row and of its variable
_VOID = 1e60  # a larger constant stands for an infinite limit


def variable_sizes(auditor: Auditor, box: Space) -> Array:
    """Returns how far each variable is expected to be from the box's point nearest 0, or 0 where nothing says."""
    origin, wide = box.clip(np.zeros(box.size)), auditor.problem.space.wide
    (rows, columns, entries), values = sparse_affine(stack([Known(0.0), *_affine_parts(auditor)]), origin)
    sizes, entries = np.where(wide, 0.0, box.upper - box.lower), np.abs(entries)
    is_real = (entries > _TINY * _largest(entries, rows)) | (entries > _TINY * _largest(entries, columns))
    magnitudes = np.where(np.abs(values) < _VOID, np.abs(values), 0.0)
    for at in range(_PASSES):
        unknown = (wide & (sizes == 0))[columns] & is_real
        others = np.bincount(rows, entries * sizes[columns], len(values)) if at else 0.0
        np.maximum.at(sizes, columns[unknown], ((magnitudes + others)[rows] / entries)[unknown])
        sizes[wide & (sizes < _ROUND_OFF)] = 0.0
    return sizes


def _largest(entries: Array, groups: Indices) -> Array:
    """Returns for each entry the largest of its group."""
    largest = np.zeros(groups.max(initial=0) + 1)
    np.maximum.at(largest, groups, entries)
    return largest[groups]


def _affine_parts(auditor: Auditor) -> list[Expression]:
    """Returns the largest affine parts of all formulas, at the nominal uncertainty, but for a whole affine cost."""
    problem = auditor.problem
    groups = [
        auditor.cost_rows,
        *auditor.constraint_rows,
        *(rows for each in auditor.coupled_rows.values() for rows in each),
    ]
    found = [each.node for each in (problem.equalities, *problem.balances.values()) if each.node]
    for function in (rows.function for rows in groups):
        if isinstance(function, Formula):
            root = held(function.node, mask_of(function.blocks), problem.domain.at(problem.space.centre))
            orders = degrees(root, root.uses)
            found += [root] * (orders[root] == 1 and function is not problem.cost)
            for node, order in orders.items():
                if order > 1 and isinstance(node, Call) and node.operation.name not in ("+", "-"):
                    found += [each for each in node.arguments if orders[each] == 1]
    return found
