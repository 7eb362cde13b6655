"""Commands on a lab's data."""

import itertools
import json
from pathlib import Path
from typing import Any

import click

from wavesim.cli import frames
from wavesim.cli.common import friendly, print_table
from wavesim.errors import WavesimError, about


@click.group(
    commands=[frames.qsi, frames.qsi_qudit, frames.qsi_pair, frames.path_tomography, frames.fourier_tomography]
)
def reconstruct() -> None:
    """Reconstruct a state from a lab's data."""


@reconstruct.command()
@click.argument("table", type=click.Path(path_type=Path))
@click.option(
    "--pulses", type=click.IntRange(min=1), help="For each projector, if the detector clicks at most once a pulse."
)
@click.option(
    "--dark", type=click.FloatRange(min=0), default=0.0, help="The count that a projector gets with no light."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@friendly
def projections(table: Path, pulses: int | None, dark: float, as_json: bool) -> None:
    """A pure qudit from 4d − 3 counts. Given only the slits' counts, it lists the projectors to set next."""
    from wavesim.reconstruct import next_projectors, read_projection_counts, reconstruct_projections

    counts = read_projection_counts(table)
    with about(str(table)):
        wanted, size = next_projectors(counts), sum(one.reference is None for one in counts)
        estimate = None if wanted else reconstruct_projections(counts, pulses, dark)
    if estimate is None:
        kets = {str(one): one.ket(size) for one in wanted}
        summary: dict[str, Any] = {
            "next": [
                {"label": label, "ket_real": ket.real.tolist(), "ket_imag": ket.imag.tolist()}
                for label, ket in kets.items()
            ]
        }
        heads = ["set next", "ket"]
        rows = [[str(one), f"(|{one.reference}⟩ + exp(i {90 * one.step - 45}°) |{one.slit}⟩)/√2"] for one in wanted]
    else:
        for warning in estimate.warnings:
            click.echo(f"Warning: {warning}", err=True)
        summary = {
            name: getattr(estimate, name)
            for name in ("reference", "certificate", "certificate_error", "pure", "warnings")
        }
        summary |= {
            "ket_real": estimate.ket.real.tolist(),
            "ket_imag": estimate.ket.imag.tolist(),
            "purity": 1.0,
            "next": [],
        }
        summary |= {"rho_real": estimate.rho.real.tolist(), "rho_imag": estimate.rho.imag.tolist()}
        heads, rows = ["slit", "amplitude"], [[str(k), f"{c:.4f}"] for k, c in enumerate(estimate.ket)]
        rows.append(["certificate", f"{estimate.certificate:.3f} ± {estimate.certificate_error:.3f}"])
    if as_json:
        click.echo(json.dumps(summary))
    else:
        print_table(heads, rows)


@reconstruct.command()
@click.argument("table", type=click.Path(path_type=Path))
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
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@friendly
def counts(table: Path, circular: str, resamples: int | None, seed: int, allow_incomplete: bool, as_json: bool) -> None:
    """Photons' polarization by maximum likelihood. Each row holds a setting, such as HD, and a count."""
    from wavesim.reconstruct import concurrence, entropy, maximum_likelihood, purity, read_counts

    kets, found = read_counts(table, left_handed="-" in circular)
    size = kets.shape[1]
    with about(str(table)):
        estimate = maximum_likelihood(
            kets, found, resamples={16: 20, 32: 0}.get(size, 100) if resamples is None else resamples, seed=seed
        )
        if estimate.undetermined and not allow_incomplete:
            raise WavesimError(
                f"too few settings: at least {size**2} independent ones are needed, and {estimate.warnings[-1]} "
                "Measure more, or pass --allow-incomplete."
            )
    for warning in estimate.warnings:
        click.echo(f"Warning: {warning}", err=True)
    summary: dict[str, Any] = {"rho_real": estimate.rho.real.tolist(), "rho_imag": estimate.rho.imag.tolist()}
    summary |= {
        name: getattr(estimate, name)
        for name in ("deviance", "degrees_of_freedom", "p_value", "good_fit", "undetermined", "warnings")
    }
    metrics, with_errors = [purity, entropy, *([concurrence] if size == 4 else [])], len(estimate.resamples) > 1
    for metric in metrics:
        summary |= {
            metric.__name__: metric(estimate.rho),
            f"{metric.__name__}_error": float(estimate.error(metric)) if with_errors else None,
        }
    if with_errors:
        summary |= {
            "rho_real_error": estimate.rho_error.real.tolist(),
            "rho_imag_error": estimate.rho_error.imag.tolist(),
        }
    if as_json:
        click.echo(json.dumps(summary))
        return
    if size <= 4:
        labels = ["".join(letters) for letters in itertools.product("HV", repeat=size.bit_length() - 1)]
        print_table(
            ["ρ", *labels],
            [[label, *(f"{entry:.4f}" for entry in row)] for label, row in zip(labels, estimate.rho, strict=True)],
        )
    for name in (metric.__name__ for metric in metrics):
        click.echo(f"{name} {summary[name]:.4f}" + (f" ± {summary[name + '_error']:.4f}" if with_errors else ""))
    click.echo(f"deviance {estimate.deviance:.4g} for {estimate.degrees_of_freedom} degrees of freedom")


reconstruct.add_command(projections, "slit_qudit")
