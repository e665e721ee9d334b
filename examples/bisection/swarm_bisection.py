"""Bisection on one variable: agents flood the slopes of their worst-case costs, and keep the downhill half."""

from dataclasses import dataclass

import numpy as np

from dro_swarm import Agent, Message, Method, Options, Outcome, option


@dataclass(frozen=True)
class BisectionOptions(Options):
    tolerance: float = option(1e-6, "The largest distance from the answer to a minimiser.", above=0)


def bisection(me: Agent, options: BisectionOptions):
    lower, upper = me.problem.space.lower, me.problem.space.upper
    while True:
        x = (lower + upper) / 2
        if upper[0] - x[0] <= options.tolerance:
            return Outcome("solved", "The interval is narrow enough.", x, details={"width": float(upper[0] - lower[0])})
        me.iteration += 1
        worst = me.auditor.worst_cost(x).peaks[0].point
        _, slope = me.problem.cost.tangent(worst)
        slopes = yield from me.gather(slope, Message(x, "bisection", me.iteration))
        lower, upper = (lower, x) if np.sum(slopes) > 0 else (x, upper)


def misfit(problems, network, options):
    if problems[0].space.size > 1:
        return "it takes only one variable"
    if any(problem.constraints or problem.equalities or problem.coupled for problem in problems):
        return "it takes no constraints"
    return None


METHOD = Method("bisection", "Halves an interval, for one variable.", BisectionOptions, bisection, misfit)
