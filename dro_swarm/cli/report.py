"""The report command."""

from argparse import Namespace

from dro_swarm.cli.exit_status import SOLVED
from dro_swarm.errors import printable
from dro_swarm.report.files import FileError
from dro_swarm.report.folder import open_run


def report(arguments: Namespace) -> int:
    run = open_run(arguments.folder)

    from dro_swarm.report.motion.pictures import write_gif
    from dro_swarm.report.page import FIGURES, write_page

    kinds = [kind for kind in ("png", "pdf") if getattr(arguments, kind)]
    try:
        page = write_page(run, kinds)
        if arguments.gif:
            write_gif(run, run.folder / FIGURES)
    except (LookupError, TypeError, ValueError, AttributeError) as error:  # the files may have been edited
        cause = f"{type(error).__name__}: {error}"
        raise FileError(f"cannot draw {run.folder}; its files may be damaged or of different runs ({cause})") from None
    for path in [page, run.folder / FIGURES] if kinds or arguments.gif else [page]:
        print(printable(str(path)))
    return SOLVED
