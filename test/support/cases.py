"""Lists the scenarios that have known answers, and judges results by them. test/cases/README.md defines the keys."""

import json

import pytest
from support import CASES, PUBLISHED

import dro_swarm

ROUNDING = 2e-8  # of an expected cost, relative to max(1, |cost|)


def _answers(folder):
    """Each case's path, with its entry. The entries of `published` itself stand one folder higher."""
    home = (PUBLISHED.parent if folder.startswith("published") else CASES) / folder
    base = home.parent if folder == "published" else home
    entries = json.loads((base / "expected.json").read_text(encoding="utf-8"))
    return {base / name: entry for name, entry in entries.items() if (base / name).parent == home}


def listed(folder, *names, where=lambda name, expected: True, slow=lambda name: False):
    """Parameters `(path, expected)` for a folder's cases: those named, or else all, for which `where` holds."""
    if folder.startswith("published") and not PUBLISHED.is_dir():
        absent = pytest.mark.skip(reason="the public test problems in ../shared/cases/published are absent")
        return [pytest.param(None, None, id=folder, marks=absent)]
    cases = {path.stem: (path, expected) for path, expected in _answers(folder).items()}
    return [
        pytest.param(*cases[name], id=f"{folder}/{name}", marks=[pytest.mark.slow] * slow(name))
        for name in names or cases
        if where(name, cases[name][1])
    ]


def assert_ends_as_expected(path, expected, method=None):
    """Simulates a case and judges its ending. Returns the result, or None after a refusal that is right."""
    try:
        result = dro_swarm.simulate(dro_swarm.load(path, method=method))
    except dro_swarm.ScenarioError as refusal:
        allowed = "refused" in (expected.get("status"), expected.get("or"))
        assert allowed or (expected.get("or") == "not convex" and "not convex" in str(refusal)), refusal
        assert expected.get("says", "") in str(refusal)
        return None
    assert_as_expected(result, expected)
    return result


def assert_as_expected(result, expected):
    if "status" in expected:
        assert result.status == expected["status"] and expected.get("says", "") in result.message, result.message
        assert result.conflict == expected.get("conflict", result.conflict)
        return
    other, cost = expected.get("or"), expected["cost"]
    if other == "not convex" and result.convexity == "assumed":
        return
    scale = max(1, abs(cost))
    assert result.lower_bound is None or result.lower_bound <= cost + ROUNDING * scale
    if result.status == other or (other == "searched cost" and result.to_dict().get("cost_guarantee") == "searched"):
        return
    assert (result.status, result.guarantee) == ("solved", "proved"), result.message
    assert abs(result.cost - cost) <= expected.get("within", 2e-6 * scale)
