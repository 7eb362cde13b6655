"""Run every built-in scene on a device and on the CPU. Exits with 1 if they differ."""

import functools
import importlib
import sys

import click

import wavesim as ws
from gpu import parity
from wavesim.cli.common import friendly
from wavesim.cli.streams import Program, printable
from wavesim.devices.choice import choose_backend

FULL_HOP = 2048
QUICK_HOP = 256
"""Samples along each side of the field that is propagated, without and with --quick."""


@click.command(cls=Program, help=__doc__)
@click.argument("scenes", nargs=-1)
@click.option("--device", type=click.Choice(["cuda", "strict"]), default="cuda", show_default=True)
@click.option("--precision", type=click.Choice(["single", "double"]), default="single", show_default=True)
@click.option("--quick", is_flag=True, help="Small frames. The times then mean little.")
@friendly
def main(scenes: tuple[str, ...], device: str, precision: str, quick: bool) -> None:
    if device == "strict":
        importlib.import_module("gpu.strict")
        click.echo("The strict device is a stand-in that runs on the CPU. Its times say nothing of a GPU.")
    choose_backend(device, precision)
    size = QUICK_HOP if quick else FULL_HOP
    checks = {f"a hop of {size}²": functools.partial(parity.of_hop, size)}
    for scene in scenes or ws.scenes():
        changes = parity.SMALLER.get(scene, {}) if quick else {}
        checks[scene] = functools.partial(parity.of_bench, ws.load(scene).set(changes))

    _print_row("", "light", "noise, σ", "state", "CPU, s", "device, s", "gain", "")
    _print_row("allowed", f"{parity.LIGHT:.0e}", str(parity.NOISE), str(parity.STATE), "", "", "", "")
    passed = True
    for name, check in checks.items():
        if device == "cuda":
            check(device, precision)  # CuPy compiles each kernel when it is first used
        found = check(device, precision)
        passed &= found.holds
        _print_parity(name, found)
    sys.exit(0 if passed else 1)


def _print_parity(name: str, found: parity.Parity) -> None:
    differences = ["" if value is None else f"{value:.2g}" for value in (found.light, found.noise, found.state)]
    times = [f"{found.cpu_seconds:.3f}", f"{found.device_seconds:.3f}"]
    gain = f"{found.cpu_seconds / found.device_seconds:.2f}×"
    _print_row(name, *differences, *times, gain, "same" if found.holds else "DIFFERS")


def _print_row(*cells: str) -> None:
    """Each row is printed as soon as it is known, so the columns have fixed widths."""
    click.echo("{:26}{:>9}{:>14}{:>9}{:>10}{:>10}{:>8}  {}".format(*map(printable, cells)))


if __name__ == "__main__":
    main()
