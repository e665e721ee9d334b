"""The parameters of the cutting-surface method, with the paper's symbols."""

from dataclasses import dataclass
from typing import Any

from dro_swarm.errors import ScenarioError, did_you_mean, quote
from dro_swarm.methods.cutting_surface.initial_cuts import NAMED_SETS
from dro_swarm.methods.method import Options, option


@dataclass(frozen=True)
class CuttingSurfaceOptions(Options):
    inner: str = option("dpg", "The method for each restricted problem.", choices=("dpg", "admm"))
    stopping: str = option(
        "full", "`consensus-only` drops conditions 4b, 4c, 9b and 9c.", choices=("full", "consensus-only")
    )
    restriction: float | tuple[float, ...] = option(100.0, "ε⁰: the first margin.", above=0, per_agent=True)
    reduction: float = option(10.0, "r: what a solvability or optimality cut divides the margin by.", above=1)
    restriction_floor: float = option(1e-7, "The least margin. Unsolvable at it, the run ends as `limit`.", above=0)
    initial_cuts: Any = option("none", "Y⁰: `none`, `nominal`, or each agent's values.", per_agent=True)  # noqa: RUF009
    consensus_tolerance: float = option(0.1, "ε₄: the distance between neighbours' answers.", above=0)
    step_tolerance: float = option(0.1, "ε₅: the move of an answer in the last outer iteration.", above=0)
    cost_tolerance: float = option(0.1, "ε₆: the change of its cost in that iteration.", above=0)
    inner_consensus_tolerance: float = option(0.05, "ε₁, for DPG: the distance between neighbours' states.", above=0)
    inner_step_tolerance: float = option(0.01, "ε₂, for DPG: the move of a state in one slot.", above=0)
    inner_cost_tolerance: float = option(0.05, "ε₃, for DPG: the change of its cost in one slot.", above=0)
    inner_max_slots: int = option(
        20_000, "T: after this many slots a restricted problem counts as unsolvable.", at_least=1
    )
    step_size: float = option(10.0, "DPG's step in its t-th slot is step_size / (t + step_offset)^step_power.", above=0)
    step_offset: float = option(10.0, "See `step_size`.", at_least=0)
    step_power: float = option(1.0, "See `step_size`. Above 1, DPG never ends as `solved`.", at_least=0)
    warm_start: bool = option(True, "Starts each restricted problem where the last solvable one ended.")
    penalty: float = option(2.0, "For ADMM: the first penalty.", above=0)
    residual_tolerance: float = option(1e-4, "For ADMM: the residuals at which it stops.", above=0)

    def __post_init__(self) -> None:
        for given in self.initial_cuts if isinstance(self.initial_cuts, tuple) else [self.initial_cuts]:
            if isinstance(given, str) and given not in NAMED_SETS:
                raise ScenarioError(
                    f"initial_cuts has the unknown value {quote(given)}{did_you_mean(given, NAMED_SETS)}"
                )

    def initial_set(self, agent: int) -> Any:
        return self.initial_cuts[agent] if isinstance(self.initial_cuts, tuple) else self.initial_cuts

    @property
    def steps_die_out(self) -> bool:
        """Whether DPG's steps add up to a finite length, against the paper's Assumption 5."""
        return self.inner == "dpg" and self.step_power > 1
