"""The command line. Heavy modules are imported inside the commands, so that --help is quick."""

import functools
import itertools
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim import __version__
from wavesim.errors import WavesimError, WavesimWarning, about

if TYPE_CHECKING:
    from wavesim.bench import Bench
    from wavesim.result import Result


class _BadInput(click.ClickException):
    exit_code = 2


def _friendly(command: Callable[..., None]) -> Callable[..., None]:
    """Show wavesim's warnings as plain lines on stderr, and its errors with no traceback."""

    @functools.wraps(command)
    def wrapped(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", WavesimWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                command(**options)
            except WavesimError as error:
                raise _BadInput(str(error)) from None

    return wrapped


_scene = click.argument("scene")
_set = click.option(
    "--set", "changes", multiple=True, metavar="PART.FIELD=VALUE", help="Change a field. May be repeated."
)
_overwrite = click.option("--overwrite", is_flag=True, help="Replace files that are already there.")


def _bench(scene: str, changes: tuple[str, ...]) -> "Bench":
    from wavesim.bench import load
    from wavesim.scene.change import parse_assignment

    bench = load(scene)
    with about("--set"):
        return bench.set(dict(map(parse_assignment, changes)))


def _unused(path: Path) -> Path:
    numbered = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([path], numbered) if not candidate.exists())


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="wavesim")
def main() -> None:
    """Simulate an optical table. SCENE is the name of a built-in scene or the path of a scene file."""


@main.command()
@_scene
@_set
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: a new folder under results/]")
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="For the noise. [default: drawn, and recorded]")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@click.option("--engine", type=click.Choice(["auto", "sampled"]), default="auto", show_default=True)
@click.option("--device", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", show_default=True)
@click.option("--precision", type=click.Choice(["single", "double"]), default="single", show_default=True)
@click.option("--accuracy", type=float, default=1e-3, show_default=True, help="Relative error for smooth beams.")
@click.option("--memory-limit", default="4 GB", show_default=True, metavar="SIZE")
@_overwrite
@_friendly
def run(
    scene: str, changes: tuple[str, ...], out: Path | None, as_json: bool, overwrite: bool, **settings: Any
) -> None:
    """Run a scene, and write its frames, results and report."""
    from wavesim.files import refuse_taken
    from wavesim.store import FILES

    bench = _bench(scene, changes)
    out = out or _unused(Path("results") / Path(scene).stem.replace(".", "_"))
    refuse_taken(out, [] if overwrite else FILES)
    with about(scene):
        result = bench.run(**settings)
        summary = result.summary()
    result.save(out, overwrite)
    if as_json:
        click.echo(json.dumps(summary | {"out": str(out)}))
    else:
        _print_result(result)
        click.echo(f"Report: {out / 'report.html'}")


def _print_table(heads: list[str], rows: list[list[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*heads, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)


def _print_result(result: "Result") -> None:
    from wavesim.units import pretty

    click.echo(f"{result.title} (seed {result.settings['seed']})")
    if result:
        _print_table(
            ["detector", "power"],
            [[name, pretty(float(data.power), "power")] for name, data in result.items()],
        )
    if state := result.state:
        rows = [[row[0], *("-" if value is None else f"{value:.5f}" for value in row[1:])] for row in state.comparison]
        _print_table(["", "closed form", "noiseless", "from frames"], rows)
        click.echo(f"Fidelity {state.fidelity:.6f} (root {state.root_fidelity:.6f}), purity {state.purity:.5f}")
        if "fidelity_with_operators" in state.figures:
            both = state.figures["fidelity_of_formula"], state.figures["fidelity_with_operators"]
            click.echo("By the paper's formula {:.6f}; with the bench's operators {:.6f}".format(*both))
        if "published" in state.figures:
            click.echo(f"Published: {state.figures['published']}")
        if "angles_deg" in state.figures:
            angles = ("lens out" if angle is None else f"{angle:.2f}°" for angle in state.figures["angles_deg"])
            click.echo(f"Lens angles: {', '.join(angles)}")


@main.command()
@_friendly
def scenes() -> None:
    """List the built-in scenes."""
    from wavesim.scene import library

    titles = library.scenes()
    for name, title in titles.items():
        click.echo(f"{name:{max(map(len, titles)) + 2}}{title}")


@main.command()
@_friendly
def catalogue() -> None:
    """List the named materials, sensors and parts."""
    from wavesim.parts.catalogue import KINDS, entries

    rows = [[name, kind[:-1], str(entry.get("source", ""))] for kind in KINDS for name, entry in entries(kind).items()]
    _print_table(["name", "kind", "source"], rows)


@main.command()
@_scene
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="[default: SCENE.toml]")
@_overwrite
@_friendly
def init(scene: str, out: Path | None, overwrite: bool) -> None:
    """Copy a built-in scene to a file that you can edit."""
    from wavesim.files import read_text, staged
    from wavesim.model import pick
    from wavesim.scene.library import built_in

    source = pick(built_in(), scene.removesuffix(".toml"), "built-in scene")
    out = (out or Path()) / source.name if out is None or out.is_dir() else out
    with staged(out.parent, overwrite) as scratch:
        (scratch / out.name).write_text(read_text(source), encoding="utf-8")
    click.echo(f"Wrote {out}. Edit it, then: wavesim run {out}")


@main.command()
@_scene
@_set
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A .png, .svg or .pdf. [default: SCENE.png]",
)
@_overwrite
@_friendly
def show(scene: str, changes: tuple[str, ...], out: Path | None, overwrite: bool) -> None:
    """Draw the table from above with its beams, and list where each part stands."""
    from wavesim.files import staged
    from wavesim.trace.layout import lay_out

    bench = _bench(scene, changes)
    out = out or _unused(Path(f"{Path(scene).stem}.png"))
    if out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise WavesimError(f"{out}: the picture's name must end in .png, .svg or .pdf.")
    with about(scene):
        figure, placed = bench.show(), lay_out(bench.parts).placed
    with staged(out.parent, overwrite) as scratch:
        figure.savefig(scratch / out.name, dpi=150)

    def vector(values: Any, digits: int) -> str:
        return ", ".join(f"{round(value, digits) + 0:g}" for value in values)

    rows = [
        [name, one.part.type, vector(1e3 * one.pose.origin, 3), vector(one.pose.normal, 4)]
        for name, one in placed.items()
    ]
    _print_table(["part", "type", "at (mm)", "normal"], rows)
    click.echo(f"Picture: {out}")


@main.command()
@_scene
@_set
@click.option(
    "--states", type=click.IntRange(1, 100_000), default=200, show_default=True, help="Random states in each case."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: a new folder under results/]")
@_overwrite
@_friendly
def study(scene: str, changes: tuple[str, ...], states: int, seed: int, out: Path | None, overwrite: bool) -> None:
    """For a slit-qudit scene: random states, counting noise and the purity certificate, with plots."""
    from rich.console import Console
    from rich.progress import track

    from wavesim.experiments import SlitAnalysis
    from wavesim.experiments.slit_studies import run_studies
    from wavesim.files import refuse_taken
    from wavesim.report.studies import BENCHES, FILES, PROTOCOLS, save_studies
    from wavesim.settings import Log, Settings
    from wavesim.simulation import Simulation

    bench, log, console = _bench(scene, changes), Log(), Console(stderr=True)
    if not isinstance(bench.analysis, SlitAnalysis):
        raise WavesimError(f"{scene}: these studies need an analysis of method 'slit_qudit'. Try the scene slit_qudit.")
    out = out or _unused(Path("results") / f"{Path(scene).stem.replace('.', '_')}-studies")
    refuse_taken(out, [] if overwrite else FILES)
    with about(scene):
        progress = functools.partial(track, console=console, transient=True, disable=not console.is_terminal)
        studies = run_studies(Simulation(bench.parts, Settings(), log), bench.analysis, states, seed, progress)
    log.announce()
    save_studies(studies | {"warnings": log.warnings}, bench.title, out, overwrite)
    rows = [
        [BENCHES[which], PROTOCOLS[name], f"{sum(values) / len(values):.4f}"]
        for which, found in studies["root_fidelity"].items()
        for name, values in found.items()
        if values
    ]
    _print_table(["bench", "protocol", "mean root fidelity"], rows)
    if studies["published"]:
        click.echo(f"Published: {studies['published']}")
    click.echo(f"Report: {out / 'report.html'}")


@main.group()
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
@_friendly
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
        _print_table(heads, rows)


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
@_friendly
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
        _print_table(
            ["ρ", *labels],
            [[label, *(f"{entry:.4f}" for entry in row)] for label, row in zip(labels, estimate.rho, strict=True)],
        )
    for name in (metric.__name__ for metric in metrics):
        click.echo(f"{name} {summary[name]:.4f}" + (f" ± {summary[name + '_error']:.4f}" if with_errors else ""))
    click.echo(f"deviance {estimate.deviance:.4g} for {estimate.degrees_of_freedom} degrees of freedom")
