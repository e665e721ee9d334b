"""The thread that solves, so that no callback of the node ever blocks."""

import threading
import time
from collections.abc import Callable

from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.session import Session
from dro_swarm.ros.clock import Moment
from dro_swarm.ros.solve import Answer, Crashed, Solve, Surroundings
from dro_swarm.scenario.robots import Repeat

_AT_ONCE = 0.25  # seconds after a solve began within which a request joins it
_POLL = 0.1
_IDLE = 1.0  # seconds without a solve after which news of one is also looked for downstream
_LEAST_LINGER = 1.0
_CANCELLED = "The solve was cancelled."


class Worker:
    """Solves are numbered. Whoever wants one takes the next number, and the others follow when they hear it, so
    requests at the same time on different robots name the same solve.
    """

    def __init__(
        self, around: Surroundings, repeat: Repeat, solve_on_start: bool, deliver: Callable[[Answer], None]
    ) -> None:
        self._around, self._links, self._repeat, self._deliver = around, around.links, repeat, deliver
        self._lock = threading.Lock()
        self._wanted = int(solve_on_start)
        self._cancelled = 0  # a solve that is to be cancelled as soon as it begins
        self._closing = False
        self._repeat_from: Moment | None = None
        self._start: Array | None = None
        self.current: Solve | None = None
        self.answer: Answer | None = None
        self.last_session: Session | None = None
        self.crashed = False
        self.failure: BaseException | None = None
        self.thread = threading.Thread(target=self._run, name="dro_swarm worker", daemon=True)

    def request(self) -> int:
        """The number of the solve that will answer it."""
        with self._lock:
            current = self.current
            if (
                current
                and not current.stop
                and (not current.session or time.monotonic() - current.began.wall < _AT_ONCE)
            ):
                return current.number
            number = self._wanted = max(self._wanted, self._latest + 1, self._cancelled + 1)
        self._links.wake()
        return number

    @property
    def _latest(self) -> int:
        return self.current.number if self.current else self._links.solve

    @property
    def is_idle(self) -> bool:
        """Whether no solve is running or due."""
        return not self.current and not self._repeat_from and self._wanted <= self._links.solve

    def cancel(self) -> bool:
        """Whether there was anything to cancel. Between repeats, a solve is begun only to carry the news."""
        with self._lock:
            if self.current:
                self.current.stop, self._wanted = ("interrupted", _CANCELLED, ()), 0
            elif self._repeat_from or self._wanted > self._latest:
                self._wanted = self._cancelled = self._latest + 1
            else:
                return False
        self._links.wake()
        return True

    def close(self) -> None:
        with self._lock:
            self._closing = True
            if self.current:
                self.current.stop = "interrupted", "The run was interrupted.", (self._links.index,)
        self._links.wake()

    def _run(self) -> None:
        try:
            while solve := self._next():
                answer = solve.run()
                with self._lock:
                    self.current = None
                    self._repeat_from = solve.began  # so that it never looks idle before it is
                if answer:
                    outcome = answer.record.outcome
                    self._start = outcome.x if outcome.status == "solved" else self._start
                    over = outcome.status == "interrupted" or 0 < self._repeat.count <= solve.number
                    self.answer, self.last_session = answer, solve.session
                    self._deliver(answer)
                if not answer or over or not self._repeat.period:
                    self._repeat_from = None
        except Crashed:
            self.crashed = True
        except Exception as error:  # reported by the node; the peers notice that its heartbeat stops
            self.failure = error

    def _next(self) -> Solve | None:
        links, clock = self._links, self._around.clock
        idle_since = time.monotonic()
        while not self._closing:
            if time.monotonic() - idle_since > _IDLE:
                links.overhear_listeners()
            links.wire(links.senders)
            for sender in links.senders:
                while links.take(sender):
                    pass
            left = self._repeat.period - clock.since(self._repeat_from) if self._repeat_from else _POLL
            with self._lock:
                number = max(self._wanted, links.newest_solve, links.solve + (left <= 0))
                if number > links.solve and not clock.missing and not self._closing:
                    self.current = Solve(
                        number, self._around, self._start, self.answer.record.outcome.lost if self.answer else ()
                    )
                    if number <= self._cancelled:
                        self.current.stop = "interrupted", _CANCELLED, ()
                    return self.current
            links.wait(links.senders, min(max(left, 0.001), 0.01 if self._repeat_from else _POLL))
        return None

    def linger(self, give_up: threading.Event) -> None:
        """After `close`: stays until the listeners have what they need of the last messages, for a bounded time."""
        links, deadline = self._links, time.monotonic() + self._around.timeout
        give_up.wait(_LEAST_LINGER)
        needy = set(links.listeners)
        while needy and time.monotonic() < deadline and not give_up.is_set():
            for listener in list(needy):
                beat = links.heartbeat(listener)
                finished = beat and (beat.solve, not beat.solving) >= (links.solve, True)
                if finished or not links.exists(listener):
                    needy.remove(listener)
            give_up.wait(_POLL if needy else 0)
