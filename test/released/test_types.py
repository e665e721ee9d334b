"""A released message, service or action type never changes: DDS would no longer match it with an older node's."""

import pytest
from support import ROOT, offered


def declarations(text):
    """The fields, constants and separators of a type's file, in their order, without comments or spacing."""
    return [" ".join(words) for line in text.splitlines() if (words := line.partition("#")[0].split())]


@pytest.mark.parametrize(("file", "released"), offered("types"))
def test_a_released_type_is_unchanged(file, released):
    assert declarations((ROOT / file).read_text(encoding="utf-8")) == released, "put new data in a new type"
