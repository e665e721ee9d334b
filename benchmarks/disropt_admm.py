"""One MPI rank of DISROPT's ADMM on the six-agent case, with each constraint given as the disc that it amounts to."""

import json
import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import ADMM
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

TARGETS = [(0, 6), (0, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)]
CENTRES = [-0.75, -0.5, -0.25, 0.25, 0.5, 0.75]


def squared_distance(x, point):
    point = np.array(point, dtype=float).reshape(2, 1)
    return QuadraticForm(x, np.eye(2), -2 * point, point.T @ point)


def main():
    rounds, edges = json.loads(sys.argv[1])
    world = MPI.COMM_WORLD
    rank = world.Get_rank()
    neighbours = sorted({sum(edge) - rank for edge in edges if rank in edge})
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours)
    x = Variable(2)
    box = [x <= np.array([[2.0], [1.0]]), x >= np.array([[-2.0], [-1.0]])]
    agent.set_problem(Problem(squared_distance(x, TARGETS[rank]), [squared_distance(x, (CENTRES[rank], 0)) <= 1, *box]))
    duals = {neighbour: np.zeros((2, 1)) for neighbour in (rank, *neighbours)}
    method = ADMM(agent, initial_lambda=duals, initial_z=np.zeros((2, 1)), enable_log=True)
    world.Barrier()
    started = time.perf_counter()
    points = method.run(iterations=rounds, penalty=2.0)[0]
    world.Barrier()
    seconds = time.perf_counter() - started
    errors = world.gather(np.linalg.norm(points.reshape(rounds, 2) - [0, np.sqrt(7) / 4], axis=1))
    if rank == 0:
        print(json.dumps({"seconds": seconds, "errors": np.max(errors, axis=0).tolist()}))


if __name__ == "__main__":
    main()
