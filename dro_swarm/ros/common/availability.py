"""Says what is missing where ROS cannot run. This module needs no ROS."""

import os
import subprocess
import sys
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec

from dro_swarm.errors import SetupError, quote

NO_COVARIANCE = "tf2 has no covariance, so position_covariance needs pose_topic beside tf_frame"
NO_TF2 = "tf_frame needs tf2_ros, which this ROS lacks: sudo apt install ros-$ROS_DISTRO-tf2-ros-py, or use pose_topic"


def require_ros() -> None:
    """Makes `dro_swarm.msg` importable, or raises a SetupError with the remedy."""
    _require_middleware()
    import_module("dro_swarm.msg")


def _require_middleware() -> None:
    """Tries it in another process, as importing rclpy ends this one if the chosen middleware cannot be loaded."""
    if (chosen := os.environ.get("RMW_IMPLEMENTATION")) and "rclpy" not in sys.modules and find_spec("rclpy"):
        _try_middleware(chosen)


@lru_cache
def _try_middleware(chosen: str) -> None:
    program = (
        "import sys; sys.path[:] = filter(None, sys.path); import rclpy; rclpy.get_rmw_implementation_identifier()"
    )
    if (trial := subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)).returncode:
        said = quote(trial.stderr.strip().rpartition("]: ")[2], 200)
        raise SetupError(
            f"ROS cannot load the middleware {quote(chosen)} that RMW_IMPLEMENTATION names: {said}. "
            "Install it, or unset that variable; the ROS wheels have only rmw_fastrtps_cpp."
        )
