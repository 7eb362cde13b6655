"""Commands on a lab's frames. None needs a scene."""

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from wavesim.cli.common import friendly, json_option, overwrite_option, print_table
from wavesim.errors import WavesimError, about, shown

_path = click.Path(path_type=Path)
_dark = click.option("--dark", type=_path, help="A frame with no light, to be taken off.")
_key = click.option("--key", help="The array to take from an NPZ file.")
_region = click.option(
    "--region",
    metavar="ROW:ROW,COLUMN:COLUMN",
    help="Only this part, counted from the file's first row, as in 50:400,200:800.",
)


class _Reader:
    """Reads frames, takes off the dark one, and keeps what there is to say of them."""

    def __init__(self, dark: Path | None, key: str | None, region: str | None = None) -> None:
        self.key, self.notes, self.dark = key, list[str](), None
        match = re.fullmatch(r"(\d*)[:-](\d*)[,;](\d*)[:-](\d*)", (region or ":,:").replace(" ", ""))
        if match is None:
            raise WavesimError(f"--region {shown(region)} is not ROW:ROW,COLUMN:COLUMN, such as 50:400,200:800.")
        ends = [int(end) if end else None for end in match.groups()]
        self.rows, self.columns = slice(*ends[:2]), slice(*ends[2:])
        if dark is not None:
            self.dark = self.one(dark).upright.mean(axis=0, dtype="float32")

    def one(self, path: Path) -> Any:
        from wavesim.frames import read_frames
        from wavesim.reconstruct.fringes import saturation_warnings

        found = read_frames(path, self.key)
        height, width = found.values.shape[1:]
        if (
            (self.rows.stop or 0) > height
            or (self.columns.stop or 0) > width
            or not found.values[:, self.rows, self.columns].size
        ):
            raise WavesimError(f"{path}: the region does not lie within its {height} rows and {width} columns.")
        found = found._replace(values=found.values[:, self.rows, self.columns])
        self.notes += [f"{path}: {note}" for note in found.notes]
        if self.dark is None:
            return found
        if self.dark.shape != found.values.shape[1:]:
            raise WavesimError(
                f"{path}: its shape is {found.values.shape[1:]}, and the dark frame's is {self.dark.shape}."
            )
        self.notes += saturation_warnings(found.values)  # it would not show once the dark frame is off
        return found._replace(values=found.values - (self.dark[::-1] if found.top_first else self.dark))

    def stack(self, paths: Sequence[Path]) -> Any:
        import numpy as np

        stacks = [self.one(path).upright for path in paths]
        if len({stack.shape[1:] for stack in stacks}) > 1:
            raise WavesimError(f"the frames of {', '.join(map(str, paths))} differ in size.")
        return np.concatenate(stacks)


def report(summary: dict[str, Any], warnings: Sequence[str], as_json: bool) -> None:
    """Print numbers, and `rho` if there is one."""
    warnings = list(dict.fromkeys(warnings))
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
    if (rho := summary.pop("rho", None)) is not None:
        summary["purity"] = float((abs(rho) ** 2).sum())
    if as_json:
        parts = {} if rho is None else {"rho_real": rho.real.tolist(), "rho_imag": rho.imag.tolist()}
        click.echo(json.dumps(summary | parts | {"warnings": warnings}))
        return
    if rho is not None and len(rho) <= 4:
        print_table(
            ["ρ", *map(str, range(len(rho)))],
            [[str(i), *(f"{entry:.4f}" for entry in row)] for i, row in enumerate(rho)],
        )
    for name, value in summary.items():
        values = value if isinstance(value, list | tuple) else [value]
        click.echo(f"{name}: {', '.join(map(_printed, values))}")


def _printed(value: Any) -> str:
    return "undetermined" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


@click.group()
def analyze() -> None:
    """Measure the fringes or the beam in a frame."""


def _analysis(command: Callable[..., None]) -> click.Command:
    for decorate in (friendly, json_option, _key, _dark, _region, click.argument("image", type=_path)):
        command = decorate(command)
    return analyze.command()(command)


@_analysis
def fringes(image: Path, region: str | None, dark: Path | None, key: str | None, as_json: bool) -> None:
    """Their period in pixels, direction, visibility and phase."""
    from wavesim.reconstruct.survey import analyze_fringes

    reader = _Reader(dark, key, region)
    with about(str(image)):
        found = analyze_fringes(reader.one(image).upright)
    if found.method == "demodulation" and dark is None:
        reader.notes.append("zero counts are taken as dark. If the camera has an offset, give --dark.")
    numbers = {name: value for name, value in found._asdict().items() if name != "warnings"}
    if found.period_px is None and not as_json:
        click.echo("no fringes")
    report(
        {"fringes": found.period_px is not None, **numbers} if as_json or found.period_px else {},
        [*reader.notes, *found.warnings],
        as_json,
    )


@_analysis
def beam(image: Path, region: str | None, dark: Path | None, key: str | None, as_json: bool) -> None:
    """Its centre, as the file's column and row, and its D4σ diameters, in pixels."""
    from wavesim.reconstruct.survey import analyze_beam

    reader = _Reader(dark, key, region)
    with about(str(image)):
        found = analyze_beam(reader.one(image).values)._asdict()
    found["centre_px"] = [
        found["centre_px"][0] + (reader.columns.start or 0),
        found["centre_px"][1] + (reader.rows.start or 0),
    ]
    report(found, [*reader.notes, *found.pop("warnings")], as_json)


def _method(command: Callable[..., None]) -> click.Command:
    """The arguments that every reconstruction from frames takes."""
    for decorate in (
        friendly,
        json_option,
        overwrite_option,
        _key,
        _dark,
        click.option("--save-calibration", type=_path, help="Keep the one that the references give."),
        click.option(
            "--reference",
            "references",
            multiple=True,
            metavar="STATE=FILE",
            help="Frames of a known state: a letter, or amplitudes with commas. May be repeated.",
        ),
        click.option("--calibration", type=_path, help="[default: calibration.json beside the first file]"),
        click.argument("files", nargs=-1, required=True, type=_path),
    ):
        command = decorate(command)
    return click.command(command.__name__)(command)


def _calibration(
    kind: Any,
    make: Callable[[list[tuple[Any, Any]]], Any] | None,
    reader: _Reader,
    first: Path,
    options: dict[str, Any],
) -> Any:
    """Made from the references if there are any, and otherwise read."""
    from wavesim.model import complex_number

    if not options["references"]:
        if not (path := options["calibration"] or first.parent / "calibration.json").exists():
            raise WavesimError(
                f"{path}: there is no such calibration. Give --calibration, or frames of known states with --reference."
            )
        return kind.load(path)
    if make is None:
        raise WavesimError("this method takes a saved calibration, not references.")
    files: dict[str, list[Path]] = {}
    for state, equals, file in (text.partition("=") for text in options["references"]):
        if not equals:
            raise WavesimError(f"--reference {shown(state)} is not STATE=FILE, such as D=d.tif or 1,1i,-1=ramp.tif.")
        files.setdefault(state.strip(), []).append(Path(file))
    made = make(
        [
            (state if state.isalpha() else list(map(complex_number, state.split(","))), reader.stack(paths))
            for state, paths in files.items()
        ]
    )
    if options["save_calibration"]:
        made.save(options["save_calibration"], options["overwrite"])
    return made


@click.option("--estimator", type=click.Choice(["fast", "slices"]), help="[default: the calibration's]")
@click.option("--scan", is_flag=True, help="The frames are even steps through one turn of phase. They need --dark.")
@_method
def qsi(files: tuple[Path, ...], estimator: str | None, scan: bool, as_json: bool, **options: Any) -> None:
    """A qubit from its interferograms."""
    from wavesim.reconstruct.qsi import QsiCalibration, calibrate_from_frames, reconstruct_qsi

    reader = _Reader(options["dark"], options["key"])
    calibration = _calibration(
        QsiCalibration, lambda known: calibrate_from_frames(known, estimator or "fast", scan), reader, files[0], options
    )
    if calibration.carrier is None and reader.dark is None:
        reader.notes.append("a scan's mean needs the dark level, which is taken as zero. Give --dark.")
    with about(str(files[0])):
        estimate = reconstruct_qsi(calibration.fit(reader.stack(files), estimator), calibration)
    names = "rho", "theta", "theta_error", "phi", "phi_error", "mu", "mu_error", "visibility"
    report({name: getattr(estimate, name) for name in names}, [*reader.notes, *estimate.warnings], as_json)


@_method
def qsi_qudit(files: tuple[Path, ...], as_json: bool, **options: Any) -> None:
    """A pure qudit from a frame of fringe bands."""
    from wavesim.reconstruct import QuditCalibration, calibrate_qudit, reconstruct_qudit

    reader = _Reader(options["dark"], options["key"])
    calibration = _calibration(QuditCalibration, calibrate_qudit, reader, files[0], options)
    with about(str(files[0])):
        estimate = reconstruct_qudit(reader.stack(files), calibration)
    report(
        {"rho": estimate.rho, "amplitudes": estimate.amplitudes.tolist(), "phases": estimate.phases},
        [*reader.notes, *estimate.warnings],
        as_json,
    )


@click.option("--geometry", type=_path, help="A TOML file of the paths' geometry, for --reference.")
@_method
def path_tomography(files: tuple[Path, ...], geometry: Path | None, as_json: bool, **options: Any) -> None:
    """The state of the paths, from a frame at each lens angle, in rising order."""
    from wavesim.files import read_toml
    from wavesim.reconstruct import PathCalibration, PathGeometry, calibrate_paths, reconstruct_paths

    def make(known: list[tuple[Any, Any]]) -> PathCalibration:
        if geometry is None:
            raise WavesimError("references need the paths' geometry too. Give --geometry.")
        with about(str(geometry)):
            described = PathGeometry(**read_toml(geometry))
        return calibrate_paths(described, known)

    reader = _Reader(options["dark"], options["key"])
    calibration = _calibration(PathCalibration, make, reader, files[0], options)
    with about(str(files[0])):
        estimate = reconstruct_paths(reader.stack(files), calibration)
    report({"rho": estimate.rho, "element_error": estimate.error}, [*reader.notes, *estimate.warnings], as_json)


@click.option(
    "--calibration-b", type=_path, help="That of B's camera. [default: calibration_b.json beside the first file]"
)
@click.option("--probability-h", type=click.FloatRange(0, 1), required=True, help="Of A = H, from the heralds.")
@_method
def qsi_pair(
    files: tuple[Path, ...], calibration_b: Path | None, probability_h: float, as_json: bool, **options: Any
) -> None:
    """Two photons, from the frames of A, of B, of B heralded by A = H and, if taken, of B heralded by A = D."""
    from wavesim.reconstruct import QsiCalibration, reconstruct_pair, reconstruct_qsi

    if len(files) not in (3, 4):
        raise WavesimError(f"it takes three or four files, not {len(files)}.")
    reader = _Reader(options["dark"], options["key"])
    first = _calibration(QsiCalibration, None, reader, files[0], options)
    second = QsiCalibration.load(calibration_b or files[0].parent / "calibration_b.json")
    found = [
        reconstruct_qsi(one.fit(reader.stack([file])), one)
        for file, one in zip(files, [first, second, second, second], strict=False)
    ]
    estimate = reconstruct_pair(found[0], found[1], found[2], probability_h, *found[3:])
    summary = {
        "rho": estimate.rho,
        "relative_phase": estimate.phase,
        "entanglement_entropy": estimate.entanglement_entropy,
    }
    report(
        summary, [*reader.notes, *estimate.warnings, *(warning for one in found for warning in one.warnings)], as_json
    )


@click.command("fourier_tomography")
@click.argument("table", type=_path)
@click.option(
    "--retardance", "retardances", multiple=True, required=True, help="One for all the plates, or one for each."
)
@click.option("--ratio", "ratios", type=int, multiple=True, help="Of each plate's speed. [default: 1, 5, 25]")
@click.option("--start-angle", "start_angles", multiple=True, help="Of each plate. [default: 0]")
@json_option
@friendly
def fourier_tomography(
    table: Path, retardances: tuple[str, ...], ratios: tuple[int, ...], start_angles: tuple[str, ...], as_json: bool
) -> None:
    """Photons behind turning plates, from a row of counts for each time bin and a column for each outcome."""
    import numpy as np

    from wavesim.frames import read_frames
    from wavesim.reconstruct import FourierDesign, nearest_state, reconstruct_fourier

    found = read_frames(table)
    counts, photons = found.values[0], max(found.values.shape[-1].bit_length() - 1, 1)
    fields = {
        "retardances": retardances * photons if len(retardances) == 1 else retardances,
        "start_angles": start_angles,
    }
    with about(str(table)):
        design = FourierDesign(**fields, ratios=ratios or tuple(5**i for i in range(photons)), bins=len(counts))  # type: ignore[arg-type]
        linear = reconstruct_fourier(counts, design)
    least = float(np.linalg.eigvalsh(linear)[0])
    unphysical = [f"the linear estimate has the eigenvalue {least:.3f}; the nearest physical state is given."] * (
        least < -0.02
    )
    report({"rho": nearest_state(linear), "least_eigenvalue": least}, [*found.notes, *unphysical], as_json)
