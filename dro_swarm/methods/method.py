"""The interface of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from dro_swarm.network.network import Network
from dro_swarm.problem.problem import OPEN_BOUNDS, LocalProblem
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Outcome, Protocol


def option(default: Any, meaning: str, **rules: Any) -> Any:
    """A field of a method's options. Its annotation gives its type: float, int, bool, str, or one of them or None.

    The rules are `above`, `at_least`, `below` and `choices`. With `per_agent`, a list gives each agent its own number.
    """
    return field(default=default, metadata={"meaning": meaning, **rules})


@dataclass(frozen=True)
class Options:
    max_slots: int = option(1_000_000, "A cap on the whole run.", at_least=1)


_Options = TypeVar("_Options", bound=Options)


class Solver(ABC, Generic[_Options]):
    """One agent's side of a series of solves. A `Method` that offers one can keep its work from solve to solve."""

    takes_symbolic_inputs = False  # whether `me.problem` may hold inputs as further coordinates of its domain

    def __init__(self, options: _Options) -> None:
        self.options = options

    def update(self, problem: LocalProblem, inputs_changed: bool) -> None:
        """Is called before each solve. A function that no input has changed is the same object as before."""

    @abstractmethod
    def solve(self, me: Agent) -> Protocol[Outcome]:
        """Takes the place of the method's `run`. After the loss of a peer it is called again, without an update."""


def _always_fits(problems: Sequence[LocalProblem], network: Network, options: Any) -> None:
    return None


@dataclass(frozen=True)
class Method(Generic[_Options]):
    """`run` is one agent's protocol. `misfit` says which assumption fails, or None.

    `misfit` gets the problems that are known where it is asked: all of them, or on a robot only its own. `takes`
    names the features that a method is refused unless it declares them.
    """

    name: str
    summary: str
    options: type[_Options]
    run: Callable[[Agent, _Options], Protocol[Outcome]]
    misfit: Callable[[Sequence[LocalProblem], Network, _Options], str | None] = _always_fits
    takes: Collection[str] = ()
    wire_format: int = 1  # agents solve together only if theirs is the same
    prepare: Callable[[_Options], Solver[_Options]] | None = None  # for repeated solves

    def refusal(self, problems: Sequence[LocalProblem], network: Network, options: _Options) -> str | None:
        """Why it cannot take these, or None if it can."""
        # A method's own check is never shown a problem that it has not declared it can read.
        unknown = {feature for problem in problems for feature in problem.features}.difference(self.takes)
        if not unknown and (reason := self.misfit(problems, network, options)):
            return reason
        lacking = sorted((unknown | network.features.difference(self.takes)) - {OPEN_BOUNDS})
        reasons = [f"it takes no {' and no '.join(lacking)}"] if lacking else []
        if OPEN_BOUNDS in unknown:
            name = next(name for each in problems for name in each.space.names_in(each.space.is_open))
            reasons.append(f"it needs a box, and the variable {name} lacks a bound")
        return ", and ".join(reasons) or None
