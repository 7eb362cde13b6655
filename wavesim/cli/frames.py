"""Commands that reconstruct a state from a lab's frames. None needs a scene."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from wavesim.cli.common import PATH, friendly, json_option, overwrite_option
from wavesim.cli.frame_reader import FrameReader, dark_option, key_option
from wavesim.cli.output import report
from wavesim.errors import WavesimError, about, shown


def _method(command: Callable[..., None]) -> click.Command:
    """The arguments that every reconstruction from frames takes."""
    for decorate in (
        friendly,
        json_option,
        overwrite_option,
        key_option,
        dark_option,
        click.option("--save-calibration", type=PATH, help="Keep the one that the references give."),
        click.option(
            "--reference",
            "references",
            multiple=True,
            metavar="STATE=FILE",
            help="Frames of a known state: a letter, or amplitudes with commas. May be repeated.",
        ),
        click.option("--calibration", type=PATH, help="[default: calibration.json beside the first file]"),
        click.argument("files", nargs=-1, required=True, type=PATH),
    ):
        command = decorate(command)
    return click.command(command.__name__)(command)


def _calibration(
    kind: Any,
    make: Callable[[list[tuple[Any, Any]]], Any] | None,
    reader: FrameReader,
    first: Path,
    options: dict[str, Any],
) -> Any:
    """Made from the references if there are any, and otherwise read."""
    if not options["references"]:
        path = options["calibration"] or first.parent / "calibration.json"
        if not path.exists():
            raise WavesimError(
                f"{path}: there is no such calibration. Give --calibration, or frames of known states with --reference."
            )
        return kind.load(path)
    if make is None:
        raise WavesimError("this method takes a saved calibration, not references.")
    made = make(_references(options["references"], reader))
    if options["save_calibration"]:
        made.save(options["save_calibration"], options["overwrite"])
    return made


def _references(texts: tuple[str, ...], reader: FrameReader) -> list[tuple[Any, Any]]:
    """Each known state, as a letter or as amplitudes, with the frames of all its files."""
    from wavesim.schema.quantities import complex_number

    files: dict[str, list[Path]] = {}
    for text in texts:
        state, equals, file = text.partition("=")
        if not equals:
            raise WavesimError(f"--reference {shown(state)} is not STATE=FILE, such as D=d.tif or 1,1i,-1=ramp.tif.")
        files.setdefault(state.strip(), []).append(Path(file))
    known = []
    for name, paths in files.items():
        letter_or_ket = name if name.isalpha() else [complex_number(amplitude) for amplitude in name.split(",")]
        known.append((letter_or_ket, reader.stack(paths)))
    return known


@click.option("--estimator", type=click.Choice(["fast", "slices"]), help="[default: the calibration's]")
@click.option("--scan", is_flag=True, help="The frames are even steps through one turn of phase. They need --dark.")
@_method
def qsi(files: tuple[Path, ...], estimator: str | None, scan: bool, as_json: bool, **options: Any) -> None:
    """A qubit from its interferograms."""
    from wavesim.reconstruct.qsi import QsiCalibration, calibrate_from_frames, reconstruct_qsi

    reader = FrameReader(options["dark"], options["key"])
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

    reader = FrameReader(options["dark"], options["key"])
    calibration = _calibration(QuditCalibration, calibrate_qudit, reader, files[0], options)
    with about(str(files[0])):
        estimate = reconstruct_qudit(reader.stack(files), calibration)
    report(
        {"rho": estimate.rho, "amplitudes": estimate.amplitudes.tolist(), "phases": estimate.phases},
        [*reader.notes, *estimate.warnings],
        as_json,
    )


@click.option("--geometry", type=PATH, help="A TOML file of the paths' geometry, for --reference.")
@_method
def path_tomography(files: tuple[Path, ...], geometry: Path | None, as_json: bool, **options: Any) -> None:
    """The state of the paths, from a frame at each lens angle, in rising order."""
    from wavesim.files.text import read_toml
    from wavesim.reconstruct import PathCalibration, PathGeometry, calibrate_paths, reconstruct_paths

    def make(known: list[tuple[Any, Any]]) -> PathCalibration:
        if geometry is None:
            raise WavesimError("references need the paths' geometry too. Give --geometry.")
        with about(str(geometry)):
            described = PathGeometry(**read_toml(geometry))
        return calibrate_paths(described, known)

    reader = FrameReader(options["dark"], options["key"])
    calibration = _calibration(PathCalibration, make, reader, files[0], options)
    with about(str(files[0])):
        estimate = reconstruct_paths(reader.stack(files), calibration)
    report({"rho": estimate.rho, "element_error": estimate.error}, [*reader.notes, *estimate.warnings], as_json)


@click.option(
    "--calibration-b", type=PATH, help="That of B's camera. [default: calibration_b.json beside the first file]"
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
    reader = FrameReader(options["dark"], options["key"])
    camera_a = _calibration(QsiCalibration, None, reader, files[0], options)
    camera_b = QsiCalibration.load(calibration_b or files[0].parent / "calibration_b.json")
    qubits = []
    for index, file in enumerate(files):
        calibration = camera_a if index == 0 else camera_b
        with about(str(file)):
            qubits.append(reconstruct_qsi(calibration.fit(reader.stack([file])), calibration))
    a, b, b_given_h, *b_given_d = qubits
    estimate = reconstruct_pair(a, b, b_given_h, probability_h, *b_given_d)
    summary = {
        "rho": estimate.rho,
        "relative_phase": estimate.phase,
        "entanglement_entropy": estimate.entanglement_entropy,
    }
    warnings = [*reader.notes, *estimate.warnings]
    for qubit in qubits:
        warnings += qubit.warnings
    report(summary, warnings, as_json)
