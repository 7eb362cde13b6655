"""An ideal part says so: in a warning when it matters, and in every result."""

import math

import pytest

import wavesim as ws
from wavesim.optics.geometry import dot


class Pellicle(ws.Part):
    """Passes everything, and says so when it is met at a slant."""

    def interact(self, ray, face, pose):
        yield "transmitted", ray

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
