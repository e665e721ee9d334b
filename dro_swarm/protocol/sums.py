"""What travels in a sum over the swarm: a partial sum on the way in to the root, and the answer on the way out.

In a sparse sum an agent adds only the blocks of unknowns that it touches. A block is eliminated where the last of its
terms is added, and its answer is found there on the way out. This is the multifrontal method, with the summing tree
for the assembly tree; see Davis, Direct Methods for Sparse Linear Systems, 6.3.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array

_ALL = 1 - 1e-9  # the shares of all agents that touch a block add up to 1, but for rounding
NO_MATRIX = np.empty((0, 0))


class PartialSum(ABC):
    @abstractmethod
    def add(self, heard: Array) -> None:
        """Takes in another agent's `inward` message."""

    @abstractmethod
    def inward(self) -> Array: ...

    @abstractmethod
    def close(self) -> None:
        """Finds the answer, at the root."""

    @abstractmethod
    def take(self, heard: Array) -> None:
        """Takes the answer from another agent's `outward` message."""

    @abstractmethod
    def outward(self) -> Array: ...


class DenseSum(PartialSum):
    def __init__(self, terms: Array, join: Callable[[Array, Array], Array]) -> None:
        self.terms, self._join = terms, join

    def add(self, heard: Array) -> None:
        self.terms = self._join(self.terms, heard)

    def inward(self) -> Array:
        return self.terms

    def close(self) -> None:
        pass

    def take(self, heard: Array) -> None:
        self.terms = heard

    outward = inward


class Front(NamedTuple):
    """Terms in some blocks of unknowns: a row of `table` for each unknown, and perhaps a symmetric `matrix`.

    An agent's share of a block is 1 over the number that touch it. With a share of 0 the block waits for the root.
    """

    sizes: dict[float, int]  # by each block's key, in the order of the rows
    shares: Sequence[float]
    table: Array
    matrix: Array = NO_MATRIX


class Elimination(NamedTuple):
    """What a front's first unknowns leave: terms in the rest, and a way from the rest's answers to their own."""

    dense: Array | None  # to be joined to the dense terms
    table: Array
    matrix: Array
    substitute: Callable[[Array], Array]
    factors: Any = None  # for a later sum


class Summand(NamedTuple):
    """`eliminate` gets a front, the count of its complete unknowns, and the number of eliminations before it.

    With the `eliminations` of an earlier sum in the same blocks, it is called for just those again.
    """

    dense: Array
    join: Callable[[Array, Array], Array]
    front: Front | None = None
    eliminate: Callable[[Front, int, int], Elimination] | None = None
    has_matrix: bool = False
    answer_width: int = 0
    eliminations: Sequence["Eliminated"] | None = None


class Eliminated(NamedTuple):
    """The sizes of the blocks that were eliminated together, and of the others in their front."""

    blocks: dict[float, int]
    rest: dict[float, int]
    result: Elimination


class Total(NamedTuple):
    dense: Array
    answers: Array  # a row for each unknown of the agent's own front
    eliminations: list[Eliminated]  # those that were done at this agent


class SparseSum(PartialSum):
    """Several summands in one exchange. Unless it `eliminates`, it leaves every block to the root."""

    def __init__(self, summands: Sequence[Summand], eliminates: bool, with_own: bool = True) -> None:
        self._summands, self._eliminates = summands, eliminates
        self._parts = [_Assembly(summand, eliminates) for summand in summands]
        self._heard: Array | None = None
        for part, summand in zip(self._parts, summands if with_own else (), strict=False):
            part.add(summand.dense, [summand.front] if summand.front and summand.front.sizes else [])

    def add(self, heard: Array) -> None:
        reader = _Reader(heard)
        for part in self._parts:
            part.read(reader)

    def inward(self) -> Array:
        return np.concatenate([piece for part in self._parts for piece in part.inward()])

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def take(self, heard: Array) -> None:
        reader, self._heard = _Reader(heard), heard
        for part in self._parts:
            part.take(reader)

    def outward(self) -> Array:
        if self._heard is not None and not self._eliminates:  # the way out is not the way in, so all of it goes on
            return self._heard
        return np.concatenate([piece for part in self._parts for piece in part.outward()])

    def totals(self, summands: Sequence[Summand]) -> list[Total]:
        """Returns the answers for an agent with these summands."""
        return [part.total(summand.front) for part, summand in zip(self._parts, summands, strict=True)]


class _Reader:
    def __init__(self, data: Array) -> None:
        self._data, self._at = data, 0

    def numbers(self, count: int) -> Array:
        self._at += count
        return self._data[self._at - count : self._at]

    def sizes(self) -> dict[float, int]:
        keys, sizes = self.numbers(2 * int(self.numbers(1)[0])).reshape(2, -1).tolist()
        return dict(zip(keys, map(int, sizes), strict=True))


def _header(sizes: dict[float, int]) -> Array:
    return np.array([len(sizes), *sizes, *sizes.values()], dtype=float)


class _Assembly:
    """One summand's fronts at one agent."""

    def __init__(self, summand: Summand, eliminates: bool) -> None:
        self._summand, self._eliminates = summand, eliminates
        self._dense = np.empty(0)
        self._fronts: list[Front] = []
        self._sizes: dict[float, int] = {}  # of the blocks in those
        self._shares: dict[float, float] = {}
        self._done: list[Eliminated] = []
        self._asked: dict[float, int] = {}  # the blocks that other agents have sent here
        self._answers: dict[float, Array] = {}

    def read(self, reader: _Reader) -> None:
        summand, fronts = self._summand, []
        dense = reader.numbers(len(summand.dense))
        for _ in range(int(reader.numbers(1)[0]) if summand.front else 0):
            assert summand.front
            count = sum((sizes := reader.sizes()).values())
            shares, table = reader.numbers(len(sizes)).tolist(), reader.numbers(count * summand.front.table.shape[1])
            matrix = _unpacked(reader.numbers(count * (count + 1) // 2), count) if summand.has_matrix else NO_MATRIX
            fronts.append(Front(sizes, shares, table.reshape(count, -1), matrix))
            self._asked |= sizes
        self.add(dense, fronts)

    def inward(self) -> Iterator[Array]:
        self._repeat_eliminations()
        yield self._dense
        if self._summand.front:
            yield np.array([len(self._fronts)], dtype=float)
        for sizes, shares, table, matrix in self._fronts:
            yield from (_header(sizes), np.array(shares), table.ravel(), matrix[np.tri(len(matrix), dtype=bool)])

    def add(self, dense: Array, fronts: list[Front]) -> None:
        self._dense = self._summand.join(self._dense, dense) if len(self._dense) else dense
        for front in fronts:
            self._fronts.append(front)
            self._sizes |= front.sizes
            for key, share in zip(front.sizes, front.shares, strict=True):
                self._shares[key] = self._shares.get(key, 0.0) + share
            if self._eliminates and self._summand.eliminations is None:
                self._eliminate([key for key in front.sizes if self._shares[key] > _ALL])
            if len(self._fronts) > 1 and self._is_denser_apart():
                self._fronts = [_merged(self._fronts, dict(sorted(self._sizes.items())))]

    def _is_denser_apart(self) -> bool:
        power = 2 if self._summand.has_matrix else 1
        return bool(sum(len(front.table) ** power for front in self._fronts) >= sum(self._sizes.values()) ** power)

    def _eliminate(self, keys: list[float]) -> None:
        if not keys:
            return
        first, apart, touched = {key: self._sizes.pop(key) for key in sorted(keys)}, list[Front](), list[Front]()
        for front in self._fronts:
            (apart if first.keys().isdisjoint(front.sizes) else touched).append(front)
        rest = dict(sorted(block for front in touched for block in front.sizes.items() if block[0] not in first))
        self._fronts = apart + self._eliminated(_merged(touched, first | rest), first, rest)

    def _eliminated(self, front: Front, first: dict[float, int], rest: dict[float, int]) -> list[Front]:
        """Returns what is left of the front, if anything."""
        assert self._summand.eliminate
        result = self._summand.eliminate(front, sum(first.values()), len(self._done))
        self._done.append(Eliminated(first, rest, result))
        self._dense = self._dense if result.dense is None else self._summand.join(self._dense, result.dense)
        return [Front(rest, front.shares[len(first) :], result.table, result.matrix)] * bool(rest)

    def _repeat_eliminations(self) -> None:
        """The terms may have come in other groups than before, so each block's rows are taken by themselves."""
        if not (self._eliminates and self._summand.eliminations):
            return
        rows = by_block(self._sizes, _merged(self._fronts, self._sizes).table)
        for first, rest, _ in self._summand.eliminations:
            sizes = first | rest
            front = Front(sizes, [0.0] * len(sizes), np.concatenate([rows.pop(key) for key in sizes]))
            for left in self._eliminated(front, first, rest):
                rows |= by_block(rest, left.table)
        self._sizes = {key: len(each) for key, each in rows.items()}
        self._fronts = [Front(self._sizes, [0.0] * len(rows), np.concatenate([*rows.values()]))] if rows else []

    def close(self) -> None:
        self._repeat_eliminations()
        self._eliminate(list(self._sizes))
        self._substitute()

    def take(self, reader: _Reader) -> None:
        self._dense, width = reader.numbers(len(self._summand.dense)), self._summand.answer_width
        if width:
            sizes = reader.sizes()
            self._answers |= by_block(sizes, reader.numbers(sum(sizes.values()) * width).reshape(-1, width))
        self._substitute()

    def _substitute(self) -> None:
        for first, rest, done in reversed(self._done) if self._summand.answer_width else ():
            self._answers |= by_block(first, done.substitute(self._answered(rest)))

    def _answered(self, sizes: dict[float, int]) -> Array:
        return np.concatenate([np.empty((0, self._summand.answer_width)), *(self._answers[key] for key in sizes)])

    def outward(self) -> Iterator[Array]:
        yield self._dense
        if self._summand.answer_width:
            yield from (_header(self._asked), self._answered(self._asked).ravel())

    def total(self, own: Front | None) -> Total:
        answers = self._answered(own.sizes if own and self._summand.answer_width else {})
        return Total(self._dense, answers, self._done)


def by_block(sizes: dict[float, int], rows: Array) -> dict[float, Array]:
    return {
        key: rows[end - size : end] for (key, size), end in zip(sizes.items(), accumulate(sizes.values()), strict=True)
    }


def _merged(fronts: list[Front], sizes: dict[float, int]) -> Front:
    """Adds the fronts up, with the blocks in this order."""
    count, has_matrix, order = sum(sizes.values()), len(fronts[0].matrix) > 0, list(sizes)
    starts, shares = dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False)), dict.fromkeys(sizes, 0.0)
    table, matrix = np.zeros((count, fronts[0].table.shape[1])), np.zeros((count * has_matrix,) * 2)
    for front in fronts:
        for key, share in zip(front.sizes, front.shares, strict=True):
            shares[key] += share
        if list(front.sizes) == order:
            table += front.table
            matrix += front.matrix
            continue
        at = np.concatenate([np.arange(starts[key], starts[key] + size) for key, size in front.sizes.items()])
        table[at] += front.table
        if has_matrix:
            matrix[at[:, None], at] += front.matrix
    return Front(sizes, [*shares.values()], table, matrix)


def _unpacked(triangle: Array, size: int) -> Array:
    matrix, below = np.empty((size, size)), np.tri(size, dtype=bool)
    matrix[below] = matrix.T[below] = triangle
    return matrix
