"""Starts another Python that finds the same packages as this one."""

import json
import sys

# With `python -m`, a user's own random.py or trace.py in the working folder would hide the standard module.
_START = (
    "import sys; sys.path[:] = filter(None, sys.path); import json, runpy; "
    "sys.path[:] = json.loads(sys.argv.pop(1)); runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)


def python_command(module: str, *words: str) -> list[str]:
    return [sys.executable, "-c", _START, json.dumps(sys.path), module, *words]
