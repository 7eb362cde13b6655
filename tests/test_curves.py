"""Curves against wavelength, in files as spectrometers and vendors save them."""

import shutil

import numpy as np
import openpyxl
import pytest

import wavesim as ws
from wavesim.units import nm

WAVELENGTHS, FRACTIONS = np.array([400.5, 500, 600]) * nm, [0.1, 1.0, 0.01]
FILES = {
    "plain": "400.5,0.1\n500,1\n600,0.01\n",
    "percent": "Wavelength (nm),% Transmission\n400.5,10\n500,100\n600,1\n",
    "unheaded percent": "400.5 10\n500 100\n600 1\n",
    "symbols": "400.5 nm\t10%\n500 nm\t100%\n600 nm\t1%\n",
    "German": "Filter 3\nWellenlänge [nm];T [%]\n400,5;10,0\n500;100\n600;1,0\n",
    "microns, falling": "lambda/µm\tT\n0.6\t0.01\n0.5\t1.0\n0.4005\t0.1\n",
    "density": "wavelength_nm,OD\n400.5,1\n500,0\n600,2\n",
    "decibels": "wl,Transmission (dB)\n400.5,-10\n500,0\n600,-20\n",
    "both": "Wavelength (Å),Optical Density,T (%)\n4005,1,10\n5000,0,100\n6000,2,1\n",
    "indexed": ",x,y\n0,400.5,0.1\n1,500,1\n2,600,0.01\n",
    "pixels": "Pixel;Wavelength;Value\n1;400.5;0.1\n2;500;1\n3;600;0.01\n",
    "spectrometer": (
        "Data from run 3\nIntegration Time (sec): 1.0E-1\nNumber of Pixels: 3\n>>>>>Begin Spectral Data<<<<<\n"
        "400.5\t0.1\n500\t1\n600\t0.01\n>>>>>End Spectral Data<<<<<\n"
    ),
    "tagged": "#Date;20240102\n#IntegrationTime;10\n[Data]\n4.005e+02;1e-01\n5e+02;1\n6e+02;1e-02\n[EndOfFile]\n",
}


def assert_is_the_curve(curve):
    assert curve.wavelengths == pytest.approx(WAVELENGTHS, rel=1e-12, abs=0)
    assert curve.values == pytest.approx(FRACTIONS, rel=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_an_export_gives_its_curve(text, encoding, tmp_path):
    (tmp_path / "curve.txt").write_text(text, encoding)
    assert_is_the_curve(ws.Filter(transmission=tmp_path / "curve.txt").transmission)


def test_an_export_in_a_windows_code_page_gives_its_curve(tmp_path):
    (tmp_path / "curve.txt").write_text(FILES["German"], "cp1252")
    assert_is_the_curve(ws.Filter(file=tmp_path / "curve.txt").transmission)


def test_a_vendors_workbook_has_notes_beside_its_data(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        [None, None, "Transmission"],
        ["Raw data", None, "Wavelength (nm)", "% Transmission", "Optical Density"],
        [None, None, 400.5, 10, 1],
        ["Item #", "F500", 500, 100, 0],
        [None, None, 600, 1, 2],
        ["The data are typical."],
    ]:
        book.active.append(row)
    book.save(tmp_path / "filter.xlsx")
    assert_is_the_curve(ws.Filter(transmission=tmp_path / "filter.xlsx").transmission)


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        ("400.5,1\n500,0\n600,2\n", "percentages or optical densities", {"scale": "OD"}),
        ("nm,T (%)\n400.5,0.1\n500,1\n600,0.01\n", "reach only 1", {"scale": "fraction"}),
        ("4005,0.1\n5000,1\n6000,0.01\n", "with no unit", {"unit": "angstrom"}),
        ("nm,Red,Green\n400.5,0,0.1\n500,0,1\n600,0,0.01\n", r"2 \('Red'\), 3 \('Green'\)", {"column": "green"}),
        ("400.5,0,0.1\n500,0,1\n600,0,0.01\n", "several columns", {"column": 3}),
        ("300,-0.4\n400.5,0.1\n500,1\n600,0.01\n", "-40 %", {"range": ["400.5 nm", "900 nm"]}),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(text, message, options, tmp_path):
    (file := tmp_path / "curve.csv").write_text(text, "utf-8")
    with pytest.raises(ws.WavesimError, match=f"'transmission': .*curve.csv: .*{message}"):
        ws.Filter(transmission=file)
    assert_is_the_curve(ws.Filter(transmission={"file": file, **options}).transmission)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Wavenumber (cm-1),T\n1000,0.1\n2000,0.2\n", "is no wavelength"),
        ("Energy (eV),T\n1.5,0.1\n2,0.2\n", "is no wavelength"),
        ("nm,Responsivity (A/W)\n400,0.1\n500,0.2\n", "responsivity"),
        ("400,0.1\n500,n/a\n600,0.1\n", "line 2: the value 'n/a' is not a number"),
        ("400,0.1\n500,0.2\n600,\n", "line 3: the value is missing"),
        ("400,0\n500,0,2\n600,1\n", "line 2: it has more numbers"),
        ("nm,T\n400,5,0,1\n500,5,0,2\n", "commas mark decimals"),
        ("400,0.1\n500,0.2\n400,0.3\n", "two different values at 400"),
        ("400,0.1\n", "at least two rows"),
        ("nothing here\n", "no row of data"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(text, message, tmp_path):
    (file := tmp_path / "curve.csv").write_text(text, "utf-8")
    with pytest.raises(ws.WavesimError, match=message):
        ws.Filter(transmission=file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("about 300.25,0.5\n" + FILES["plain"], "line 1, 'about 300.25 0.5', is taken as a title"),
        ("about 300.25 50\n" + FILES["unheaded percent"], "line 1, 'about 300.25 50', is taken as a title"),
        ("about 300 nm\t50%\n" + FILES["symbols"], "'about 300 nm 50%' is taken as the headings"),
        (FILES["plain"] + "about 700,0.5\n", "line 4, 'about 700 0.5', is taken as a closing line"),
    ],
)
def test_a_spoilt_first_or_last_row_is_not_dropped_in_silence(text, message, tmp_path):
    (file := tmp_path / "curve.csv").write_text(text, "utf-8")
    with pytest.warns(ws.WavesimWarning, match=f"curve.csv: {message}"):
        assert_is_the_curve(ws.Filter(transmission=file).transmission)


def test_the_noise_of_a_dark_stretch_does_not_become_light():
    wavelengths = np.linspace(400, 1000, 3001)
    counts = np.exp(-(((wavelengths - 500) / 10) ** 2)) + np.random.default_rng(1).normal(0, 0.01, 3001)
    table = ws.Laser(waist="1 mm", spectrum=(wavelengths, counts)).spectrum.table
    outside = np.abs(wavelengths - 500) > 40
    assert np.maximum(counts, 0)[outside].sum() / counts.sum() > 0.1
    assert table.values.min() == 0 and table.values[outside].sum() / table.values.sum() < 0.01


def test_an_efficiency_is_a_number_or_a_curve():
    assert ws.Sensor(quantum_efficiency="45 %").efficiency_at(500 * nm) == 0.45
    curve = [[400, 20], [600, 60]]
    sensor = ws.Sensor(quantum_efficiency=curve)
    assert [sensor.efficiency_at(one * nm) for one in (300, 450, 700)] == pytest.approx([0.2, 0.3, 0.6])
    assert ws.Photodetector(counting={"efficiency": curve}).counting.efficiency_at(500 * nm) == pytest.approx(0.4)


SCENE = """format = 1
catalogue = "shelf/ours.toml"
[parts.spectrum]
type = "laser"
waist = "1 mm"
spectrum = { file = "data/500nm.csv", range = ["499 nm", "501 nm"] }
[parts.filter]
type = "filter"
after = "spectrum"
distance = "1 cm"
transmission = "data/500nm.csv"
[parts.camera]
type = "camera"
after = "filter"
distance = "1 cm"
pixels = 8
pitch = "0.5 mm"
sensor = "ours"
"""


def test_files_lie_beside_their_scene_and_a_saved_one_needs_none_of_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("lab/data", "lab/shelf", "kept"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "lab/scene.toml").write_text(SCENE, "utf-8")
    (tmp_path / "lab/data/500nm.csv").write_text(FILES["percent"], "utf-8")
    (tmp_path / "lab/shelf/qe.csv").write_text(FILES["plain"], "utf-8")
    (tmp_path / "lab/shelf/ours.toml").write_text(
        'format = 1\n[sensors.ours]\nquantum_efficiency = "qe.csv"\n', "utf-8"
    )
    bench = ws.load("lab/scene.toml")
    assert_is_the_curve(bench["camera"].sensor.quantum_efficiency)
    bench.save("kept/scene.toml")
    shutil.rmtree("lab")
    assert dict(ws.load("kept/scene.toml").parts) == dict(bench.parts)
