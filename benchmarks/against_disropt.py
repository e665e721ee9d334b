"""`run --method bundle` against DISROPT's ADMM, and the time of the whole command."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from measuring import REPEATS, SIX_AGENTS_COST, checked, median_of, solve

import dro_swarm
from dro_swarm.threads import use_one_thread

ACCURACY = 1e-4


def disropt_is_installed():
    if importlib.util.find_spec("disropt") and shutil.which("mpirun"):
        return True
    print("DISROPT: not run. It needs: apt install openmpi-bin libopenmpi-dev; .venv/bin/pip install disropt")
    return False


def mpi(script, argument):
    """What a script beside this one prints, run as six processes that keep to this machine."""
    launcher = "mpirun -np 6 --oversubscribe --mca btl self,vader --mca oob_tcp_if_include lo"
    launcher += " --allow-run-as-root" * (os.geteuid() == 0)
    words = [*launcher.split(), sys.executable, Path(__file__).with_name(script), json.dumps(argument)]
    environment = dict(os.environ)
    use_one_thread(environment)
    done = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, env=environment)
    return json.loads(done.stdout.splitlines()[-1])


def disropt(rounds):
    return mpi("disropt_admm.py", [rounds, sorted(dro_swarm.load("six-agents").network.schedule.union.edges)])


def ours():
    return checked(solve("run", "six-agents", "--method", "bundle"), SIX_AGENTS_COST)


def main():
    wall = median_of([ours() for _ in range(REPEATS)], "wall")
    print(f"Six agents by bundle: {wall:.1f} s for the whole command")
    if not disropt_is_installed():
        return
    # It has no stopping rule, so it is told in hindsight how many rounds are enough.
    rounds = 1 + next(at for at, error in enumerate(disropt(80)["errors"]) if error <= ACCURACY)
    pairs = [(ours(), disropt(rounds)) for _ in range(REPEATS)]  # in turns, as the machine's speed drifts
    seconds, theirs = (median_of(side, "seconds") for side in zip(*pairs, strict=True))
    figure = f"ours {seconds:.3f} s, theirs {theirs:.2f} s in {rounds} rounds, {theirs / seconds:.1f} times as fast"
    print(f"Six agents beside DISROPT: {figure}")


if __name__ == "__main__":
    main()
