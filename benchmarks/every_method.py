"""Each method on a bundled case that suits it, and `bundle` on the same case, in `simulate`."""

from measuring import checked, require, solve, stored, table

CASES = [
    ("cutting-surface", "six-agents", ()),
    ("cutting-surface", "six-agents", ("method.inner=admm",)),
    ("cutting-plane", "six-agents", ()),
    ("alternating-gradient", "ten-nodes", ()),
    ("proximal-primal-dual", "wireless", ()),
    ("epsilon-subgradient", "lasso", ()),
    ("scenario-projection", "identification", ()),
    ("scenario-primal-dual", "identification-primal-dual", ()),
]


def row(method, case, settings):
    def solved_by(name, chosen):
        return solve("simulate", case, "--method", name, *(word for each in chosen for word in ("--set", each)))

    theirs = solved_by(method, settings)
    bundle = solved_by("bundle", [each for each in settings if not each.startswith("method.")])
    optimum = stored(f"papers/{case.removesuffix('-primal-dual')}")["cost"]
    checked(bundle, optimum)
    # These methods have coarser tolerances of their own, and two of them solve only a sample.
    bound, slack = theirs["lower_bound"], 1e-6 * max(1, abs(optimum))
    require(theirs["status"] in ("solved", "limit"), f"{method} ended as {theirs['status']}: {theirs['message']}")
    require(bound is None or bound <= optimum + slack, f"{method}'s lower bound {bound} exceeds {optimum}")
    require(theirs["guarantee"] != "proved" or theirs["cost"] >= optimum - slack, f"{method} proved too low a cost")
    work = [each for result in (theirs, bundle) for each in (f"{result['slots']:,}", f"{result['seconds']:.2f}")]
    return f"`{method}`", " ".join(f"`{each}`" for each in (case, *settings)), f"`{theirs['status']}`", *work


if __name__ == "__main__":
    table(
        ("Method", "Case", "Status", "Slots", "Seconds", "`bundle`: slots", "seconds"), [row(*each) for each in CASES]
    )
