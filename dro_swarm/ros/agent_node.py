"""An agent as a ROS 2 node."""

import os
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dro_swarm.ros.interfaces import require_ros

require_ros()  # before rclpy, so that a missing ROS gets advice instead of an ImportError

# ruff: noqa: E402
from rclpy.node import Node
from std_srvs.srv import Trigger

from dro_swarm.audit import own_result
from dro_swarm.msg import Heartbeat  # type: ignore[attr-defined]
from dro_swarm.problem.arrays import Compiled
from dro_swarm.progress import Glimpse
from dro_swarm.result import Result
from dro_swarm.ros.clock import Clock
from dro_swarm.ros.inputs import Inputs
from dro_swarm.ros.links import HEARTBEAT_QOS, Links
from dro_swarm.ros.odometry import Odometer
from dro_swarm.ros.outputs import Outputs
from dro_swarm.ros.settings import declare_settings
from dro_swarm.ros.solve import Answer, Surroundings
from dro_swarm.ros.wire import solution_message
from dro_swarm.ros.worker import Worker
from dro_swarm.scenario.scenario import Scenario

_COMPLAIN_AFTER = 3.0  # seconds of waiting before the log says for what


class AgentNode(Node):
    """Add it to any executor. It solves on threads of its own, and its callbacks return at once.

    `scenario` and `name` are the defaults of the parameters of those names. `on_result` is called from the executor
    after each solve. Other keywords, such as `namespace` and `parameter_overrides`, go to rclpy's Node.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        name: str | None = None,
        *,
        on_result: Callable[[Result], None] | None = None,
        node_name: str = "dro_agent",
        **node_options: Any,
    ) -> None:
        super().__init__(node_name, **node_options)
        try:
            self._set_up(scenario, name, on_result)
        except BaseException:
            super().destroy_node()
            raise
        self._worker.thread.start()
        self._pulse.start()

    def _set_up(self, given: Any, name: str | None, on_result: Callable[[Result], None] | None) -> None:
        settings = self._settings = declare_settings(self, given, name)
        scenario, index = settings.scenario, settings.index
        entry, inputs = scenario.entries[index], scenario.inputs(index)
        on_robot = bool(entry.single("pose") or entry.single("goal") or scenario.network.radius is not None)
        odometer = Odometer(self, subscribe=on_robot or any(each.topic is None for each in inputs.values()))
        live = Inputs(self, inputs, odometer)
        self._outputs = Outputs(
            self, entry.name, settings.frame, bool(entry.single("goal")), len(scenario.names) <= 30 or on_robot
        )
        self._links = Links(self, scenario, index, settings.namespaces, settings.fingerprint)
        self._around = Surroundings(scenario, self._links, live, odometer, Clock(self), settings.timeout)
        self._worker = Worker(self._around, settings.repeat, settings.solve_on_start, self._deliver)
        self._heartbeat = self.create_publisher(Heartbeat, "heartbeat", HEARTBEAT_QOS)
        self.create_service(Trigger, "solve", self._serve_solve)
        self.create_service(Trigger, "cancel", self._serve_cancel)
        self._on_result, self._unreported = on_result, list[Result]()
        self._has_result = self.create_guard_condition(self._report)
        self._answer: Answer | None = None
        self._result: Result | None = None
        self._goal: Compiled | None = None
        self._complaint = ("", time.monotonic(), True)  # what it waits for, since when, and whether that was logged
        self._destroyed = threading.Event()
        self._pulse = threading.Thread(target=self._beat, name="dro_swarm heartbeat", daemon=True)

    @property
    def result(self) -> Result | None:
        """Of the latest solve that has ended, as this agent knows it."""
        return self._result

    def solve(self) -> int:
        """Starts a solve on all robots, or joins one that has only just begun. Returns its number at once."""
        return self._worker.request()

    def cancel(self) -> bool:
        """Ends the solve on all robots, and stops repeats until the next `solve`. False if there was nothing to end."""
        return self._worker.cancel()

    def destroy_node(self) -> None:
        if not self._destroyed.is_set():
            self._worker.close()
            self._worker.thread.join()
            self._destroyed.set()
            self._pulse.join()
            if self.context.ok() and not self._worker.crashed:
                self._links.flush(0.2)
            self._links.close()
            super().destroy_node()

    def _serve_solve(self, request: Any, response: Any) -> Any:
        response.success, response.message = True, f"solve {self.solve()}"
        return response

    def _serve_cancel(self, request: Any, response: Any) -> Any:
        response.success = self.cancel()
        response.message = "cancelled" if response.success else "no solve is running or due"
        return response

    def _deliver(self, answer: Answer) -> None:
        scenario, index = self._settings.scenario, self._settings.index
        answer = replace(answer, record=replace(answer.record, pid=os.getpid()))
        seconds = None if answer.linked_at is None else answer.ended_at - answer.linked_at
        result = own_result(scenario, answer.record, seconds)
        if result.status == "solved" and (goal := scenario.goal(index, answer.inputs)):
            self._outputs.goal(goal(answer.record.outcome.x))
            self._goal = goal
        self._outputs.solution.publish(solution_message(result, answer.solve, scenario.space))
        self._result, self._answer = result, answer
        if self._on_result:
            self._unreported.append(result)
            self._has_result.trigger()
        self._concluded(answer, result)

    def _concluded(self, answer: Answer, result: Result) -> None:
        line = f"solve {answer.solve}: {result.status}: {result.message} x = {result.x}"
        if result.status == "solved":
            self.get_logger().info(line)
        else:
            self.get_logger().warning(line)

    def _report(self) -> None:
        while self._on_result and self._unreported:
            self._on_result(self._unreported.pop(0))

    def _glimpse(self) -> Glimpse | None:
        solve = self._worker.current
        return Glimpse.of(solve.session.participant) if solve and solve.session else None

    def _beat(self) -> None:
        """On a thread of its own, so that neither a long computation nor a blocked executor looks like death."""
        worker, links, next_diagnosis = self._worker, self._links, 0.0
        try:
            while not worker.crashed:
                glimpse = self._glimpse()
                if not worker.failure:
                    slot = glimpse.sample.slot if glimpse else -1
                    beat = Heartbeat(settings=links.settings, solve=links.solve, sender=links.index, slot=slot)
                    beat.solving = worker.current is not None
                    self._heartbeat.publish(beat)
                if time.monotonic() >= next_diagnosis:
                    self._diagnose(glimpse)
                    next_diagnosis = time.monotonic() + 0.9
                if self._outputs.is_watched:
                    self._draw()
                if self._destroyed.wait(min(0.1 if self._outputs.is_watched else 0.5, self._settings.timeout / 8)):
                    return
        except Exception:
            if self.context.ok():  # publishing fails once ROS has been shut down, which is no fault
                raise

    def _diagnose(self, glimpse: Glimpse | None) -> None:
        solve, result, links = self._worker.current, self._result, self._links
        waiting = solve.waiting_for if solve else ""
        if self._around.clock.missing:
            waiting = "/clock, as use_sim_time is true"
        complaints = "; ".join(self._around.inputs.read()[1])
        if self._worker.failure:
            level, message = "error", f"the solver thread failed: {self._worker.failure!r}"
        elif waiting:
            level, message = (
                "warning",
                f"waiting: {waiting}" if waiting.startswith(("the", "links")) else f"waiting for {waiting}",
            )
        elif complaints:
            level, message = "warning", complaints
        elif solve or not result:
            level, message = "ok", "solving" if solve else "ready"
        else:
            level, message = "ok" if result.status == "solved" else "error", f"{result.status}: {result.message}"
        values: dict[str, object] = {"solve": links.solve, "dropped": sum(dict(links.dropped).values())}
        values |= {f"dropped: {reason}": count for reason, count in dict(links.dropped).items()}
        values |= {"slot": glimpse.sample.slot, "iteration": glimpse.sample.iteration} if glimpse else {}
        self._outputs.diagnostics(level, message, values)
        self._complain(message if waiting or self._worker.failure else "")

    def _complain(self, message: str) -> None:
        said, since, logged = self._complaint
        if message != said:
            self._complaint = message, time.monotonic(), not message
        elif not logged and time.monotonic() - since > _COMPLAIN_AFTER:
            self.get_logger().warning(message)
            self._complaint = said, since, True

    def _draw(self) -> None:
        solve, answer, heard = self._worker.current, self._answer, self._links.heard
        session = solve.session if solve else None
        estimate = session.packet.message.estimate if session else answer.record.outcome.x if answer else None
        if estimate is not None and self._goal:
            estimate = self._goal(estimate)
        packets = [heard.get(sender) for sender in session.senders()] if session else []
        in_range = [
            each.position
            for each in packets
            if each and len(each.position) and session and session.participant.in_range(each)
        ]
        self._outputs.markers(self._around.odometer.fix, self._settings.scenario.robots.radius, estimate, in_range)
