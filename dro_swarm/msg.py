"""Stands in for the generated `dro_swarm.msg` package after a pip install. A colcon build has the real one."""

import importlib
import sys

from dro_swarm.ros.interfaces import load_messages

load_messages()
del sys.modules[__name__]
sys.modules[__name__] = importlib.import_module(__name__)
