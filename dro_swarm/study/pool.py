"""Runs trials side by side, a process for each, so that one that crashes or hangs spoils no other."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from dro_swarm.study.python_command import python_command
from dro_swarm.study.trial import Trial

_GRACE_SECONDS = 30.0  # for starting, reading the scenario and the audit


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_trials(
    trials: Sequence[Trial], jobs: int, on_answer: Callable[[int, dict[str, Any]], None]
) -> list[dict[str, Any]]:
    """An answer for each, with at least `status` and `message`. After Ctrl-C, the unfinished are `interrupted`."""
    answers: list[dict[str, Any]] = [{"status": "interrupted", "message": "It was interrupted."} for _ in trials]
    waiting = list(reversed(range(len(trials))))
    running: dict[int, _Child] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                index = waiting.pop()
                running[index] = _Child(trials[index])
            time.sleep(0.02)
            for index, child in list(running.items()):
                if (answer := child.answer()) is not None:
                    answers[index] = answer
                    running.pop(index).close()
                    on_answer(index, answer)
    except KeyboardInterrupt:
        pass
    finally:
        for child in running.values():
            child.close()
    return answers


class _Child:
    def __init__(self, trial: Trial) -> None:
        # Files, as a full pipe would stop the child until it is read.
        self._output, self._errors = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        self._started, self._allowed = time.monotonic(), 2 * trial.seconds + _GRACE_SECONDS
        self._process = subprocess.Popen(
            python_command("dro_swarm.study.trial"),
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._errors,
            bufsize=0,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(asdict(trial)).encode() + b"\n")

    def answer(self) -> dict[str, Any] | None:
        """None while it is still at work."""
        code = self._process.poll()
        if code is None:
            if time.monotonic() - self._started < self._allowed:
                return None
            return {"status": "limit", "message": f"It gave no answer in {self._allowed:g} s, and was ended."}
        self._output.seek(0)
        self._errors.seek(0)
        if code == 0:
            with suppress(ValueError):
                return dict(json.load(self._output))
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        cause = f"signal {-code}" if code < 0 else lines[-1] if lines else f"exit status {code}"
        return {"status": "error", "message": f"Its process failed: {cause}"}

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self._process.stdin, self._output, self._errors):
            if file:
                file.close()
