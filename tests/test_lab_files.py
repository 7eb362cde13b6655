"""Frames as labs have them."""

import json

import h5py
import matplotlib
import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner
from PIL import Image

import wavesim as ws
from wavesim.cli import main

Y, X = np.mgrid[:40, :60]
FRAME = np.rint(100 + 60 * np.cos(0.9 * X - 0.3 * Y + 1)).astype(np.uint8)


def ask(*words):
    outcome = CliRunner().invoke(main, [*map(str, words), "--json"], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def table(delimiter, before="", after="", form="{}"):
    return before + "".join(delimiter.join(form.format(value) for value in row) + after + "\r\n" for row in FRAME)


ROWS = table(",").split()


def with_coordinates(corner):
    heading = corner + "".join(f",{3.45 * column:.2f}" for column in range(60))
    return heading + "".join(f"\n{100 - 3.45 * i:.2f},{row}" for i, row in enumerate(ROWS))


WRITERS = {
    "tiff": lambda path: tifffile.imwrite(path, FRAME.astype(">u2")),
    "lzw": lambda path: Image.fromarray(FRAME).save(path, "TIFF", compression="tiff_lzw"),
    "planar": lambda path: tifffile.imwrite(path, np.stack([FRAME] * 3), photometric="rgb", planarconfig="separate"),
    "png16": lambda path: Image.fromarray(FRAME.astype(np.uint16)).save(path, "PNG"),
    "rgba": lambda path: Image.fromarray(FRAME).convert("RGBA").save(path, "PNG"),
    "palette": lambda path: Image.fromarray(FRAME).convert("P").save(path, "BMP"),
    "pgm": lambda path: Image.fromarray(FRAME).save(path, "PPM"),
    "npy": lambda path: np.save(path.with_suffix(".npy"), FRAME[::-1]) or path.with_suffix(".npy").rename(path),
    "npz": lambda path: (
        np.savez(path.with_suffix(".npz"), gain=2, frame=FRAME[::-1]) or path.with_suffix(".npz").rename(path)
    ),
    "csv": lambda path: path.write_text(table(",", "Camera: 1\nExposure, 10\n\n", ","), encoding="utf-8"),
    "semicolons": lambda path: path.write_text(table(";", form="{},0"), "utf-16"),
    "spaces": lambda path: path.write_text(table("  ", "# made by hand\n", form="{:.2e}"), encoding="utf-8"),
    "code page": lambda path: path.write_text(table("\t", "Caméra – Müller\n60 40\n"), "cp1252"),
    "footer": lambda path: path.write_text(table(",") + "\nDate: Monday\nExposure,10\n" * 30, encoding="utf-8"),
    "coordinates": lambda path: path.write_text(with_coordinates(""), encoding="utf-8"),
    "named corner": lambda path: path.write_text(with_coordinates("y/x"), encoding="utf-8"),
    "zero corner": lambda path: path.write_text(with_coordinates("0"), encoding="utf-8"),
    "names": lambda path: path.write_text(
        "".join(f",Column {i}" for i in range(60)) + "".join(f"\nRow {i},{row}" for i, row in enumerate(ROWS)),
        encoding="utf-8",
    ),
    "labels": lambda path: path.write_text(
        ","
        + ",".join(map(str, range(60)))
        + "\n"
        + "".join(f"{i},{row}\n" for i, row in enumerate(table(",").split())),
        encoding="utf-8",
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_of_file_gives_the_same_frame(kind, tmp_path):
    WRITERS[kind](tmp_path / "frame.dat")
    assert np.array_equal(ws.read_frames(tmp_path / "frame.dat").upright[0], FRAME[::-1])


@pytest.mark.parametrize("kind", ["tiff", "png16", "palette", "pgm", "npy", "npz", "csv"])
def test_a_file_that_is_cut_short_is_refused(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "frame.dat")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 7])
    with pytest.raises(ws.WavesimError, match=r"frame.dat: .*cut short"):
        ws.read_frames(path)


def test_oversized_and_ambiguous_files_are_refused(tmp_path):
    (tmp_path / "huge.pgm").write_bytes(b"P5\n50000 50000\n255\n")
    np.savez(tmp_path / "two.npz", a=FRAME, b=FRAME)
    (tmp_path / "marks.csv").write_text("12;1.500;999\n7;2.250;30\n5;6;7\n", encoding="utf-8")
    for name, message in (
        ("huge.pgm", "limit"),
        ("two.npz", "arrays a, b.*--key"),
        ("marks.csv", "thousands or decimals"),
    ):
        with pytest.raises(ws.WavesimError, match=message):
            ws.read_frames(tmp_path / name)


@pytest.mark.parametrize(
    ("first", "message"),
    [("", "line 1 has one number fewer"), ("#DIV/0!", "line 1: .*not a number"), ("1 234", "grouped")],
)
def test_a_faulty_first_row_is_not_taken_for_a_heading(first, message, tmp_path):
    (tmp_path / "frame.csv").write_text(first + table(",").lstrip("0123456789"), encoding="utf-8")
    with pytest.raises(ws.WavesimError, match=message):
        ws.read_frames(tmp_path / "frame.csv")


@pytest.mark.parametrize("line", [1, 2, 20, 40])
@pytest.mark.parametrize("fault", ["{},,,", "{},1,x,3", "{},1,NaN,3", "{},1,,3", "{},1,2,3,4,5"])
def test_a_faulty_row_is_refused_by_its_line(fault, line, tmp_path):
    rows = list(ROWS)
    rows[line - 1] = fault.format(",".join(rows[line - 1].split(",")[:-3]))
    (tmp_path / "frame.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    with pytest.raises(ws.WavesimError, match=rf"line {line}\b"):
        ws.read_frames(tmp_path / "frame.csv")


@pytest.mark.parametrize("first", ["n/a,5", "about 32,5", "7,", "7,x", "x,1,2,3", "1,2,?,3"])
def test_a_faulty_first_row_of_few_columns_is_no_title(first, tmp_path):
    (tmp_path / "frame.csv").write_text(first + ("\n9" + ",4" * first.count(",")) * 6, encoding="utf-8")
    with pytest.raises(ws.WavesimError, match="line 1"):
        ws.read_frames(tmp_path / "frame.csv")


def test_a_ramp_is_not_taken_for_labels_and_stacked_frames_get_a_note(tmp_path):
    np.savetxt(tmp_path / "ramp.txt", X + Y, "%d", encoding="utf-8")
    assert np.array_equal(ws.read_frames(tmp_path / "ramp.txt").values[0], X + Y)
    (tmp_path / "two.csv").write_text(table(",") + "\n" + table(","), encoding="utf-8")
    assert "2 blocks of 40 lines" in ws.read_frames(tmp_path / "two.csv").notes[0]


def test_counts_in_any_column_but_never_with_a_mark_for_thousands(tmp_path):
    counts = dict(zip("HVDARL", (5100, 4900, 8800, 1200, 6400, 3600), strict=True))
    for form in ("{0},{1}", "{1};{0}", "{2},{0},{1}"):
        (tmp_path / "c.csv").write_text(
            "".join(form.format(*row, i) + "\n" for i, row in enumerate(counts.items())), encoding="utf-8"
        )
        assert ws.reconstruct.read_counts(tmp_path / "c.csv")[1].tolist() == list(counts.values())
    (tmp_path / "c.csv").write_text(
        "".join(f"{name};{count / 1000:.3f}\n" for name, count in counts.items()), encoding="utf-8"
    )
    with pytest.raises(ws.WavesimError, match="thousands or decimals"):
        ws.reconstruct.read_counts(tmp_path / "c.csv")


SMALL = {"camera.pixels": [160, 64], "camera.pitch": ["41.6 um", "83.2 um"]}
MEASUREMENT = ["analysis.measurement.tif"]


@pytest.mark.parametrize(
    ("scene", "changes", "words"),
    [
        ("qsi_sagnac", SMALL | {"analysis.estimator": "slices", "analysis.frames": 2}, ["qsi", *MEASUREMENT]),
        (
            "qsi_sagnac",
            SMALL,
            ["qsi", *MEASUREMENT, *(f"--reference={name}=analysis.reference_{name}.tif" for name in "HVDR")],
        ),
        ("qsi_mach_zehnder", {"analysis.steps": 5}, ["qsi", *MEASUREMENT, "--dark", "analysis.dark.tif"]),
        ("qsi_qudit", {}, ["qsi_qudit", *MEASUREMENT]),
        ("path_tomography_photons", {"spinner.spinning": False}, ["path_tomography", *MEASUREMENT]),
        (
            "qsi_pair",
            {},
            [
                "qsi_pair",
                *(f"analysis.{name}.tif" for name in ("a", "b", "b_given_h", "b_given_d")),
                "--probability-h",
                "P",
            ],
        ),
        (
            "fourier_tomography_pair",
            {"analysis.counting": None},
            ["fourier_tomography", "analysis.counts.csv", "--retardance", "132 deg"],
        ),
        ("slit_qudit", {}, ["slit_qudit", "analysis.counts.csv", "--pulses", "50000"]),
    ],
)
def test_what_a_run_saves_gives_the_same_state(scene, changes, words, tmp_path, monkeypatch):
    monkeypatch.setattr("wavesim.report.page.render", lambda *_: "a report")
    result = ws.load(scene).set(changes).run(1)
    result.save(tmp_path / "out")
    monkeypatch.chdir(tmp_path / "out")
    found = ask("reconstruct", *(result.state.figures["probability_h"] if word == "P" else word for word in words))
    assert np.array(found["rho_real"]) + 1j * np.array(found["rho_imag"]) == pytest.approx(result.state.rho, abs=1e-5)


STACK = np.array([FRAME, FRAME // 2, FRAME // 3])


@pytest.mark.parametrize("order", [("time", "x", "y"), ("y", "x", "time"), ("x", "time", "y")])
@pytest.mark.parametrize("has_coordinate", [False, True])
def test_named_axes_may_come_in_any_order(order, has_coordinate, tmp_path):
    stack = xr.DataArray(STACK, dims=("time", "y", "x"), coords={"y": np.arange(40.0)} if has_coordinate else {})
    stack.transpose(*order).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    frames = ws.read_frames(tmp_path / "a.nc")
    assert np.array_equal(frames.values, STACK)
    assert (frames.top_first, frames.notes) == (not has_coordinate, ())


def test_packed_netcdf_gives_the_numbers_that_were_saved(tmp_path):
    saved = np.where(X == 3, np.nan, FRAME / 2 + 1000)
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 1050, "_FillValue": -999}
    xr.DataArray(saved, name="a").to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding={"a": packing})
    assert np.array_equal(ws.read_frames(tmp_path / "a.nc").values[0], saved, equal_nan=True)


def test_doubtful_stacks_are_told(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("stopped", (10, *FRAME.shape), "u2")[:3] = STACK
        file["last"] = np.dstack([FRAME] * 5)
    assert "first 3 of 10 frames" in ws.read_frames(tmp_path / "a.h5", "stopped").notes[0]
    assert "40 frames, 60 rows and 5 columns" in ws.read_frames(tmp_path / "a.h5", "last").notes[0]
    tifffile.imwrite(tmp_path / "a.tif", STACK, photometric="rgb", planarconfig="separate")
    assert "minisblack" in ws.read_frames(tmp_path / "a.tif").notes[0]


def test_a_gif_of_a_few_even_greys_gives_the_greys(tmp_path):
    greys = FRAME % 4 * 85
    Image.fromarray(greys).save(tmp_path / "a.gif")
    assert np.array_equal(ws.read_frames(tmp_path / "a.gif").values[0], greys)


@pytest.mark.parametrize(("colours", "told"), [("jet", True), ("viridis", True), ("copper", False)])
def test_false_colour_without_a_palette_is_told(colours, told, tmp_path):
    spot = np.exp(-((X - 30) ** 2 + (Y - 20) ** 2) / 200)
    Image.fromarray(matplotlib.colormaps[colours](spot, bytes=True)).save(tmp_path / "a.png")
    assert any("false colour" in note for note in ws.read_frames(tmp_path / "a.png").notes) == told
