"""Commands print to streams that cannot encode Greek, as pipes on Windows cannot."""

import json
import os
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import wavesim as ws
from gpu.__main__ import main as gpu_main
from wavesim.cli import main
from wavesim.cli.streams import SPELL_OUT

CODE_PAGES = ["cp1252", "cp437", "ascii"]
NAME = "ψ камера"


@pytest.mark.parametrize(
    ("text", "encoding", "printed"),
    [
        ("ρ = 5 µm², 3° ± 1", "cp1252", b"rho = 5 \xb5m\xb2, 3\xb0 \xb1 1"),
        ("ρ = 5 µm², 3° ± 1", "ascii", b"rho = 5 um^2, 3 deg +/- 1"),
        ("4d − 3, λ₀, Δθ, cm⁻¹, |ψ⟩", "ascii", b"4d - 3, lambda_0, Deltatheta, cm^-1, |psi>"),
        ("к", "cp437", b"\\u043a"),
        ("ρ к", "utf-8", "ρ к".encode()),
        ("caf\udce9.toml", "utf-8", b"caf\xe9.toml"),
    ],
)
def test_only_what_cannot_be_encoded_is_spelled_out(text, encoding, printed):
    assert text.encode(encoding, SPELL_OUT) == printed


def every_command(command, words=()):
    yield words
    if isinstance(command, click.Group):
        for name, inner in command.commands.items():
            yield from every_command(inner, (*words, name))


@pytest.mark.parametrize("encoding", CODE_PAGES)
def test_help_and_lists_are_printed(encoding):
    commands = [(*words, "--help") for words in every_command(main)]
    for words in [*commands, ("scenes",), ("catalogue",)]:
        outcome = CliRunner(encoding).invoke(main, words, catch_exceptions=False)
        assert outcome.exit_code == 0 and outcome.stdout_bytes, words


@pytest.mark.parametrize("encoding", CODE_PAGES)
def test_rows_errors_and_json_are_printed(encoding, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wavesim.report.page.render", lambda *_, **__: "a report")
    laser = ws.Laser(wavelength=1e-6, waist=1e-3, power="2.5 mW")
    ws.Bench({"laser": laser, NAME: ws.Photodetector(after="laser", distance=0.1)}).save("b.toml")

    def run(*words):
        return CliRunner(encoding).invoke(main, ["run", "b.toml", *words], catch_exceptions=False)

    lines = run().stdout_bytes.splitlines()
    (head,) = (line for line in lines if b"power" in line)
    (row,) = (line for line in lines if b"psi \\u043a" in line)
    assert head.index(b"power") == row.index(b"2.5 mW")  # still in line
    assert list(json.loads(run("--json").stdout_bytes)["detectors"]) == [NAME]
    assert run("--set", "laser.θ=1").exit_code == 2


def test_the_gpu_check_is_printed():
    words = ["qsi_sagnac", "--device", "strict", "--quick"]
    assert "noise, sigma" in CliRunner("cp1252").invoke(gpu_main, words, catch_exceptions=False).stdout


def test_a_real_pipe_in_a_windows_code_page(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(Path(ws.__file__).parent.parent)}
    words = [sys.executable, "-m", "wavesim", "init", "θ"]
    done = subprocess.run(words, capture_output=True, env=environment, cwd=tmp_path, check=False)
    assert done.returncode == 2 and b"'theta'" in done.stderr
