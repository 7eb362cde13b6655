"""Other libraries, on grids fine enough for them to be right."""

import numpy as np

import wavesim as ws
from validation.benches import line, probe
from validation.check import EDGES, Curve, Run, along_x, check
from wavesim.units import mm, nm, um


@check("Peers", "LightPipes: Lens, CylindricalLens and Forvard, but for the overall phase")
def _(run: Run) -> Curve:
    """A turned cylinder behind a lens"""
    import LightPipes

    theirs = LightPipes.GaussAperture(LightPipes.Begin(5.12 * mm, 633 * nm, 512), 0.5 * mm)
    theirs = LightPipes.CylindricalLens(LightPipes.Forvard(LightPipes.Lens(theirs, 0.5), 0.05), 0.3, angle=0.5)
    expected = LightPipes.Forvard(theirs, 0.1).field[196:317, 196:317]
    steps = (
        (0, ws.Lens, {"focal_length": 0.5}),
        (0.05, ws.CylindricalLens, {"focal_length": 0.3, "angle": 0.5}),
        (0.1, *probe(121, 10 * um)),
    )
    field = run(
        line(ws.Laser(wavelength=633 * nm, waist=(2**0.5 * 0.5 * mm,) * 2, power=np.pi * 0.25 * mm**2), *steps)
    )["end"].field[0]
    overlap = np.vdot(expected, field.values)
    return along_x(field, expected * overlap / abs(overlap), "Re E (√W/m)")


@check("Peers", "HCIPy: AngularSpectrumPropagator, with the exact kernel", EDGES)
def _(run: Run) -> Curve:
    """Steep light from a 4 µm square"""
    import hcipy

    steps = (0, ws.Slits, {"width": 4 * um, "height": 4 * um}), (20 * um, *probe(60, 0.25 * um))
    frame = run(line(ws.PlaneWave(wavelength=633 * nm), *steps))["end"].irradiance
    grid = hcipy.make_pupil_grid(1200, 100 * um)
    opening = hcipy.Wavefront(hcipy.make_rectangular_aperture(4 * um)(grid), 633 * nm)
    theirs = hcipy.AngularSpectrumPropagator(grid, 20 * um, num_oversampling=1)(opening).intensity.shaped
    return along_x(frame, np.asarray(theirs[511:690:3, 511:690:3]))
