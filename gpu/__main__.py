"""Run every built-in scene on a device and on the CPU. Exits with 1 if they differ."""

import functools
import importlib
import sys

import click

import wavesim as ws
from gpu import parity
from wavesim.cli.common import friendly
from wavesim.devices.choice import choose_backend


@click.command(help=__doc__)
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
    size = 256 if quick else 2048
    checks = {f"a hop of {size}²": functools.partial(parity.of_hop, size)}
    for scene in scenes or ws.scenes():
        bench = ws.load(scene).set(parity.SMALLER.get(scene, {}) if quick else {})
        checks[scene] = functools.partial(parity.of_bench, bench)

    row = "{:26}{:>9}{:>9}{:>9}{:>10}{:>10}{:>8}  {}".format
    click.echo(row("", "light", "noise, σ", "state", "CPU, s", "device, s", "gain", ""))
    click.echo(row("allowed", f"{parity.LIGHT:.0e}", parity.NOISE, parity.STATE, "", "", "", ""))
    passed = True
    for name, check in checks.items():
        if device == "cuda":
            check(device, precision)  # CuPy compiles each kernel when it is first used
        found = check(device, precision)
        passed &= found.holds
        differences = ("" if value is None else f"{value:.2g}" for value in found[:3])
        times = f"{found.cpu_seconds:.3f}", f"{found.device_seconds:.3f}"
        gain = f"{found.cpu_seconds / found.device_seconds:.2f}×"
        click.echo(row(name, *differences, *times, gain, "same" if found.holds else "DIFFERS"))
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
