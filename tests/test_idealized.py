"""An ideal part says so: in a warning when it matters, and in every result."""

import json
import math
from pathlib import Path

import pytest

import wavesim as ws
from wavesim.optics.geometry import dot
from wavesim.parts.base import Idealization


class Pellicle(ws.Part):
    """Passes everything, and says so when it is met at a slant."""

    def interact(self, ray, face, pose):
        yield "transmitted", ray

    def idealizations(self):
        yield Idealization("a film <of> no thickness", unfelt=("tilt",), remedy="use a window")

    def cautions(self, ray, pose, accuracy):
        incidence = math.acos(min(1.0, abs(dot(ray.frame.w, pose.w))))
        if incidence**2 > accuracy:
            yield f"it is met at {math.degrees(incidence):.0f} deg."


def line(**parts):
    """A laser, the parts 5 cm apart, and a meter."""
    table = {"laser": ws.Laser(wavelength="633 nm", waist="0.5 mm", polarization="D")}
    for name, (kind, fields) in (parts | {"meter": (ws.Photodetector, {})}).items():
        table[name] = kind(after=list(table)[-1], distance="5 cm", **fields)
    return ws.Bench(table)


def test_a_part_warns_by_name_when_a_real_one_would_differ():
    assert not line(film=(Pellicle, {})).run().warnings
    with pytest.warns(ws.WavesimWarning, match="part 'film': it is met at 20 deg."):
        result = line(film=(Pellicle, {"tilt": "20 deg"})).run()
    assert len(result.warnings) == 1


def test_a_result_lists_what_is_idealized_and_keeps_the_list(tmp_path):
    result = line(film=(Pellicle, {}), spare=(Pellicle, {"present": False})).run()
    assert result.idealized["film"] == [("a film <of> no thickness", ("tilt",), "use a window")]
    assert "spare" not in result.idealized
    result.save(tmp_path)
    assert ws.load_result(tmp_path).idealized == result.idealized
    rows = json.loads((tmp_path / "summary.json").read_text("utf-8"))["idealized"]
    assert {"part": "film", "what": "a film <of> no thickness", "unfelt": ["tilt"], "remedy": "use a window"} in rows
    assert "a film &lt;of&gt; no thickness" in (tmp_path / "report.html").read_text("utf-8")


def test_an_older_result_does_not_claim_that_nothing_is_idealized():
    result = ws.load_result(Path(__file__).parent / "samples" / "format1")
    assert result.idealized is None and result.summary()["idealized"] is None
    assert "did not record it" in result._repr_html_()
