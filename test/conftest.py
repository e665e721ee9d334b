import os

import pytest
from hypothesis import HealthCheck, settings

from dro_swarm.threads import use_one_thread

use_one_thread()
pytest.register_assert_rewrite("support.cases")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Tests that run side by side need not discover each other's nodes.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["ROS_DOMAIN_ID"] = str(60 + int(worker.removeprefix("gw")) % 30)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
