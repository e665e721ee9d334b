"""Reads parameters. One may be an expression of others, in whatever order the file has them."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from dro_swarm.errors import quote
from dro_swarm.problem.algebra import Value
from dro_swarm.problem.syntax import NAME
from dro_swarm.scenario.fields import Field
from dro_swarm.scenario.sets import Names
from dro_swarm.scenario.table_fields import table_of


def read_parameters(entries: Mapping[str, Field], known: Names) -> dict[str, Value]:
    """`known` and these together. In its own expression, a parameter's name means the known value that it hides."""
    names = dict(known)
    for name in in_order(entries, entries):
        field = entries[name]
        is_table = isinstance(field.value, dict)
        names[name] = Value.of(np.squeeze(table_of(field))) if is_table else field.known(names, finite=False)
    return names


def words_in(value: object) -> Iterator[str]:
    """Every word that may be a name, in an expression or a list of them."""
    if isinstance(value, str):
        yield from NAME.findall(value)
    elif isinstance(value, list):
        for item in value:
            if not isinstance(item, float):
                yield from words_in(item)


def in_order(entries: Mapping[str, Field], wanted: Iterable[str]) -> list[str]:
    """The wanted parameters and those that they need, each after what it needs."""
    done: dict[str, None] = {}
    path: dict[str, Iterator[str]] = {"": iter(wanted)}  # no recursion, as a chain may be long
    while path:
        current = next(reversed(path))
        needed = next((name for name in path[current] if name in entries and name != current and name not in done), "")
        if not needed:
            done[path.popitem()[0]] = None
        elif needed in path:
            raise entries[current].error(f"{quote(current)} and {quote(needed)} each need the other's value")
        else:
            path[needed] = words_in(entries[needed].value)
    return list(done)[:-1]
