"""`interior-point` in `simulate`: the cases with own variables, and its growth to 1,000 vehicles."""

import tempfile

from cases import large
from measuring import CASES, centrally, checked, require, solve, stored, table


def measured(path, expected):
    result = solve("simulate", path)
    if "cost" in expected:
        checked(result, expected["cost"])
    else:
        require(result["status"] == expected["status"], f"{path.stem} ended as {result['status']}")
    traffic = result["bytes"] / len(result["agents"]) / result["iterations"] / 1e3
    figures = f"{result['wall']:.1f}", f"{result['megabytes']:.0f}", f"{traffic:.1f}"
    return f"`{path.stem}`", result["status"], result["iterations"], *figures


if __name__ == "__main__":
    rows = [measured(path, stored(f"own/{path.stem}")) for path in sorted(CASES.glob("own/*.yaml"))]
    with tempfile.TemporaryDirectory() as scratch:
        paths = [large.write(name, scratch) for name in ("charging-100", "charging-1000")]
        rows += [measured(path, {"cost": centrally(path)[1]}) for path in paths]
    table(("Case", "Status", "Exchanges", "Command, s", "Memory, MB", "kB for an agent in an exchange"), rows)
