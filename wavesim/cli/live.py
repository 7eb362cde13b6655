"""The command that opens a bench in the browser."""

import threading
from pathlib import Path

import click

from wavesim.cli.common import friendly, scene_argument, set_option
from wavesim.errors import WavesimError, about


@click.command()
@scene_argument
@set_option
@click.option(
    "--frame", "files", multiple=True, metavar="[CAMERA=]FILE", help="Lay a lab's frame beside a camera's own."
)
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: any that is free]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@friendly
def live(scene: str, changes: tuple[str, ...], files: tuple[str, ...], port: int, no_browser: bool) -> None:
    """Turn a bench's knobs in the browser, and watch its detectors."""
    import webbrowser

    from wavesim.live.server import serve
    from wavesim.scene.assignments import parse_assignment

    def ready(address: str) -> None:
        click.echo(address)
        click.echo("Press Ctrl-C to stop.", err=True)
        if not no_browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    with about("--set"):
        assignments = dict(map(parse_assignment, changes))
    frames = dict(map(_camera_and_file, files))
    if len(frames) < len(files):
        raise WavesimError("--frame gives one camera two frames. Write CAMERA=FILE, once for each camera.")
    serve(scene, assignments, frames, port, ready)


def _camera_and_file(text: str) -> tuple[str | None, Path]:
    camera, equals, file = text.partition("=")
    return (camera, Path(file)) if equals and not Path(text).exists() else (None, Path(text))
