"""An agent's matrices are small, so BLAS threads would only fight the other agents for the cores."""

import os


def use_one_thread() -> None:
    """Has effect only before NumPy is imported, and in child processes."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
