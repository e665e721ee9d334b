"""What the benchmarks share."""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

COMMAND = str(Path(sys.executable).with_name("dro-swarm"))
REPEATS = 5


def solve(*words):
    """The result of a command, with its wall time and the most memory that it took."""
    started = time.perf_counter()
    process = subprocess.Popen([COMMAND, *map(str, words), "--json"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with process.stdout:
        result = json.load(process.stdout)
    _, _, usage = os.wait4(process.pid, 0)
    return result | {"wall": time.perf_counter() - started, "megabytes": usage.ru_maxrss / 1024}


def median_of(results, key):
    return statistics.median(result[key] for result in results)


def table(head, rows):
    for row in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def verdict(name, figure, holds):
    print(f"{name}: {figure}: {'met' if holds else 'MISSED'}", flush=True)
    return holds
