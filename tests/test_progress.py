"""A long run shows a bar on a terminal, and nothing anywhere else."""

import io
import sys

import pytest

import wavesim as ws
from validation.benches import camera, line
from wavesim.detect import refinement
from wavesim.runtime import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, patience, work):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(sys, "stderr", stream)
    work()
    assert sys.stderr is stream
    return stream.getvalue()


def run(**laser):
    source = ws.Laser(wavelength="633 nm", waist="0.1 mm", **laser)
    return line(source, (0.5, *camera(16, "0.2 mm"))).run()


@pytest.mark.parametrize(("laser", "words"), [({}, "Paths"), ({"linewidth": "50 nm"}, "Wavelengths")])
def test_one_bar_shows_on_a_terminal(monkeypatch, capsys, laser, words):
    text = shown(monkeypatch, Terminal(), -1, lambda: run(**laser))
    assert words in text and ("Paths" in text) == (words == "Paths")
    assert not capsys.readouterr().out


@pytest.mark.parametrize(("stream", "patience"), [(io.StringIO, -1), (Terminal, 60)])
def test_nothing_shows_in_a_file_or_in_a_short_run(monkeypatch, stream, patience):
    assert not shown(monkeypatch, stream(), patience, run)


def test_no_item_is_lost_and_an_error_gives_the_terminal_back(monkeypatch):
    seen = []

    def fail():
        for item in progress.with_progress(range(5), "Items"):
            seen.append(item)
            if item == 3:
                raise KeyboardInterrupt

    def work():
        with pytest.raises(KeyboardInterrupt):
            fail()

    assert shown(monkeypatch, Terminal(), -1, work).count("\x1b[?25h") == 1  # the cursor is shown again
    assert seen == [0, 1, 2, 3]


def test_the_points_of_a_lamp_and_the_parts_of_a_ledger_are_counted(monkeypatch):
    lamp = ws.ExtendedSource(wavelength="550 nm", radius="0.1 mm")
    bench = line(lamp, (0.5, ws.Iris, {"radius": "0.1 mm"}), (0.5, *camera(16, "0.2 mm")))
    monkeypatch.setattr(refinement, "with_progress", lambda items, description: items)  # its bar would come first
    assert "Source points" in shown(monkeypatch, Terminal(), -1, bench.run)
    assert "Parts in the ledger" in shown(monkeypatch, Terminal(), -1, lambda: run().ledger)
