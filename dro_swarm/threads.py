"""An agent's matrices are small, so BLAS threads would only fight the other agents for the cores."""

import os
from collections.abc import MutableMapping


def use_one_thread(environment: MutableMapping[str, str] = os.environ) -> None:
    """Has effect only before NumPy is imported, and in child processes."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        environment.setdefault(variable, "1")
