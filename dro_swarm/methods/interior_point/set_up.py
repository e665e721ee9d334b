"""The exchanges before the first step, in which the agents agree on the box, the scales and the coupled rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from dro_swarm.certificate.bound_tightening import tightened_box
from dro_swarm.methods.interior_point.contributions import Swarm
from dro_swarm.methods.interior_point.coupling import RANGE, VALUE, Coupling
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingProblem
from dro_swarm.methods.interior_point.newton.local_program import LocalProgram
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import Space
from dro_swarm.protocol.messages import Protocol
from dro_swarm.reformulation.scales import variable_sizes
from dro_swarm.worst_case.auditor import Auditor


def agreed_box(auditor: Auditor, swarm: Swarm) -> Protocol[tuple[Space, Array]]:
    """Tightens wide bounds, and guesses the sizes of the variables that stay wide. Shared ones take an exchange."""
    problem, size = auditor.problem, auditor.problem.space.shared_size
    box = tightened_box(problem, problem.space)
    sizes = variable_sizes(auditor, box) if box.wide.any() else np.zeros(box.size)
    if problem.space.wide[:size].any():
        own = np.concatenate([-box.lower[:size], box.upper[:size], -sizes[:size]])
        lower, upper, largest = np.split((yield from swarm.reduce(own, np.minimum)), 3)
        lower, upper = np.sort([-lower, upper], axis=0)  # they cross only if the problem is infeasible
        box, sizes[:size] = tightened_box(problem, box.with_shared(lower, upper)).with_shared(lower, upper), -largest
    known = sizes[size:][sizes[size:] > 0]
    usual = np.where((np.arange(box.size) >= size) & bool(len(known)), np.median(known) if len(known) else 1.0, 1.0)
    return box, np.where(sizes > 0, sizes, np.where(box.is_open, usual, box.upper - box.lower))


def set_up(
    auditor: Auditor, box: Space, sizes: Array, swarm: Swarm, settings: Settings
) -> Protocol[tuple[LocalProgram, CouplingProblem, Array]]:
    """Builds the standard form. If the guessed sizes are far too small to meet a coupled row, it does so again."""
    decode, origin = partial(Coupling.decode, shared_size=box.shared_size), box.clip(np.zeros(box.size))
    for is_last in (False, True):
        reach = np.where(box.wide, settings.size_margin * sizes, np.inf)
        expected = replace(box, lower=box.clip(origin - reach), upper=box.clip(origin + reach))
        local = LocalProgram(auditor, box, expected)
        table = yield from swarm.reduce(local.coupling().encode(), lambda a, b: decode(a).joined(decode(b)).encode())
        coupled = swarm.once("coupling", partial(_coupling_problem, box, expected, table, settings))
        values, ranges = coupled.coupling.table[:, VALUE], coupled.coupling.table[:, RANGE]
        misses = np.where(coupled.coupling.is_equality, np.abs(values), values)[ranges > 0] / ranges[ranges > 0]
        if is_last or not coupled.totals.wide or misses.max(initial=0.0) < settings.size_margin:
            break
        sizes = sizes * misses.max()
    return local, coupled, sizes


def _coupling_problem(box: Space, expected: Space, table: Array, settings: Settings) -> CouplingProblem:
    return CouplingProblem(box, expected, Coupling.decode(table, box.shared_size), settings)
