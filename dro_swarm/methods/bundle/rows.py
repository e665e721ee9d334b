"""One of an agent's functions as a row of the model: a sum of components, each the maximum of smooth branches."""

import hashlib
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.planes import Planes
from dro_swarm.methods.bundle.branches import Branch, BranchVector, NewCuts
from dro_swarm.methods.bundle.report import Kind, cut_table
from dro_swarm.methods.bundle.settings import Settings
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import Formula
from dro_swarm.worst_case.adversary import Adversary, WorstCase
from dro_swarm.worst_case.maximiser import Peak
from dro_swarm.worst_case.pieces import split


def coupled_number(label: str, element: int) -> int:
    """Numbers a coupled row alike at every agent, whichever other labels the agent has."""
    return int.from_bytes(hashlib.sha256(f"{element} {label}".encode()).digest()[:6], "big")


class Linearisation(NamedTuple):
    """A row at x: the peaks of each branch, and the new cuts of each branch and then of the vector of branches."""

    x: Array
    peaks: list[tuple[list[Peak], bool]]  # with whether near-maximisers are among them
    cuts: list[NewCuts]


class Row:
    def __init__(self, kind: Kind, number: int, adversary: Adversary, settings: Settings) -> None:
        self.kind, self.number, self.adversary = kind, number, adversary
        function = adversary.function
        self._branches, self._vectors = list[Branch](), list[BranchVector]()
        if isinstance(function, Formula):
            listed, vector, components = split(function)
            for component, branches in enumerate(listed):
                for branch in branches:
                    own = adversary if branch is function else Adversary(branch)
                    self._branches.append(Branch(own, component, branch is function, settings))
            if vector is not None:
                self._vectors.append(BranchVector(function.like(vector, True), len(listed) + components))
        else:
            self._branches.append(Branch(adversary, 0, True, settings))
        self._senders: list[Branch | BranchVector] = [*self._branches, *self._vectors]

    def linearise(self, x: Array, worst: WorstCase, multipliers: Array | None = None) -> Linearisation | None:
        """Takes a cut at each peak, or returns None unless all have one: a sum that lacks a term bounds nothing.

        With `multipliers`, it also takes cuts at near-maximisers.
        """
        if worst.value == np.inf:
            return None
        peaks = [self._peaks(branch, x, worst, multipliers) for branch in self._branches]
        cuts = [branch.new_cuts(own) for branch, (own, _) in zip(self._branches, peaks, strict=True)]
        cuts += [vector.new_cuts(x) for vector in self._vectors]
        found = [each for each in cuts if each is not None]
        return Linearisation(x, peaks, found) if len(found) == len(cuts) else None

    def _peaks(self, branch: Branch, x: Array, worst: WorstCase, multipliers: Array | None) -> tuple[list[Peak], bool]:
        peaks = worst.peaks if branch.adversary is self.adversary else branch.adversary.search(x).peaks
        if not branch.adversary.maximiser.exact:  # the row's proof may have found a y that this search missed
            of_row = branch.adversary.maximiser.peak(worst.peaks[0].point)
            peaks = [of_row, *peaks] if of_row.value > peaks[0].value else peaks
        near = [] if multipliers is None else branch.near_maximisers(peaks[0], multipliers)
        return peaks + near, bool(near)

    def send(self, linearisation: Linearisation, first_number: int, x: Array) -> Array:
        """Records the cuts as sent, and returns their table with the values at the report's point `x`."""
        for sender, cuts in zip(self._senders, linearisation.cuts, strict=True):
            sender.record_sent(first_number, cuts)
            first_number += len(cuts.sources)
        planes = Planes.joined([cuts.planes for cuts in linearisation.cuts])
        components = np.concatenate([cuts.components for cuts in linearisation.cuts])
        planes = planes if linearisation.x is x else planes.moved(x)
        return cut_table(self.kind, self.number, components, planes, self.adversary.function.domain.space)

    def resend(self) -> None:
        """Lets the next linearisation repeat cuts that were sent before."""
        for sender in self._senders:
            sender.resend()

    def hessians(self, linearisation: Linearisation, multipliers: Array) -> list[Array]:
        """Returns the branches' terms in the Lagrangian's Hessian, for these multipliers of the agent's cuts."""
        pairs = zip(self._branches, linearisation.peaks, strict=True)
        terms = [branch.hessian(peaks, multipliers, is_flat) for branch, (peaks, is_flat) in pairs]
        terms += [vector.hessian(linearisation.x, multipliers) for vector in self._vectors]
        return [term for term in terms if term is not None and term.any()]
