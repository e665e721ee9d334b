"""What a node brings to a solve: the last one's prices, and the work of the other nodes in its process."""

from dro_swarm.protocol.agent import CommonWork


class WarmStart(CommonWork):
    """`prices` has the agent's active rows by kind and number. They shape the first step, and each solve renews them.

    No cut and no bound is kept, as those are no longer true once any agent's inputs have moved.
    `shared` outlives the solve, so its keys must hold all that a result depends on.
    """

    def __init__(self, prices: dict[tuple[int, int], float], inputs_moved: bool, shared: CommonWork) -> None:
        super().__init__()
        self.prices, self.inputs_moved, self.shared = prices, inputs_moved, shared
