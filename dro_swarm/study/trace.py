"""The agents' samples and events as columns of plain arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dro_swarm.problem.arrays import Indices
from dro_swarm.protocol.running.record import Record, Sample
from dro_swarm.scenario.scenario import Scenario

Arrays: TypeAlias = dict[str, NDArray[Any]]

# A column's name, and the field of `Sample` that it holds.
COUNTERS = {
    "iteration": "iteration",
    "counter_agreement": "agreement",
    "counter_consensus": "consensus",
    "counter_step": "step",
    "counter_cost": "cost",
    "reports_held": "reports_held",
    "exchanges": "exchanges",
}
# The columns for the fields of `Residuals`, in their order.
RESIDUALS = ("primal_residual", "dual_residual", "gap", "step_length")


def coordinate_names(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    return [name + "".join(f"[{at}]" for at in index) for name, shape in shapes.items() for index in np.ndindex(shape)]


def trace_of(scenario: Scenario, records: Sequence[Record]) -> Arrays:
    """One row for each sample, by agent and then by slot, and one `event_` row for each event."""
    size = scenario.space.size
    owned = [(record.index, sample) for record in records for sample in record.samples or [_only_sample(record, size)]]
    samples = [sample for _, sample in owned]
    events = [(record.index, event) for record in records for event in record.events]
    unknown = [None] * len(RESIDUALS)
    residuals = np.array([sample.residuals or unknown for sample in samples], dtype=float).reshape(-1, len(RESIDUALS))
    return {
        "names": np.array(scenario.names, dtype=str),
        "coordinates": np.array(coordinate_names(scenario.space.shapes), dtype=str),
        "agent": _whole(index for index, _ in owned),
        "slot": _whole(max(sample.slot, 0) for sample in samples),
        "phase": np.array([sample.phase for sample in samples], dtype=str),
        "estimate": np.array([sample.estimate for sample in samples], dtype=float).reshape(len(samples), size),
        "bytes": _whole(sample.bytes for sample in samples),
        "lower_bound": np.array([sample.lower_bound for sample in samples], dtype=float),
        **{column: _whole(getattr(sample, name) for sample in samples) for column, name in COUNTERS.items()},
        **dict(zip(RESIDUALS, residuals.T, strict=True)),
        **(_own_columns(scenario, records, samples) if any(record.own_shapes for record in records) else {}),
        "event_agent": _whole(index for index, _ in events),
        "event_slot": _whole(event.slot for _, event in events),
        "event_iteration": _whole(event.iteration for _, event in events),
        "event_kind": np.array([event.kind for _, event in events], dtype=str),
    }


def _own_columns(scenario: Scenario, records: Sequence[Record], samples: Sequence[Sample]) -> Arrays:
    """An agent with fewer own coordinates than the most has NaN for the rest, and empty names."""
    names = {record.index: coordinate_names(record.own_shapes) for record in records}
    width = max(map(len, names.values()))
    estimates = np.full((len(samples), width), np.nan)
    for row, sample in zip(estimates, samples, strict=True):
        row[: len(sample.own_estimate)] = sample.own_estimate
    listed = (names.get(index, []) for index in range(len(scenario.names)))
    coordinates = np.array([own + [""] * (width - len(own)) for own in listed], dtype=str)
    return {"own_coordinates": coordinates, "own_estimate": estimates}


def _whole(numbers: Iterable[int]) -> NDArray[np.int64]:
    return np.fromiter(numbers, np.int64)


def _only_sample(record: Record, shared_size: int) -> Sample:
    shared, own = (part.tolist() for part in np.split(record.outcome.x, [shared_size]))
    counts = 0, 0, 0, 0, 0, 0, record.bytes
    return Sample(record.slots, record.iterations, "done", shared, *counts, record.outcome.lower_bound, own)


def aligned(trace: Arrays) -> tuple[Indices, Indices, Indices]:
    """The agents, the sampled slots, and for each agent and slot the row of its latest sample by then.

    Agents end in different slots, and one that has ended stays as it was.
    """
    agents, firsts = np.unique(trace["agent"], return_index=True)
    own = np.split(trace["slot"], firsts[1:])
    slots = np.unique(max(own, key=lambda each: (each.max(initial=0), len(each))))
    rows = [
        first + np.maximum(np.searchsorted(each, slots, side="right") - 1, 0)
        for first, each in zip(firsts, own, strict=False)
    ]
    return agents, slots, np.array(rows, dtype=np.intp).reshape(len(agents), len(slots))
