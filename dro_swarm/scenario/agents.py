"""Reads the agents' entries, and builds an agent's own problem from its entry."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dro_swarm import limits
from dro_swarm.errors import ScenarioError, did_you_mean, quote
from dro_swarm.problem.algebra import Value
from dro_swarm.problem.arrays import Array, Compiled
from dro_swarm.problem.budget import spend
from dro_swarm.problem.expressions.nodes import Symbols
from dro_swarm.problem.expressions.symbolic import compiled
from dro_swarm.problem.function import Domain
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.problem.uncertainty import Block, Points
from dro_swarm.scenario.fields import Field
from dro_swarm.scenario.functions import FunctionReader, Terms
from dro_swarm.scenario.parameters import in_order, read_parameters, words_in
from dro_swarm.scenario.regions import cut_down
from dro_swarm.scenario.robots import read_input, read_pose
from dro_swarm.scenario.sets import Names, named_entries, read_space, read_uncertainty, with_fixed_values

_KEYS = ("variables", "parameters", "cost", "uncertain", "constraints", "coupled", "start", "pose", "inputs", "goal")


class NoStandIn(ScenarioError):
    """An input has no value but its live one."""


@dataclass(frozen=True)
class AgentEntry:
    """An agent's own entry, laid over `each_agent`."""

    index: int
    name: str
    own: Field
    common: Field

    def single(self, key: str) -> Field:
        return self.own[key] or self.common[key]

    def merged(self, key: str) -> dict[str, Field]:
        read = Field.entries if key == "coupled" else named_entries
        return read(self.common[key]) | read(self.own[key])

    def constraints(self) -> list[Field]:
        lists = self.common["constraints"], self.own["constraints"]
        return [item for each in lists for item in ([each] if _is_one(each) else each.items())]


def _is_one(constraints: Field) -> bool:
    return isinstance(constraints.value, str) or callable(constraints.value)


def read_agents(field: Field, common: Field) -> list[AgentEntry]:
    common.entries(_KEYS)
    if isinstance(field.value, list):
        items = field.items()
        if not 0 < len(items) <= limits.AGENTS:
            raise field.error(f"a swarm has from 1 to {limits.AGENTS:,} agents, not {len(items):,}")
    elif not field or isinstance(field.value, dict):
        raise field.expected("a count or a list of agents")
    else:
        items = [Field(field.document, None, field.keys)] * field.integer(None, 1, limits.AGENTS)
    entries: dict[str, AgentEntry] = {}
    for index, item in enumerate(items):
        item.entries(("name", *_KEYS))
        name = item["name"].text(f"agent{index}")
        if not name.strip() or not name.isprintable() or len(name) > 100:
            raise item["name"].error("a name is one line of 1 to 100 printable characters")
        if name in entries:
            raise item["name"].error(f"two agents are called {quote(name)}")
        entries[name] = AgentEntry(index, name, item, common)
    return list(entries.values())


def known_values(entry: AgentEntry, shared: Names, swarm_size: int, inputs: Mapping[str, Array] | None) -> Names:
    """All that an agent's expressions may use but the unknowns. Without `inputs`, their stand-ins are used."""
    live = {name: Value.of(value) for name, value in (inputs or {}).items()}
    known = {"i": Value.of(entry.index), "m": Value.of(swarm_size), **shared, **live}
    parameters = {name: field for name, field in entry.merged("parameters").items() if name not in live}
    pose, positions = entry.single("pose"), []
    for name, source in entry.merged("inputs").items():
        if name in live:
            continue
        if read_input(source).topic is None and pose:
            positions.append(name)
        elif name not in parameters and name not in shared:
            remedy = f"a parameter {name}" if read_input(source).topic else "a pose"
            cause = f"agent {entry.name} has no value for this input away from its robot; give it {remedy}"
            raise NoStandIn(str(source.error(cause)))
    if positions:  # the pose may use parameters, and other parameters the position
        for_pose = {name: parameters[name] for name in in_order(parameters, words_in(pose.value))}
        place = np.asarray(read_pose(pose, read_parameters(for_pose, known)))[:2]
        known |= dict.fromkeys(positions, Value.of(place))
    return read_parameters({name: field for name, field in parameters.items() if name not in positions}, known)


def build_space(entry: AgentEntry, shared: Space, names: Names) -> Space:
    """The shared variables, and then the agent's own."""
    own = entry.merged("variables")
    for name, field in own.items():
        if name in shared.shapes:
            raise field.error(f"{quote(name)} is already a shared variable")
        if name in names and name not in ("i", "m"):
            raise field.error(f"{quote(name)} is already a parameter")
    return shared.with_own(read_space(own, names, shared.size))


def build_problem(entry: AgentEntry, space: Space, names: Names) -> LocalProblem:
    parameters = entry.merged("parameters") | entry.merged("inputs")
    uncertain = entry.merged("uncertain")
    for name, field in (parameters | uncertain).items():
        if name in space.shapes:
            raise field.error(f"{quote(name)} is already a variable")
        if name in uncertain and name in names and (name in parameters or name not in ("i", "m")):
            raise field.error(f"{quote(name)} is already a parameter")
    start = _start(entry.merged("start"), space, names)
    domain, unknowns = _domain(uncertain, space, names, f" (agent {entry.name})")
    with entry.own.blamed():
        spend(len(domain.lower), ", ".join(unknowns))
    balls = {
        name: field
        for name, field in uncertain.items()
        if field["radius"] and not field["covariance"] and not unknowns[name].shape
    }
    reader = FunctionReader(domain, {**names, **unknowns}, entry.name, balls)
    for holder in (entry.common, entry.own):
        if "cost" in holder.entries() and not holder["cost"]:
            holder["cost"].warn("this is empty; if there is no cost, leave the key out or write 0")
    cost_field = entry.single("cost") or Field(entry.own.document, 0.0)
    # All is evaluated before any is analysed, which is the slow part, so that a mistake or an excess is found at once.
    cost_terms = reader.terms(cost_field)
    rows = [terms for field in entry.constraints() for terms in reader.constraint(field)]
    shared_rows = {label: reader.coupled(field) for label, field in entry.merged("coupled").items()}
    cost, *more = reader.functions(cost_terms)
    if more:
        raise cost_field.error(f"a cost is one number, but this has {1 + len(more)}; use sum(…) or sumsq(…)")
    coupled = {label: tuple(reader.functions(terms)) for label, terms in shared_rows.items() if terms.sense != "=="}
    return LocalProblem(
        domain,
        cost,
        constraints=tuple(function for terms in rows if terms.sense != "==" for function in reader.functions(terms)),
        equalities=reader.equalities([terms for terms in rows if terms.sense == "=="]),
        coupled=coupled,
        start=start,
        balances={label: reader.equalities([terms]) for label, terms in shared_rows.items() if terms.sense == "=="},
        senses={label: terms.sense for label, terms in shared_rows.items()},
        shapes={label: _shape(terms, len(coupled.get(label, ()))) for label, terms in shared_rows.items()},
    )


def _shape(terms: Terms, size: int) -> tuple[int, ...]:
    """A label's shape. A Python function gives a number or a vector, of `size` elements."""
    return terms.value.shape if terms.value else (size,) if size > 1 else ()


def check_coupling(entries: Sequence[AgentEntry], problems: Sequence[LocalProblem]) -> None:
    """All agents must give a label the same size and the same comparison."""
    seen: dict[str, tuple[int, str, str]] = {}
    for entry, problem in zip(entries, problems, strict=True):
        for label, sense in problem.senses.items():
            size = len(problem.balances[label] if sense == "==" else problem.coupled[label])
            first_size, first_sense, first = seen.setdefault(label, (size, sense, entry.name))
            for what, own, theirs in (("sizes", size, first_size), ("comparisons", sense, first_sense)):
                if own != theirs:
                    cause = f"the {what} do not match: {own} for agent {entry.name}, but {theirs} for {first}"
                    raise entry.merged("coupled")[label].error(cause)
    users = Counter(label for problem in problems for label in problem.senses)
    for entry, problem in zip(entries, problems, strict=True):
        for label in (label for label in problem.senses if users[label] == 1):
            others = [other for other in users if other not in problem.senses and _is_misspelling(label, other)]
            if others:
                entry.merged("coupled")[label].warn(f"no other agent has this label; did you mean {quote(others[0])}?")


def _is_misspelling(label: str, other: str) -> bool:
    """Labels that differ in a number, as those of a network's links do, are meant to."""
    return label.lower() == other.lower() or (
        sorted(label) == sorted(other) and re.findall(r"\d+", label) == re.findall(r"\d+", other)
    )


def build_goal(entry: AgentEntry, space: Space, names: Names) -> Compiled | None:
    """The robot's place as a function of the decision."""
    field = entry.single("goal")
    if not field:
        return None
    _, variables = _domain({}, space, names)
    value = field.expression({**names, **variables}, f" (agent {entry.name})")
    if value.shape not in ((2,), (3,)):
        raise field.error(f"a goal is [x, y] or [x, y, heading], but this is {value.describe()}")
    return compiled(value.node, space.size)


def _domain(
    uncertain: Mapping[str, Field], space: Space, names: Names, whose: str = ""
) -> tuple[Domain, dict[str, Value]]:
    """The domain, and the symbols of the variables and the uncertain names."""
    unknowns = {name: Value(Symbols(np.arange(at.start, at.stop)), space.shapes[name]) for name, at in space.slices()}
    kinds = dict.fromkeys(space.shapes, "a variable") | dict.fromkeys(uncertain, "another uncertain name")
    blocks: list[Block] = []
    first = space.size
    for name, field in uncertain.items():
        unknowns[name], more = read_uncertainty(field, names, first)
        if field["where"]:
            more = cut_down(field["where"], name, unknowns[name], more, names, kinds, whose)
            unknowns[name] = with_fixed_values(unknowns[name], more)
        blocks += more
        first += sum(len(block.at) for block in more)
        if first - space.size > limits.DIMENSIONS:
            raise field.error(f"the uncertainty has more than the limit of {limits.DIMENSIONS:,} dimensions")
        if math.prod(len(block.points) for block in blocks if isinstance(block, Points)) > limits.FINITE_POINTS:
            raise field.error(f"the finite sets make more than the limit of {limits.FINITE_POINTS:,} combinations")
    return Domain(space, blocks, unknowns), unknowns


def _start(entries: Mapping[str, Field], space: Space, names: Names) -> Array:
    start, parts = space.centre, dict(space.slices())
    for name, field in entries.items():
        if name not in parts:
            raise field.error(f"{quote(name)} is no variable{did_you_mean(name, parts)}")
        value = field.numbers(names)
        if value.shape not in ((), space.shapes[name], space.shapes[name][1:]):
            raise field.error(f"the sizes do not match: this is {Value.of(value).describe()}, and {name} is not")
        start[parts[name]] = np.broadcast_to(value, space.shapes[name]).ravel()
        if (space.clip(start) != start).any():
            raise field.error(f"this lies outside the bounds of {name}")
    return start
