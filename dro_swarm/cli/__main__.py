import sys

from dro_swarm.cli.main import main

sys.exit(main())
