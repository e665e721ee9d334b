"""One agent in a process of its own: the `agent_node` executable, and `dro-swarm agent`."""

from collections.abc import Callable

from dro_swarm.errors import SwarmError
from dro_swarm.progress import Watcher
from dro_swarm.result import Result
from dro_swarm.ros.agent_node import AgentNode
from dro_swarm.ros.names import joined, ros_names
from dro_swarm.ros.process import Process, ros_process, run_executable
from dro_swarm.ros.solve import Answer
from dro_swarm.scenario.scenario import Scenario


class ManagedAgent(AgentNode):
    """An agent whose process is ours, and so may end when the agent is done."""

    @property
    def done(self) -> bool:
        """Whether no further solve is due."""
        worker = self._worker
        return not worker.thread.is_alive() or (self._answer is not None and worker.is_idle)

    def leave(self, process: Process) -> None:
        """Ends the solve if one is still running, and stays while listeners may need the last messages."""
        self._worker.close()
        self._worker.thread.join()
        if not self._worker.crashed:
            self._worker.linger(process.stopping)


class _QuietAgent(ManagedAgent):
    def _concluded(self, answer: Answer, result: Result) -> None:
        """The command prints the result itself."""


def _serve(
    process: Process, node: ManagedAgent, until_done: bool, each_turn: Callable[[], None] = lambda: None
) -> None:
    def finished() -> bool:
        each_turn()
        return node.done if until_done else not node._worker.thread.is_alive()

    process.spin(finished)
    node.leave(process)
    if node._worker.failure:
        raise SwarmError(f"the solver thread failed: {node._worker.failure!r}")


def run_alone(scenario: Scenario, index: int, namespace: str, watch: Watcher) -> Result:
    own = joined(namespace, ros_names(scenario.names)[index])
    with ros_process([]) as process:
        fault = scenario.faults.get(index)
        process.stopping.wait(fault.start_after if fault else 0.0)
        node = process.add(_QuietAgent(scenario, scenario.names[index], namespace=own))
        _serve(process, node, True, lambda: watch({index: glimpse} if (glimpse := node._glimpse()) else {}))
        if node.result is None:
            raise KeyboardInterrupt if process.stopping.is_set() else SystemExit(1)
        result: Result = node.result
        return result


def main() -> int:
    def body(process: Process) -> int:
        node = process.add(ManagedAgent())
        _serve(process, node, node._settings.exit_when_done)
        return 0 if process.stopping.is_set() or (node.result and node.result.status == "solved") else 1

    return run_executable(body)
