"""A lab's counts and rotating-plate traces, as people and their programs save them."""

import datetime
import functools
import itertools
import json
import math
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.optimize
import scipy.special
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main
from wavesim.cli.output import report
from wavesim.files import workbooks
from wavesim.reconstruct import fidelity, maximum_likelihood, poisson_fit, read_counts, read_projection_counts
from wavesim.reconstruct.counts import read_measurements

DATA = Path(os.environ.get("WAVESIM_LAB_DATA", ""))
needs_data = pytest.mark.skipif(not DATA.name, reason="WAVESIM_LAB_DATA does not name the published count files")
HALF = math.sqrt(0.5)
KETS = {
    "H": (1, 0),
    "V": (0, 1),
    "D": (HALF, HALF),
    "A": (HALF, -HALF),
    "R": (HALF, HALF * 1j),
    "L": (HALF, -HALF * 1j),
}
OPPOSITE = dict(zip("HDR", "VAL", strict=True))
QUBIT = np.array([[0.7, 0.1 - 0.3j], [0.1 + 0.3j, 0.3]])
RATES = {"H": 700, "V": 300, "D": 600, "A": 400, "R": 800, "L": 200}
"""Those of QUBIT."""
TIMES = dict(zip("HVDARL", (2, 1, 0.5, 4, 1, 3), strict=True))
_ROOT = np.random.default_rng(1).standard_normal((4, 8)).view(complex)
PAIR = _ROOT @ _ROOT.conj().T / np.sum(np.abs(_ROOT) ** 2)


def chance(letters):
    ket = functools.reduce(np.kron, [KETS[letter] for letter in letters])
    return float(np.vdot(ket, PAIR @ ket).real)


def not_json(constant):
    raise AssertionError(f"{constant} is not JSON")


def run(command, path, *options):
    words = ["reconstruct", command, str(path), "--json", *map(str, options)]
    return CliRunner().invoke(main, words + ["--resamples", "0"] * (command == "counts"), catch_exceptions=False)


def found(command, path, *options):
    outcome = run(command, path, *options)
    assert outcome.exit_code == 0, outcome.stderr
    summary = json.loads(outcome.stdout, parse_constant=not_json)
    return np.array(summary["rho_real"]) + 1j * np.array(summary["rho_imag"]), summary


def refusal(command, path, *options):
    outcome = run(command, path, *options)
    assert outcome.exit_code == 2 and path.name in outcome.stderr, outcome.output
    return outcome.stderr


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


REST = "V,300\nD,600\nA,400\nR,800\nL,200\n"


@pytest.mark.parametrize("above", ["", "setting,count\n", "Run 7\n\nsetting,count\n# a note\n"])
@pytest.mark.parametrize(
    "first",
    ["H.,700", "Horizontal,700", "X,700", ",700", "H", "H,", "H;700", "H700", "700", "H,7O0", "H?,n/a", "#N/A,700"],
)
def test_a_faulty_first_row_is_refused_by_its_line(saved, above, first):
    assert f"line {above.count(chr(10)) + 1}:" in refusal("counts", saved(f"{above}{first}\n{REST}"))


@pytest.mark.parametrize(
    ("command", "text", "line"),
    [
        ("counts", "a,b,n\n1,O,700\n0,1,300\n1,1,600\n1,1i,800\n1,-1,400\n", 2),
        ("counts", "1,700\n0,1,300\n1,1,600\n1,1i,800\n1,-1,400\n", 1),
        ("counts", "H.,700\nV.,300\nD,600\nA,400\nR,800\nL,200\nH,700\nV,300", 1),
        ("counts", "A,B,counts\nH,B,5\nH,V,3\nV,V,1", 2),
        ("projections", "projector,counts\nslit zero,5\n1,5\n", 2),
        ("projections", "r0j1l1,5\n0,5\n1,5\n", 1),
        ("projections", "0,5\n1,-5\n", 2),
        ("projections", "0,5\n1,5e300\n", 2),
        ("projections", "0,5\n1,,5\n2,5\n", 2),
    ],
)
def test_no_reader_drops_a_row(saved, command, text, line):
    assert f"line {line}:" in refusal(command, saved(text))


@pytest.mark.parametrize(
    "above",
    [
        "Run 7\n",
        "Tomography, 21 Dec 2026\n",
        "Wavelength,810\nsetting,count\n",
        "# setting,count\n",
        "setting,counts (10 sec)\n",
    ],
)
def test_titles_are_passed_over(saved, above):
    rho, summary = found("counts", saved(f"{above}H,700\n{REST}"))
    assert rho == pytest.approx(QUBIT, abs=1e-6) and not summary["warnings"]


def test_a_title_with_a_number_is_passed_over_aloud(saved):
    with pytest.warns(ws.WavesimWarning, match="line 1, 'Wavelength 810', is taken as a title"):
        assert read_counts(saved(f"Wavelength,810\nH,700\n{REST}"))[1].tolist() == list(RATES.values())


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("setting,count,time", "{name},{count},{time}"),
        ("Basis;Duration (ms);Counts", "{name};{ms};{count}"),
        ("# setting count time [s]", "{name} {count} {time}"),
        (",setting,IntegrationTime,coincidences", "{index},{name},{time},{count}"),
        ("setting,count,t\n,,min", "{name},{count},{time}"),
        ("", "{name},{count},{ms} ms"),
        ("time (s),counts,setting,notes", "{time},{count},{name},checked"),
        ("setting,rate (Hz),time_ms", "{name},{rate},{ms}"),
        ("setting,counts,accidentals,time", "{name},{with_accidentals},{accidentals},{time}"),
        ("", "{time},0,{count},{h},{v}"),
        ("setting,counts,time/s", "{name},{count},{time}"),
        ("setting,counts,Δt (s)", "{name},{count},{time}"),
        ("setting,counts,time per setting (s)", "{name},{count},{time}"),
        ("setting,counts,coincidence integration time (s)", "{name},{count},{time}"),
        ("setting,counts/second,t / s", "{name},{rate},{time}"),
        ("setting,counts (s^-1),time", "{name},{rate},{time}"),
        ("setting,counts per minute,time (s)", "{name},{rate_a_minute},{time}"),
        ("setting,cpm,time (s)", "{name},{rate_a_minute},{time}"),
        ("h,v,rate (Hz),time", "{h},{v},{rate},{time}"),
        ("a,b,count,duration", "{h},{v},{count},{ms} ms"),
    ],
)
def test_counting_times_are_used(saved, heading, row):
    lines = [heading]
    for index, (name, time) in enumerate(TIMES.items()):
        count, (h, v) = RATES[name] * time, KETS[name]
        extra = {"accidentals": 50 * time, "with_accidentals": count + 50 * time, "rate": RATES[name], "index": index}
        extra["rate_a_minute"] = 60 * RATES[name]
        lines.append(row.format(name=name, count=count, time=time, ms=1000 * time, h=h, v=v, **extra))
    path = saved("\n".join(lines))
    rho, summary = found("counts", path)
    assert rho == pytest.approx(QUBIT, abs=1e-6) and not summary["warnings"]
    if "accidentals" not in heading:
        kets, counts = read_counts(path)
        assert counts == pytest.approx([RATES[name] * time for name, time in TIMES.items()])
        assert maximum_likelihood(kets, counts, resamples=0).rho == pytest.approx(QUBIT, abs=1e-6)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("10 20 30 40", "as a clock's do"),
        ("40 30 20 10", "as a clock's do"),
        ("1 0 1 1", "line 3: the counting time is 0"),
        ("1 1 ? 1", "line 4: the time '?' is not a number"),
        ("5ms 5 5ms 5ms", "line 3: the time '5' has no unit"),
    ],
)
def test_doubtful_times_are_refused(saved, times, message):
    rows = "".join(f"{name},500,{time}\n" for name, time in zip("HVDR", times.split(), strict=True))
    assert message in refusal("counts", saved("setting,count,time\n" + rows))


def with_columns(heading, *cells):
    """A row for each setting of QUBIT. Each cell is a function of the setting."""
    return heading + "".join(f"\n{name}," + ",".join(str(cell(name)) for cell in cells) for name in RATES)


@pytest.mark.parametrize("heading", ["counts - dark", "background subtracted", "signal/background", "dark time (s)"])
def test_a_heading_that_only_mentions_the_background_is_not_it(saved, heading):
    rho, summary = found("counts", saved(with_columns(f"setting,counts,{heading}", RATES.get, TIMES.get)))
    assert rho == pytest.approx(QUBIT, abs=1e-6) and f"Not used: '{heading}'" in summary["warnings"][0]


def test_a_power_does_not_grow_with_the_time(saved):
    path = saved(with_columns("setting,power (uW),time", RATES.get, TIMES.get))
    assert found("counts", path)[0] == pytest.approx(QUBIT, abs=1e-6)


@pytest.mark.parametrize(
    ("heading", "cells", "message"),
    [
        ("setting,counts,tau (s)", [TIMES.get], "'tau (s)' holds times that differ"),
        ("setting,counts,dark rate (Hz)", [TIMES.get], "are not in one unit"),
        ("setting,rate,time,dark", [TIMES.get, TIMES.get], "are not in one unit"),
        ("A,singles A,B,coincidences", [str, RATES.get], "columns 1 and 3 both hold settings"),
    ],
)
def test_columns_that_would_give_a_wrong_state_are_refused(saved, heading, cells, message):
    assert message in refusal("counts", saved(with_columns(heading, RATES.get, *cells)))


@pytest.mark.parametrize("title", ["Run,3", "λ,810", "2024-03-01,12:00"])
def test_short_titles_and_dates_are_passed_over_aloud(saved, title):
    rho, summary = found("counts", saved(with_columns(title, RATES.get)))
    assert rho == pytest.approx(QUBIT, abs=1e-6) and "taken as a title" in summary["warnings"][0]


def test_a_note_may_follow_a_count_after_a_space(saved):
    path = saved("".join(f"{name} {count}  # run 2\n" for name, count in RATES.items()))
    assert found("counts", path)[0] == pytest.approx(QUBIT, abs=1e-6)


def test_a_count_is_not_taken_for_an_amplitude(saved):
    rows = "700,1,0\n300,0,1\n600,1,1\n800,1,2\n"
    assert "'count' stands among the amplitudes" in refusal("counts", saved("count,a,b\n" + rows))
    assert "800 is taken as an amplitude" in read_measurements(saved(rows)).warnings[0]


@pytest.mark.parametrize("spoilt", ["", "about 0.5"])
def test_a_gap_in_one_column_is_named(saved, spoilt):
    assert "line 2 is passed over" in trace(saved(f"power\n{spoilt}\n" + "0.5\n" * 9), "--turns", 0.5)[1]["warnings"][0]


def test_the_times_of_projectors_are_used(saved):
    with pytest.warns(ws.WavesimWarning, match="scaled to the shortest, 2 s"):
        counts = read_projection_counts(saved("projector,counts,time (s)\n0,100,2\n1,900,6\n"))
    assert list(counts.values()) == pytest.approx([100, 300])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_opens_by_its_content(tmp_path):
    rows = [[None, name, RATES[name] * time / 99.9, datetime.timedelta(seconds=time)] for name, time in TIMES.items()]
    titles = [["Tomography", None, datetime.date(2026, 1, 5)], [], [None, "Setting", "Counts", "Duration"]]
    path = workbook(tmp_path / "counts.dat", notes=[["aligned at noon"]], data=titles + rows)
    assert found("counts", path)[0] == pytest.approx(QUBIT, abs=1e-6)


def test_sheets_are_chosen_by_name(tmp_path):
    path = workbook(tmp_path / "c.xlsx", Monday=[[0, 1.234], [1, 5]], Tuesday=[["0,7"], ["1,8"]])
    assert "'Monday', 'Tuesday' all hold data" in refusal("projections", path)
    assert "Did you mean 'Monday'" in refusal("projections", path, "--sheet", "Mondy")
    assert list(read_projection_counts(path, sheet="monday").values()) == [1.234, 5]
    assert list(read_projection_counts(path, sheet="Tuesday").values()) == [7, 8]


def test_a_formula_gives_its_stored_value(tmp_path):
    path = workbook(tmp_path / "c.xlsx", data=[["H", 700], ["V", "=1000-B1"], ["D", 600], ["R", 800]])
    assert "line 2: the count '=1000-B1' is a formula with no stored value" in refusal("counts", path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>300</v>").replace(b"<v></v>", b"<v>300</v>"))
    assert found("counts", tmp_path / "computed.xlsx")[0] == pytest.approx(QUBIT, abs=1e-6)


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_a_workbook_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(workbooks, limit, 10)
    with pytest.raises(ws.LimitError, match="past the limit"):
        read_counts(workbook(tmp_path / "c.xlsx", data=list(RATES.items())))


LEAK = np.array([[0.9, 0.1], [0.04, 0.96]])
EFFICIENCIES = np.array([1, 0.8, 0.9, 0.6])
SINGLES = np.array([[4e5, 6e5], [5e5, 3e5]])
"""[photon, transmitted or reflected], in a second."""


def two_detector_rows():
    """Each setting's letters, time, intensity, singles and coincidences, with a window of 5 ns."""
    for index, (a, b) in enumerate(itertools.product("HDR", repeat=2)):
        time, intensity = 1 + index % 3, 1 + index / 10
        singles = time * (SINGLES + np.array([[1e4, -1e4], [-2e4, 2e4]]) * index)
        ideal = [chance(pair) for pair in itertools.product(a + OPPOSITE[a], b + OPPOSITE[b])]
        true = 1e4 * time * intensity * EFFICIENCIES * (np.kron(LEAK, LEAK) @ ideal)
        yield a + b, time, intensity, singles, true + np.outer(*singles).ravel() * 5e-9 / time


@pytest.mark.parametrize("by_photon", [False, True])
@pytest.mark.parametrize("key", ["conf['{}'] = {}\n", "conf.{}={};\n"])
def test_the_older_files_with_every_correction(saved, key, by_photon):
    rows, intensities = [], []
    for (a, b), time, intensity, singles, counts in two_detector_rows():
        ordered = singles if by_photon else singles.T
        rows.append([time, *ordered.ravel().tolist(), *counts.tolist(), *KETS[a], *KETS[b]])
        intensities.append(intensity)
    settings = {"NQubits": 2, "NDetectors": 2, "Crosstalk": np.kron(LEAK, LEAK).tolist(), "Window": [5] * 4}
    settings |= {"Efficiency": EFFICIENCIES.tolist(), "DoAccidentalCorrection": "'yes'", "Beta": 0.5}
    conf = saved("".join(key.format(*pair) for pair in settings.items()), "pair_conf.txt")
    path = saved(f"tomo_input = np.array({rows})\nintensity = np.array({intensities})", "pair_data.txt")
    rho, summary = found("counts", path)
    assert rho == pytest.approx(PAIR, abs=1e-6) and summary["conf"] == str(conf)
    said = " ".join(summary["warnings"])
    assert "'beta' = '0.5' is not used" in said and ("first two singles" in said) == by_photon
    with pytest.warns(ws.WavesimWarning) as caught:
        read_counts(path)
    assert "accidentals are left out" in str(caught[-1].message)


def test_the_json_files_with_every_correction(saved):
    items = []
    for (a, b), time, intensity, singles, counts in two_detector_rows():
        for (i, j), count in zip(itertools.product((0, 1), repeat=2), counts, strict=True):
            item = {"basis": [(a + OPPOSITE[a])[i], (b + OPPOSITE[b])[j]], "detectors_used": [2 * i, 2 * j + 1]}
            item |= {"counts": [singles[0, i], singles[1, j], count], "integration_time": time}
            items.append(item | {"relative_intensity": intensity})
    efficiencies = np.zeros((4, 4))
    efficiencies[::2, 1::2] = EFFICIENCIES.reshape(2, 2)
    data = {"n_qubits": 2, "n_detectors_per_qubit": 2, "coincidence_window": [5], "crosstalk": [LEAK.tolist()] * 2}
    data |= {"measurement_states": {name: [3 * h, str(3 * v)] for name, (h, v) in KETS.items()}, "data": items}
    path = saved(json.dumps(data | {"relative_efficiency": efficiencies.tolist()}), "pair.json")
    assert "accidental correction is not switched on" in " ".join(read_measurements(path).warnings)
    saved('do_accidental_correction = true\nmethod = "MLE"\n', "conf.toml")
    assert found("counts", path)[0] == pytest.approx(PAIR, abs=1e-6)


ONE_PHOTON = "tomo_input=[[1,0,700,1,0],[2,0,600,0,1],[1,0,600,0.707,0.707],[1,0,800,0.707,i0.707]];\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (ONE_PHOTON, ""),
        (ONE_PHOTON + "intensity=[1,2,1,1];", "taken to stand for them"),
        (ONE_PHOTON + "conf['Efficency'] = [1]", "Did you mean 'efficiency'"),
        (ONE_PHOTON.replace("0.707,i0.707", "-0.707j,0.707"), "conjugates that amplitude"),
        ("1,0,0,700,300,1,0\n2,0,0,1200,800,0.707,0.707\n1,0,0,800,200,0.707,0.707i\n", "equally efficient"),
    ],
)
def test_what_is_assumed_of_the_package_is_said(saved, text, warning):
    rho, summary = found("counts", saved(text, "one.txt"))
    assert rho == pytest.approx(QUBIT, abs=1e-6)
    assert len(summary["warnings"]) == bool(warning) and warning in "".join(summary["warnings"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ONE_PHOTON.replace("700", "7*100"), "row 1 of tomo_input: in 'tomo_input', '7*100' is not a number"),
        (ONE_PHOTON.replace("2,0,600", "2,600"), "row 2 of tomo_input: it has 4 numbers"),
        (ONE_PHOTON.replace("800", "-8"), "row 4 of tomo_input: the count is -8"),
        (ONE_PHOTON[:-9], "line 1: 'tomo_input' is not a list"),
        (ONE_PHOTON + "intensity=[1,1]", "2 intensities for 4 rows"),
        (ONE_PHOTON + "conf['NQubits'] = 2", "NQubits is 2"),
        ("conf['NQubits'] = 2", "give the data file"),
        ('{"data": [1,\n}', "line 2: it is not valid JSON"),
    ],
)
def test_a_faulty_file_of_the_package_is_named(saved, text, message):
    assert message in refusal("counts", saved(text, "one.txt"))


@needs_data
def test_the_examples_of_the_package():
    assert fidelity(found("counts", DATA / "kwiat/data.txt")[0], [1, 0]) > 0.99999
    assert fidelity(found("counts", DATA / "kwiat/bell_state_example.json")[0], [1, 0, 0, 1]) > 0.99999


@needs_data
def test_the_measured_example_of_the_package():
    """The package minimizes Pearson's χ², which gives a purity of 0.735. The fit is poor, so likelihood differs."""
    data = read_measurements(DATA / "kwiat/bell_psi_data.txt")

    def purity_by(residuals):
        def of_root(x):
            return residuals(np.sum(np.abs(data.operators.conj() @ x.view(complex).reshape(4, 4)) ** 2, axis=1))

        root = scipy.optimize.least_squares(of_root, 15 * _ROOT.view(float).ravel()).x.view(complex).reshape(4, 4)
        return ws.reconstruct.purity(root @ root.conj().T)

    assert purity_by(lambda mu: (mu - data.counts) / np.sqrt(mu)) == pytest.approx(0.735, abs=5e-4)
    likeliest = purity_by(lambda mu: np.sign(mu - data.counts) * np.sqrt(np.abs(scipy.special.kl_div(data.counts, mu))))
    summary = found("counts", DATA / "kwiat/bell_psi_data.txt")[1]
    assert summary["purity"] == pytest.approx(likeliest, abs=1e-4) and not summary["good_fit"]


def transmitted_ket(degrees, retardance=math.pi / 2):
    """By Jones calculus: what a plate with its fast axis at this angle turns into H."""
    c, s = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    rotation = np.array([[c, -s], [s, c]])
    return (rotation @ np.diag([1, np.exp(1j * retardance)]) @ rotation.T)[0].conj()


def power(degrees):
    ket = transmitted_ket(degrees)
    return float(np.vdot(ket, QUBIT @ ket).real)


def trace(path, *options):
    return found("fourier_tomography", path, "--retardance", "90 deg", *options)


def test_the_jones_matrix_of_these_tests_is_that_of_a_bench():
    parts = {
        "laser": ws.Laser(wavelength=1e-6, waist=1e-3),
        "plate": ws.QuarterWavePlate(after="laser", distance=0.1, angle="20 deg"),
        "polarizer": ws.Polarizer(after="plate", distance=0.1),
        "meter": ws.Photodetector(after="polarizer", distance=0.1),
    }
    assert np.trace(ws.Bench(parts).operators("meter") @ QUBIT).real == pytest.approx(power(20))


@pytest.mark.parametrize(
    "angles",
    [
        range(0, 180, 20),
        range(0, 361, 15),
        range(720, -1, -40),
        [3, 17, 50, 61, 95, 140, 171],
        [*range(0, 360, 30)] * 3,
        [*range(0, 180, 20), *range(160, -1, -20)],
    ],
    ids=["half a turn", "repeated end", "two turns back", "uneven", "wrapped", "there and back"],
)
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("", "{deg},{power}"),
        ("", "{rad} {power}"),
        ("Power (mW);QWP angle (°)", "{power};{deg}"),
        ("theta,signal\nrad,V", "{rad},{power}"),
        ("", "{deg}°,{power},checked"),
        ("", "{deg},{power},{rest}"),
        ("angle,T,R", "{deg},{power},{rest}"),
        ("angle,reflected,transmitted", "{deg},{rest},{power}"),
        ("angle,singles V,singles H", "{deg},{rest},{power}"),
        ("angle,power (mW),integration time", "{deg},{power},{time}"),
        ("t,angle,counts per bin at 0 deg,counts per bin at 90 deg", "{index},{deg},{power},{rest}"),
        ("step,angle,duration,counts", "{index},{deg},{time},{count}"),
    ],
)
def test_a_trace_with_angles(saved, angles, heading, row):
    lines = [heading]
    for index, deg in enumerate(angles):
        p, time = power(deg), 1 + index % 3
        numbers = {"power": 3 * p, "rest": 3 - 3 * p, "count": 1e4 * p * time, "time": time, "index": index}
        lines.append(row.format(deg=deg, rad=math.radians(deg), **numbers))
    rho, summary = trace(saved("\n".join(lines)))
    assert rho == pytest.approx(QUBIT, abs=1e-9) and not summary["warnings"]


def test_a_trace_of_one_column(saved):
    at_rest = saved("power\n" + "".join(f"{power(10 + deg) + 0.2}\n" for deg in range(0, 361, 20)).replace(".", ","))
    rho, summary = trace(at_rest, "--step", "20 deg", "--start-angle", "10 deg", "--dark", 0.2)
    assert rho == pytest.approx(QUBIT, abs=1e-9) and not summary["warnings"]
    assert "fit is poor" in " ".join(trace(at_rest)[1]["warnings"])

    bins = np.reshape([power(deg + 0.25) for deg in np.arange(0, 360, 0.5)], (24, -1)).mean(axis=1)
    rho, summary = trace(saved("\n".join(map(str, bins))), "--turns", 1)
    assert rho == pytest.approx(QUBIT, abs=1e-4) and not summary["warnings"]
    rho, summary = trace(saved("\n".join(map(str, bins[:12]))))
    assert rho == pytest.approx(QUBIT, abs=1e-4) and "12 equal time bins of half a turn" in summary["warnings"][0]


def test_a_pair_from_one_column_of_coincidences_in_a_workbook(tmp_path):
    kets = [np.kron(transmitted_ket(deg), transmitted_ket(5 * deg)) for deg in range(0, 180, 5)]
    rows = [[5 * index, np.vdot(ket, PAIR @ ket).real] for index, ket in enumerate(kets)]
    path = workbook(tmp_path / "pair.xlsx", scan=[["angle", "coincidences"], *rows])
    assert trace(path, "--ratio", 1, "--ratio", 5)[0] == pytest.approx(PAIR, abs=1e-9)


def test_counts_in_an_array_and_as_pandas_saves_them(saved, tmp_path):
    shares = np.reshape([power(deg + 0.25) for deg in np.arange(0, 180, 0.5)], (12, -1)).mean(axis=1)
    counts = np.column_stack([shares, 1 - shares])
    np.save(tmp_path / "counts.npy", counts)
    numbered = saved(",0,1\n" + "".join(f"{index},{h},{v}\n" for index, (h, v) in enumerate(counts)))
    for path in (tmp_path / "counts.npy", numbered):
        assert trace(path)[0] == pytest.approx(QUBIT, abs=1e-4)


@pytest.mark.parametrize(
    ("angles", "retardance", "message"),
    [
        (range(0, 360, 45), "90 deg", "cannot determine ⟨X⟩."),
        (range(0, 180, 10), "180 deg", "cannot determine ⟨Y⟩."),
        (range(0, 60, 10), "90 deg", "degrees or radians"),
        (["2O", *range(0, 180, 10)], "90 deg", "line 2: the angle '2O' is not a number"),
    ],
)
def test_a_trace_says_what_it_cannot_determine(saved, angles, retardance, message):
    path = saved("angle,power\n" + "".join(f"{angle},0.5\n" for angle in angles))
    assert message in refusal("fourier_tomography", path, "--retardance", retardance)


def test_doubtful_traces_are_warned_of(saved):
    def warnings(angles, offset=0.0, heading="angle (deg),power\n"):
        rows = "".join(f"{angle},{power(angle) - offset}\n" for angle in angles)
        return " ".join(trace(saved(heading + rows))[1]["warnings"])

    assert "barely determine" in warnings(range(0, 40, 4))
    assert "degree of polarization of 1.25" in warnings(range(0, 180, 10), offset=0.2)
    assert "If the first holds angles" in warnings([83, 0, 160, 41, 120, 27, 100, 65], heading="")


def readings(heading, row):
    return heading + "".join(f"\n{row(deg, power(deg))}" for deg in range(0, 180, 10))


def test_unequal_detectors_are_warned_of(saved):
    path = saved(readings("angle,T,R", lambda deg, p: f"{deg},{p},{0.7 * (1 - p)}"))
    assert "0.70 times as efficient" in trace(path)[1]["warnings"][0]


def test_the_dark_reading_of_rates_is_a_rate(saved):
    path = saved(readings("angle,rate,duration", lambda deg, p: f"{deg},{1000 * p + 50},10"))
    assert trace(path, "--dark", 50)[0] == pytest.approx(QUBIT, abs=1e-9)


@pytest.mark.parametrize(
    ("heading", "row", "message"),
    [
        ("angle,run 1,run 2", lambda deg, p: f"{deg},{p},{p}", "Keep one column of readings"),
        ("angle,power,dark", lambda deg, p: f"{deg},{p},0.1", "give an offset with --dark"),
        ("position (steps),power", lambda deg, p: f"{100 * deg},{p}", "must be in degrees or radians"),
        ("power", lambda deg, p: f"{900 * p:.1f}".replace(".", ","), "could be one number or two"),
        ("OVERFLOW", lambda deg, p: p, "line 1: the value in column 1 'OVERFLOW'"),
        ("saturated,0.3", lambda deg, p: f"{p},{1 - p}", "line 1: the value in column 1 'saturated'"),
    ],
)
def test_a_trace_that_would_give_a_wrong_state_is_refused(saved, heading, row, message):
    assert message in refusal("fourier_tomography", saved(readings(heading, row)), "--retardance", "90 deg")


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6, 1e12, 1e20])
def test_a_perfect_fit_is_good(scale):
    for letters in ("HVDARL", "VDARL", "HVDR"):
        fit = maximum_likelihood([KETS[one] for one in letters], [scale * RATES[one] for one in letters], resamples=0)
        assert fit.good_fit and fit.converged and fit.deviance >= 0 and fit.p_value > 0.99 and not fit.warnings


def test_a_fit_that_stops_short_says_so(saved, monkeypatch):
    path = saved("H,1000\nV,0\nD,990\nA,10\nR,800\nL,200\n")
    best = found("counts", path)[1]
    monkeypatch.setattr(poisson_fit, "MAX_STEPS", 1)
    short = found("counts", path)[1]
    assert best["converged"] and not short["converged"] and short["deviance"] > best["deviance"] + 1
    assert "stopped short" in short["warnings"][0] and "stopped short" in run("counts", path).stderr


@pytest.mark.parametrize("seed", range(8))
def test_with_counts_over_twelve_decades_a_fit_is_as_likely_as_the_truth_or_says_not(seed):
    rng = np.random.default_rng(seed)
    kets = rng.standard_normal((24, 8)).view(complex) * 10 ** rng.uniform(-3, 3, (24, 1))
    means = 1e8 * np.abs(kets.conj() @ _ROOT[:, :2]) ** 2 @ [1, 1]
    counts = rng.poisson(means)
    fit = maximum_likelihood(kets, counts, resamples=0)
    of_truth = np.sum((counts - means) ** 2 / means)  # χ², which the deviance is for such large counts
    assert fit.deviance < of_truth or (not fit.converged and "stopped short" in fit.warnings[0])


def test_json_holds_null_for_what_is_not_finite(capsys):
    report({"a": math.nan, "b": [1.0, np.float32("inf")], "c": {"d": np.array([-math.inf])}}, [], as_json=True)
    printed = json.loads(capsys.readouterr().out, parse_constant=not_json)
    assert printed == {"a": None, "b": [1.0, None], "c": {"d": [None]}, "warnings": []}
