"""The command line. Heavy modules are imported inside the commands, so that --help is quick."""

import os

import click

from wavesim import __version__
from wavesim.cli.analyze import analyze
from wavesim.cli.benches import catalogue, init, run, scenes, show
from wavesim.cli.data import reconstruct
from wavesim.cli.fitting import diagnose, fit
from wavesim.cli.live import live
from wavesim.cli.optimize import optimize
from wavesim.cli.streams import ProgramGroup
from wavesim.cli.studies import dataset, export, study, sweep, tolerance


@click.group(
    cls=ProgramGroup,
    commands=[
        run,
        scenes,
        init,
        show,
        live,
        catalogue,
        sweep,
        optimize,
        tolerance,
        study,
        dataset,
        export,
        analyze,
        reconstruct,
        fit,
        diagnose,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="wavesim")
def main() -> None:
    """Simulate an optical table. SCENE is the name of a built-in scene or the path of a scene file."""
    # After each product, OpenBLAS's threads would spin for a long while, and keep the cores from wavesim's own.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
