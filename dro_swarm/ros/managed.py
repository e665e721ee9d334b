"""An agent whose process is ours, and so may end when the agent is done."""

import threading

from dro_swarm.progress import Glimpse
from dro_swarm.result import Result
from dro_swarm.ros.agent_node import AgentNode
from dro_swarm.ros.solve import Answer


class ManagedAgent(AgentNode):
    quiet = False  # true where a command prints the result itself

    @property
    def index(self) -> int:
        return self._settings.index

    @property
    def exit_when_done(self) -> bool:
        return self._settings.exit_when_done

    @property
    def alive(self) -> bool:
        return self._worker.thread.is_alive()

    @property
    def done(self) -> bool:
        """Whether no further solve is due."""
        return not self.alive or (self._worker.answer is not None and self._worker.is_idle)

    @property
    def answer(self) -> Answer | None:
        """The latest, unless the agent has died since."""
        return None if self._worker.crashed or self._worker.failure else self._worker.answer

    @property
    def failure(self) -> str:
        return f"the solver thread of {self.get_namespace()} failed: {self._worker.failure!r}" * bool(
            self._worker.failure
        )

    def glimpse(self) -> Glimpse | None:
        solve = self._worker.current
        return Glimpse.of(solve.session.participant) if solve and solve.session else None

    def interrupt(self) -> None:
        """Ends the solve if one is running, and takes no more."""
        self._worker.close()

    def join(self) -> None:
        self._worker.thread.join()

    def linger(self, give_up: threading.Event) -> None:
        if self.answer:
            self._worker.linger(give_up)

    def _log(self, solve: int, result: Result) -> None:
        if not self.quiet:
            super()._log(solve, result)


class QuietAgent(ManagedAgent):
    quiet = True
