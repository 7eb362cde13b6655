"""Real lenses: optical paths against the ray tracer batoid, and foci against a Rayleigh-Sommerfeld sum.

batoid comes with the extra "raytracer". CI leaves that out, as it brings GalSim, which takes 200 MB.
"""

import importlib.util
import math
from typing import Any

import numpy as np

import wavesim as ws
from validation.check import EDGES, Curve, Run, along_x, check
from validation.lens_rays import Bundle, Prescription, nodes_behind, through
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import deg, mm, nm, um

HAS_RAY_TRACER = importlib.util.find_spec("batoid") is not None
WAVELENGTH = 632.8 * nm
SINGLET = Prescription((25.75 * mm, math.inf), (5.34 * mm,), (1.51509,))
DOUBLET = Prescription((62.75 * mm, -45.71 * mm, -128.23 * mm), (4 * mm, 2.5 * mm), (1.51509, 1.66848))
CYLINDER = SINGLET._replace(cylindrical=True)
RINGS, SPOKES = 160, 128
"""Of the nodes behind a lens."""


def real_rays(lens: dict[str, Any], start: Bundle, end: float) -> Bundle:
    """wavesim's real rays, from z = 0 through a lens there to the plane z = `end`."""
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=0.2 * mm),
        "lens": ws.ThickLens(after="laser", distance=0, **lens),
        "end": ws.Photodetector(at=[0, 0, end], diameter=0.2),
    }
    traced = trace(lay_out(parts), 1e-3, Log())
    (ray,), plane = traced.rays_at["end"].recorded, traced.table.placed["end"].pose
    (x, y, _), (px, py, _) = start.at, start.direction
    rays = trace_rays(ray.beam_on(plane).steps, Rays(x, y, px, py, start.path))
    offset, slope = np.array([rays.x, rays.y]), ray.slope(plane)
    across = slope[:, None] + [rays.px, rays.py]
    return Bundle(
        at=np.vstack([ray.spot(plane)[:, None] + offset, np.full(rays.x.shape, end)]),
        direction=np.vstack([across, np.sqrt(1 - np.sum(across**2, axis=0))]),
        path=ray.optical_path + rays.path + slope @ offset,
    )


def skew_rays(radius: float) -> Bundle:
    """200 of them, up to 50 mrad off the axis."""
    x, y, px, py = np.random.default_rng(0).uniform(-1, 1, (4, 200)) * [[radius], [radius], [0.05], [0.05]]
    return Bundle.along_z(x, y)._replace(direction=np.array([px, py, np.sqrt(1 - px * px - py * py)]))


def _against_batoid(lens: Prescription, end: float, first: Any = None, **more: Any) -> Curve:
    """`first` is batoid's first surface, if that is not a sphere."""
    import batoid

    lens = lens._replace(tilt=(7 * deg, -4 * deg), shift=(1.2 * mm, -0.7 * mm))
    turn = batoid.RotY(lens.tilt[0]) @ batoid.RotX(-lens.tilt[1])
    frame = batoid.CoordSys(origin=[*lens.shift, 0], rot=turn)
    media = [batoid.ConstMedium(n) for n in (1.0, *lens.indices, 1.0)]
    shapes = [batoid.Plane() if math.isinf(radius) else batoid.Sphere(radius) for radius in lens.radii]
    shapes[0] = first or shapes[0]

    start = skew_rays(6 * mm)
    back = start.to(-10 * mm)
    rays = batoid.RayVector(*back.at, *back.direction, t=back.path, wavelength=WAVELENGTH)
    for index, height in enumerate(np.cumsum([0, *lens.thicknesses])):
        shapes[index].refract(rays, media[index], media[index + 1], coordSys=frame.shiftLocal([0, 0, height]))
    batoid.Plane().intersect(rays, coordSys=batoid.CoordSys(origin=[0, 0, end]))

    ours = real_rays(lens.fields() | more, start, end)
    misses = np.concatenate([ours.path - rays.t, ours.at[0] - rays.x, ours.at[1] - rays.y]) / WAVELENGTH
    return Curve(1 + misses, np.ones(misses.size), None, "the paths, x and y of 200 rays", "1 + difference/λ")


if HAS_RAY_TRACER:
    _TO_A_HUNDREDTH = check("Peers", "batoid: whole optical paths and landing points, to λ/100", 1e-2)

    @_TO_A_HUNDREDTH
    def _(run: Run) -> Curve:
        """Rays through a tilted and shifted singlet"""
        return _against_batoid(SINGLET, 52 * mm)

    @_TO_A_HUNDREDTH
    def _(run: Run) -> Curve:
        """Rays through a tilted and shifted doublet"""
        return _against_batoid(DOUBLET, 104 * mm)

    @_TO_A_HUNDREDTH
    def _(run: Run) -> Curve:
        """Rays through a tilted and shifted asphere"""
        import batoid

        asphere = batoid.Asphere(SINGLET.radii[0], -0.8, [3.0, -2e3])
        return _against_batoid(SINGLET, 52 * mm, asphere, conic=-0.8, aspheric={"a4": 3e-9, "a6": -2e-12})

    @_TO_A_HUNDREDTH
    def _(run: Run) -> Curve:
        """Rays through a tilted and shifted cylinder"""
        import batoid

        # batoid has no cylinder, so it is given one on a fine grid.
        xs, ys = np.linspace(-12 * mm, 12 * mm, 2001), np.linspace(-20 * mm, 20 * mm, 9)
        x, radius = np.tile(xs, (ys.size, 1)), CYLINDER.radii[0]
        root = np.sqrt(radius**2 - x * x)
        return _against_batoid(CYLINDER, 52 * mm, batoid.Bicubic(xs, ys, radius - root, x / root, 0 * x, 0 * x))


def focus(
    lens: Prescription, distance: float, pixels: int, pitch: float, waist: float = math.inf, opening: float = math.inf
) -> tuple[ws.Bench, np.ndarray]:
    """A bench of a laser or an evenly lit opening, a lens and a camera on the chief ray; and that camera's centre."""
    z = sum(lens.thicknesses) + distance
    centre = through(lens, Bundle.along_z(np.zeros(1), np.zeros(1))).to(z).at[:, 0]
    parts: dict[str, ws.Part] = {}
    if math.isinf(waist):
        parts["source"] = ws.PlaneWave(wavelength=WAVELENGTH, at=[0, 0, -1 * mm])
        parts["iris"] = ws.Iris(at=[0, 0, 0], radius=opening)
    else:
        parts["source"] = ws.Laser(wavelength=WAVELENGTH, waist=waist, power=math.pi * waist**2 / 2)
    parts["lens"] = ws.ThickLens(at=[0, 0, 0], **lens.fields())
    parts["camera"] = ws.Camera(at=centre, pixels=pixels, pitch=pitch)
    return ws.Bench(parts), centre


def summed_focus(lens: Prescription, camera: ws.Part, waist: float, opening: float, order: int = 2) -> np.ndarray:
    """The frame of `focus` by the Rayleigh-Sommerfeld integral, with `order` Gauss points across each pixel."""
    from validation.reference.integral import Pose, field_at

    assert isinstance(camera, ws.Camera) and camera.at
    (count, _), (pitch, _) = camera.pixels, camera.pitch
    roots, weights = np.polynomial.legendre.leggauss(order)
    axis = pitch * ((np.arange(count) - (count - 1) / 2)[:, None] + roots / 2).ravel()
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    nodes, field = nodes_behind(lens, waist, min(opening, 3 * waist), WAVELENGTH, RINGS, SPOKES)
    behind, target = Pose.facing((0, 0, sum(lens.thicknesses)), (0, 0, 1)), Pose.facing(camera.at, (0, 0, 1))
    irradiance = np.abs(field_at(target, points, behind, nodes, field, WAVELENGTH)) ** 2
    return np.einsum("yaxb,a,b->yx", irradiance.reshape(count, order, count, order), weights, weights) / 4


def _against_the_sum(
    run: Run, lens: Prescription, distance: float, pitch: float, waist: float = math.inf, opening: float = math.inf
) -> Curve:
    bench, _ = focus(lens, distance, 40, pitch, waist, opening)
    return along_x(run(bench)["camera"].irradiance, summed_focus(lens, bench["camera"], waist, opening))


_SUM = "exact rays through the glass, then the Rayleigh-Sommerfeld integral"


@check("Real lenses", _SUM, EDGES)
def _(run: Run) -> Curve:
    """The best focus of a singlet"""
    return _against_the_sum(run, SINGLET, 46.302 * mm, 0.7 * um, waist=3 * mm)


@check("Real lenses", _SUM, EDGES, quick=False)
def _(run: Run) -> Curve:
    """A singlet back to front, tilted and shifted"""
    lens = Prescription(
        (math.inf, -25.75 * mm), SINGLET.thicknesses, SINGLET.indices, (2 * deg, 1 * deg), (0.5 * mm, 0)
    )
    return _against_the_sum(run, lens, 49.6 * mm, 1 * um, waist=2.5 * mm)


@check("Real lenses", _SUM, EDGES, quick=False)
def _(run: Run) -> Curve:
    """A singlet at a numerical aperture of 0.15, tilted and shifted"""
    lens = SINGLET._replace(tilt=(1 * deg, 0.5 * deg), shift=(0, 0.3 * mm))
    return _against_the_sum(run, lens, 45.9 * mm, 0.5 * um, opening=7.5 * mm)


@check("Real lenses", _SUM, EDGES, quick=False)
def _(run: Run) -> Curve:
    """An achromat, tilted and shifted"""
    lens = DOUBLET._replace(tilt=(1.5 * deg, -1 * deg), shift=(1 * mm, 0))
    return _against_the_sum(run, lens, 97.05 * mm, 0.8 * um, opening=10 * mm)


@check("Real lenses", _SUM, EDGES, quick=False)
def _(run: Run) -> Curve:
    """A cylinder, tilted and shifted"""
    lens = CYLINDER._replace(tilt=(3 * deg, 2 * deg), shift=(1 * mm, 0))
    return _against_the_sum(run, lens, 46.2 * mm, 3 * um, waist=0.4 * mm)
