"""Parts as a type checker sees them: a field is given with its unit, and read back as a number in SI units.

Check it with `mypy examples/typed_parts.py`, or run it.
"""

from typing import ClassVar, assert_type

import wavesim as ws
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits
from wavesim.schema.quantities import Fraction


class Attenuator(ws.Part):
    """Passes a fraction of the power.

    Args:
        transmittance: From 0 to 1. Default: 0.5.
    """

    type: ClassVar = "attenuator"

    transmittance: Fraction = 0.5

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray.scaled(self.transmittance**0.5)


laser = ws.Laser(wavelength="633 nm", waist="1 mm", polarization="D")
attenuator = Attenuator(after="laser", distance="5 cm", transmittance="10 %")
sensor = ws.Sensor(quantum_efficiency="70 %", read_noise=2)
camera = ws.Camera(after="attenuator", distance="5 cm", pixels=[1280, 1024], pitch="5.2 um", sensor=sensor)
coincidences = ws.Coincidences(rate="1 kHz", window="2 ns")
paths = ws.reconstruct.PathGeometry(
    positions=[[0, 0], [0, "3 mm"]], waist="0.4 mm", wavelength="808 nm", focal_length="25 cm", pitch="2.4 um"
)

assert_type(laser.wavelength, float)
assert_type(laser.waist, tuple[float, float])
assert_type(attenuator.transmittance, float)
assert_type(sensor.bit_depth, int)
assert_type(camera.pixels, tuple[int, int])
assert_type(camera.sensor, ws.Sensor | None)
assert_type(coincidences.rate, float)
assert_type(paths.waist, float)
