"""Commands that reconstruct a state from a lab's counts, and the group that holds all such commands."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim.cli import frames
from wavesim.cli.common import PATH, friendly, json_option, print_table
from wavesim.cli.output import print_density, print_json, print_warnings, real_and_imaginary, report
from wavesim.errors import WavesimError, about

if TYPE_CHECKING:
    from wavesim.reconstruct.likelihood import LikelihoodEstimate
    from wavesim.reconstruct.projections import ProjectionEstimate, Projector

_RESAMPLES = {1: 100, 2: 100, 3: 100, 4: 20, 5: 0}
"""By the number of photons. Each photon more makes a fit many times slower."""

_sheet_option = click.option("--sheet", help="Of an xlsx workbook. [default: the only one with data]")


@click.group(commands=[frames.qsi, frames.qsi_qudit, frames.qsi_pair, frames.path_tomography])
def reconstruct() -> None:
    """Reconstruct a state from a lab's data."""


@reconstruct.command()
@click.argument("table", type=PATH)
@click.option(
    "--pulses", type=click.IntRange(min=1), help="For each projector, if the detector clicks at most once a pulse."
)
@click.option(
    "--dark", type=click.FloatRange(min=0), default=0.0, help="The count that a projector gets with no light."
)
@_sheet_option
@json_option
@friendly
def projections(table: Path, pulses: int | None, dark: float, sheet: str | None, as_json: bool) -> None:
    """A pure qudit from 4d − 3 counts. Given only the slits' counts, it lists the projectors to set next."""
    from wavesim.reconstruct.projection_files import read_projector_rows
    from wavesim.reconstruct.projections import next_projectors, reconstruct_projections

    counts, notes = read_projector_rows(table, sheet)
    with about(str(table)):
        wanted = next_projectors(counts)
        if wanted:
            dimension = sum(projector.reference is None for projector in counts)
            _print_next(wanted, dimension, print_warnings(notes), as_json)
        else:
            estimate = reconstruct_projections(counts, pulses, dark)
            _print_qudit(estimate, print_warnings([*notes, *estimate.warnings]), as_json)


reconstruct.add_command(projections, "slit_qudit")


def _print_next(wanted: list["Projector"], dimension: int, warnings: list[str], as_json: bool) -> None:
    if as_json:
        kets = [{"label": str(one), **real_and_imaginary("ket", one.ket(dimension))} for one in wanted]
        print_json({"next": kets, "warnings": warnings})
        return
    rows = [[str(one), f"(|{one.reference}⟩ + exp(i {90 * one.step - 45}°) |{one.slit}⟩)/√2"] for one in wanted]
    print_table(["set next", "ket"], rows)


def _print_qudit(estimate: "ProjectionEstimate", warnings: list[str], as_json: bool) -> None:
    if as_json:
        summary = {name: getattr(estimate, name) for name in ("reference", "certificate", "certificate_error", "pure")}
        summary |= real_and_imaginary("ket", estimate.ket) | real_and_imaginary("rho", estimate.rho)
        print_json(summary | {"purity": 1.0, "next": [], "warnings": warnings})
        return
    rows = [[str(slit), f"{amplitude:.4f}"] for slit, amplitude in enumerate(estimate.ket)]
    rows.append(["certificate", f"{estimate.certificate:.3f} ± {estimate.certificate_error:.3f}"])
    print_table(["slit", "amplitude"], rows)


@reconstruct.command()
@click.argument("table", type=PATH)
@click.option(
    "--circular",
    type=click.Choice(["H+iV", "H-iV"], case_sensitive=False),
    default="H+iV",
    show_default=True,
    help="What the letter R means.",
)
@click.option(
    "--resamples",
    type=click.IntRange(0, 10_000),
    help="For the error bars. [default: 100; 20 for four photons; 0 for five]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="For the resamples.")
@click.option("--allow-incomplete", is_flag=True, help="Give a state even if the settings cannot fix it.")
@click.option("--conf", type=PATH, help="The Quantum-Tomography package's settings. [default: those beside the data]")
@_sheet_option
@json_option
@friendly
def counts(
    table: Path,
    circular: str,
    resamples: int | None,
    seed: int,
    allow_incomplete: bool,
    conf: Path | None,
    sheet: str | None,
    as_json: bool,
) -> None:
    """Photons' polarization by maximum likelihood. Each row holds a setting, such as HD, and a count.

    A column of counting times is used. The data files of the Quantum-Tomography package open too.
    """
    from wavesim.reconstruct.counts import read_measurements
    from wavesim.reconstruct.likelihood import maximum_likelihood

    found = read_measurements(table, left_handed="-" in circular, sheet=sheet, conf=conf)
    photons = found.operators.shape[1].bit_length() - 1
    if resamples is None:
        resamples = _RESAMPLES[photons]
    with about(str(table)):
        estimate = maximum_likelihood(found.operators, found.counts, found.background, resamples, seed)
        if estimate.undetermined and not allow_incomplete:
            print_warnings(found.warnings)
            raise WavesimError(
                f"too few settings: at least {4**photons} independent ones are needed, and {estimate.warnings[-1]} "
                "Measure more, or pass --allow-incomplete."
            )
    _print_photons(estimate, photons, found.conf, print_warnings([*found.warnings, *estimate.warnings]), as_json)


def _print_photons(
    estimate: "LikelihoodEstimate", photons: int, conf: str | None, warnings: list[str], as_json: bool
) -> None:
    from wavesim.reconstruct.metrics import concurrence, entropy, purity

    metrics = [purity, entropy, concurrence] if photons == 2 else [purity, entropy]
    with_errors = len(estimate.resamples) > 1
    summary: dict[str, Any] = real_and_imaginary("rho", estimate.rho)
    for name in ("deviance", "degrees_of_freedom", "p_value", "good_fit", "converged", "undetermined"):
        summary[name] = getattr(estimate, name)
    lines = []
    for metric in metrics:
        name = metric.__name__
        value = summary[name] = metric(estimate.rho)
        error = summary[f"{name}_error"] = float(estimate.error(metric)) if with_errors else None
        lines.append(f"{name} {value:.4f} ± {error:.4f}" if with_errors else f"{name} {value:.4f}")
    if as_json:
        if with_errors:
            summary |= {"rho_real_error": estimate.rho_error.real, "rho_imag_error": estimate.rho_error.imag}
        print_json(summary | {"conf": conf, "warnings": warnings})
        return
    print_density(estimate.rho, ["".join(letters) for letters in itertools.product("HV", repeat=photons)])
    lines.append(f"deviance {estimate.deviance:.4g} for {estimate.degrees_of_freedom} degrees of freedom")
    if conf is not None:
        lines.append(f"settings from {conf}")
    click.echo("\n".join(lines))


@reconstruct.command("fourier_tomography")
@click.argument("table", type=PATH)
@click.option(
    "--retardance", "retardances", multiple=True, required=True, help="One for all the plates, or one for each."
)
@click.option("--ratio", "ratios", type=int, multiple=True, help="Of each plate's speed. [default: 1, 5, 25]")
@click.option(
    "--start-angle", "start_angles", multiple=True, help="Of each plate, when its angle reads 0. [default: 0]"
)
@click.option(
    "--angle-unit", type=click.Choice(["deg", "rad"]), help="Of the first column. [default: by its heading or its span]"
)
@click.option("--step", help="With no angles: between readings for which the plate was at rest, such as '10 deg'.")
@click.option(
    "--turns", type=float, help="With no angles: how far the plate moved through all the bins. [default: 0.5]"
)
@click.option("--dark", type=float, default=0.0, help="What a detector reads with no light.")
@_sheet_option
@json_option
@friendly
def fourier_tomography(table: Path, sheet: str | None, angle_unit: str | None, as_json: bool, **plates: Any) -> None:
    """Photons behind turning plates, from a row for each angle or time bin.

    A row holds one detector's reading or a count for each outcome, with or without the angle before it.
    """
    from wavesim.reconstruct.plate_fit import fit_plate_readings
    from wavesim.reconstruct.plate_readings import read_plate_readings

    readings = read_plate_readings(table, sheet, angle_unit)
    with about(str(table)):
        estimate = fit_plate_readings(readings, **plates)
    summary = {"rho": estimate.rho, "least_eigenvalue": estimate.least_eigenvalue, "residual": estimate.residual}
    if readings.angle_unit is not None:
        summary["angle_unit"] = readings.angle_unit
    report(summary, estimate.warnings, as_json)
