"""Beams, polarization, interference and diffraction."""

import math

import numpy as np

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import camera, line, mach_zehnder, moments, pixel_mean, probe, radial_pixel_mean
from validation.check import EDGES, Curve, Run, along_x, check, ratios
from wavesim.units import deg, mm, nm, um

RED = 632.8 * nm


def laser(wavelength: float, waist: object, **fields: object) -> ws.Part:
    return ws.Laser(**{"wavelength": wavelength, "waist": waist, "power": 1, **fields})  # type: ignore[arg-type]


def wave(wavelength: float = RED) -> ws.Part:
    return ws.PlaneWave(wavelength=wavelength)


@check("Beams", "w = w₀√(1 + z²/z_R²)")
def _(run: Run) -> Curve:
    """A beam spreads without wrapping around"""
    z = np.array([0.3, 1, 2])
    found = [
        moments(run(line(laser(RED, 0.3 * mm), (one, *camera(200, 50 * um))))["end"].irradiance)[1][0] for one in z
    ]
    return Curve(np.array(found) / mm, [exact.beam_radius(0.3 * mm, RED, one) / mm for one in z], z, "z (m)", "w (mm)")


@check("Beams", "w = w₀√(1 + (M²λz/πw₀²)²)")
def _(run: Run) -> Curve:
    """A beam of given M² spreads by ISO 11146's law"""
    m2 = np.array([1.1, 3, 20])
    expected = np.array([exact.beam_radius(0.5 * mm, one * RED, 1.0) for one in m2])
    benches = (
        line(laser(RED, 0.5 * mm, m2=one), (1.0, *camera(100, radius / 16)))
        for one, radius in zip(m2, expected, strict=True)
    )
    found = np.array([moments(run(bench)["end"].irradiance)[1][0] for bench in benches])
    return Curve(found / mm, expected / mm, m2, "M²", "w (mm)")


@check("Interference", "V = 2·J₁(v)/v, with v = πDd/λz", EDGES)
def _(run: Run) -> Curve:
    """Young's fringes from an incoherent disc fade, and then reverse"""
    diameters, slits = np.array([0.3, 0.6, 1.1]) * mm, {"count": 2, "width": 10 * um, "separation": 0.4 * mm}
    half_a_fringe = 550 * nm * 0.5 / (2 * 0.4 * mm)
    found = []
    for diameter in diameters:
        lamp = ws.ExtendedSource(wavelength=550 * nm, radius=diameter / 2)
        bench = line(lamp, (0.5, ws.Slits, slits), (0.5, *camera([41, 1], half_a_fringe / 20)))
        middle, beside = run(bench)["end"].irradiance.values[0, [20, 40]]
        found.append((middle - beside) / (middle + beside))
    expected = [exact.coherence_of_a_disc(one, 0.4 * mm, 550 * nm, 0.5) for one in diameters]
    return Curve(found, expected, diameters / mm, "D (mm)", "V")


@check("Beams", "w = λf/πw₀ = 38.20 µm; 81.3 µm by 358.4 µm for a cylinder on a sphere")
def _(run: Run) -> Curve:
    """Lenses focus to the right size"""
    wide = line(
        laser(800 * nm, 10 * mm), (0, ws.Lens, {"focal_length": 1.5, "diameter": 0.1}), (1.5, *camera(200, 2 * um))
    )
    lenses = (0, ws.CylindricalLens, {"focal_length": 0.2}), (0, ws.Lens, {"focal_length": 0.5})
    both = line(laser(810 * nm, 0.5 * mm), *lenses, (0.15, *camera(400, 6 * um)))
    return ratios(
        [moments(run(wide)["end"].irradiance)[1][0], *moments(run(both)["end"].irradiance)[1]],
        np.array([38.20, 81.3, 358.4]) * um,
    )


@check("Beams", "gain = πw²/λf = 59.05 for a cylinder at any angle, and its square for a sphere")
def _(run: Run) -> Curve:
    """The peak at a focus"""
    lenses = [(ws.CylindricalLens, 0), (ws.CylindricalLens, 0.6), (ws.Lens, 0)]
    benches = (
        line(laser(532 * nm, 1 * mm), (0, kind, {"focal_length": 0.1, "angle": angle}), (0.1, *probe(1, 1 * um)))
        for kind, angle in lenses
    )
    return ratios(
        [float(run(bench)["end"].irradiance[0, 0]) * math.pi * mm**2 / 2 for bench in benches], [59.05, 59.05, 3487]
    )


@check("Beams", "E = exp(ikz − αr²/s)/s, with s = 1 + 2izα/k and α = 1/w² + ik/2f")
def _(run: Run) -> Curve:
    """The complex field just past a focus, Gouy phase included"""
    field = run(line(laser(RED, 0.6 * mm), (0, ws.Lens, {"focal_length": 0.1}), (0.11, *probe([101, 1], 4 * um))))[
        "end"
    ].field[0, 0]
    x, y = (exact.gaussian_line(t, 0.6 * mm, RED, 0.11, 0.1) for t in (field.x.values, np.zeros(1)))
    return along_x(field, x * y * np.exp(0.22j * np.pi / RED), "Re E (√W/m)")


@check("Beams", "U(−z) U(z) = 1")
def _(run: Run) -> Curve:
    """Forward and back gives the input"""
    x = (np.arange(160) - 79.5) * 15 * um
    values = np.outer(np.exp(-((x / 3e-4) ** 2)), (1 + 3j * x / mm) * np.exp(-((x / 2.5e-4) ** 2)))
    back = (
        ws.Field(values, 15 * um, RED, accuracy=run.accuracy).propagate(0.5).propagate(-0.5, pixels=160, pitch=15 * um)
    )
    return Curve(back.values, values, x / mm, "x (mm)", "Re E")


@check("Beams", "I(x, y) of the transposed scene is I(y, x), on odd, even and oblong grids")
def _(run: Run) -> Curve:
    """No half-pixel shift"""
    waists, pixels = (0.2 * mm, 0.35 * mm), (64, 97)
    one, other = (
        run(line(laser(RED, waists[::turn]), (0.2, *camera(pixels[::turn], 20 * um))))["end"].irradiance
        for turn in (1, -1)
    )
    return along_x(one, other.values.T[::-1, ::-1])


@check("Polarization", "(1, e^{iδ})/√2 behind a retarder, at any sign of the input and in any unit of length")
def _(run: Run) -> Curve:
    """A retarder delays its slow axis"""
    delta, found = np.linspace(0, 6, 7), []
    for index, one in enumerate(delta):
        source = laser(RED, ("254 um", "0.01 inch")[index % 2], polarization=[(-1) ** index] * 2)
        h, v = run(line(source, (0, ws.WavePlate, {"retardance": one}), (0, *probe(1, 1 * um))))[
            "end"
        ].field.values.ravel()
        found.append(v / h)
    return Curve(found, np.exp(1j * delta), delta, "δ (rad)", "Re E_V/E_H")


@check("Polarization", "r_s = −1 and r_p = +1 at a mirror; r_s = i√R at a splitter; a twisted periscope turns H into V")
def _(run: Run) -> Curve:
    """The signs of reflections"""

    def field(*steps: object) -> np.ndarray:
        source = laser(500 * nm, 2 * mm, polarization=[0.6, 0.8], power=math.pi * 2 * mm**2)
        return run(line(source, *steps, (1 * mm, *probe(1, 1 * um))))["end"].field.values.ravel()

    periscope = (1 * mm, ws.Mirror, {"normal": [0, 1, -1]}), (20 * mm, ws.Mirror, {"normal": [1, -1, 0]})
    split = mach_zehnder(0.2, probe(1, 1 * um), wavelength=500 * nm, waist=2 * mm, power=math.pi * 2 * mm**2).set(
        {"m1.reflectance": 0}
    )
    one_arm = run(split)["a"].field.values.ravel()[1] * (1 + 0.4j / (math.pi * 4 * mm**2 / (500 * nm)))
    return Curve(
        [*field((1 * mm, ws.Mirror, {"turn": 90 * deg})), one_arm, *np.abs(field(*periscope))],
        [0.6, -0.8, -0.5j, 0.8, 0.6],
        quantity="Re E",
    )


@check("Interference", "P = P₀ cos²(πΔ/λ), with a 1 m arm in single precision")
def _(run: Run) -> Curve:
    """A Mach-Zehnder interferometer swaps its ports"""
    extra = np.linspace(0.1, 1, 7)
    found = [
        float(run(mach_zehnder(1.0).set({"m1.shift.z": -one * RED / math.sqrt(2)}))["a"].power) / 1e-3 for one in extra
    ]
    return Curve(found, np.cos(np.pi * extra) ** 2, extra, "added path (λ)", "share of the power")


@check("Interference", "V = |sinc(p/Λ)|")
def _(run: Run) -> Curve:
    """Pixels average fringes"""
    periods, found = np.array([50, 25, 12.5, 8]) * um, []
    for period in periods:
        parts = {**mach_zehnder(0.1, camera([400, 1], 10 * um)).parts, "laser": wave()}
        changes = {
            "bs2.tilt.yaw": math.asin(RED / period) / 2,
            "a.distance": 20 * mm,
            "b.present": False,
            "laser.polarization": "V",
        }
        frame = run(ws.Bench(parts).set(changes))["a"].irradiance[0].astype(float)
        found.append(2 * abs(frame.values @ np.exp(2j * np.pi * frame.x.values / period)) / frame.values.sum())
    return Curve(found, np.abs(np.sinc(10 * um / periods)), 10 * um / periods, "p/Λ", "visibility")


@check("Materials", "0.1801 mm through 3 mm of N-BK7 at 10°; 2.7 mm through 25.41 mm of calcite")
def _(run: Run) -> Curve:
    """Glass and calcite displace a beam"""
    slabs = (
        (RED, ws.Window, {"thickness": 3 * mm, "tilt": 10 * deg}),
        (808 * nm, ws.BeamDisplacer, {"length": 25.41 * mm}),
    )
    benches = (
        line(laser(wavelength, 0.3 * mm), (0.01, *slab), (0.01, *camera([400, 100], 20 * um)))
        for wavelength, *slab in slabs
    )
    return ratios([moments(run(bench)["end"].irradiance)[0][0] for bench in benches], [0.1801 * mm, 2.7 * mm])


@check("Diffraction", "x = z tanθ = 2.50 mm")
def _(run: Run) -> Curve:
    """A tilted beam through an opening makes one spot"""
    steps = (0, ws.Iris, {"radius": 0.5 * mm}), (0.1, *camera(200, 15 * um, shift=[2.5 * mm, 0]))
    frame = run(line(wave(1 * um), *steps).set({"source.tilt.yaw": 0.025}))["end"].irradiance
    return ratios([2.5 * mm + moments(frame)[0][0]], [2.5 * mm])


@check("Diffraction", "I = |(C(v) + ½) + i(S(v) + ½)|²/2, with v = −x√(2/λz)", EDGES)
def _(run: Run) -> Curve:
    """Fresnel's straight edge"""
    frame = run(line(wave(), (0.1, ws.KnifeEdge, {}), (0.2, *camera([300, 2], 10 * um))))["end"].irradiance[0]
    return along_x(frame, pixel_mean(lambda x: abs(exact.fresnel_slit(x, -1e3, 0, RED, 0.2)) ** 2, frame.x.values))


@check("Diffraction", "E = [F(v₂) − F(v₁)]/√(2i) along each axis, with F = C + iS", EDGES)
def _(run: Run) -> Curve:
    """Fresnel's slit, in the near field"""
    frame = run(line(wave(), (0.1, ws.Slits, {"width": 0.5 * mm, "height": 0.5 * mm}), (0.03, *camera(200, 5 * um))))[
        "end"
    ].irradiance
    side = pixel_mean(lambda x: abs(exact.fresnel_slit(x, -0.25 * mm, 0.25 * mm, RED, 0.03)) ** 2, frame.x.values, 40)
    return along_x(frame, np.outer(side, side))


@check("Diffraction", "I = (πa²/λf)² (2J₁(v)/v)², whose first zero is at 304.9 µm", EDGES)
def _(run: Run) -> Curve:
    """Airy's pattern"""
    steps = (0.05, ws.Iris, {"radius": 2 * mm}), (0, ws.Lens, {"focal_length": 1}), (1, *camera(150, 10 * um))
    frame = run(line(wave(1 * um), *steps))["end"].irradiance
    return along_x(frame, radial_pixel_mean(lambda r: exact.airy(r, 2 * mm, 1 * um, 1), frame))


@check("Diffraction", "I = |1 − (z/R) exp(ik(R − z))|² on the axis, with R² = z² + a²: 3.025 at 12 µm", EDGES)
def _(run: Run) -> Curve:
    """A small opening, without the paraxial approximation"""
    z = np.array([10, 12, 14, 16]) * um
    benches = (line(wave(10 * nm), (0.01, ws.Iris, {"radius": 800 * nm}), (one, *camera(101, 2 * nm))) for one in z)
    return Curve(
        [float(run(bench)["end"].irradiance[50, 50]) for bench in benches],
        [exact.on_axis_behind_circle(800 * nm, 10 * nm, one) for one in z],
        z / um,
        "z (µm)",
    )


@check("Diffraction", "I′(r) = I(−r)", EDGES, quick=False)
def _(run: Run) -> Curve:
    """A 4f relay makes an inverted copy"""
    lens, mark = (ws.Lens, {"focal_length": 0.2}), (ws.Disc, {"radius": 0.5 * mm, "shift": [1.5 * mm, 0]})
    steps = (0.05, ws.Iris, {"radius": 3 * mm}), (0, *mark), (0.2, *lens), (0.4, *lens), (0.2, *camera(110, 60 * um))
    frame = run(line(wave(690 * nm), *steps))["end"].irradiance
    shadow = radial_pixel_mean(lambda r: 1.0 * (r < 0.5 * mm), frame, (-1.5 * mm, 0), 12)
    return along_x(frame, radial_pixel_mean(lambda r: 1.0 * (r < 3 * mm), frame, order=12) - shadow)


@check("Diffraction", "E = Σ c_n exp(2πi nx/d − iπλz n²/d²): at z = d²/λ, the grating moved by half a period", EDGES)
def _(run: Run) -> Curve:
    """Talbot's images"""
    d, waist = 100 * um, 3 * mm
    grating = (
        ws.Mask,
        {"function": lambda x, y: 0.5 + 0.3 * np.cos(math.tau * x / d) + 0.2 * np.cos(2 * math.tau * x / d)},
    )
    frame = run(line(laser(RED, [waist, 1 * mm]), (0, *grating), (d * d / RED, *probe([121, 1], 2.5 * um))))[
        "end"
    ].irradiance[0]
    x = frame.x.values
    image = (0.5 - 0.3 * np.cos(math.tau * x / d) + 0.2 * np.cos(2 * math.tau * x / d)) ** 2
    return along_x(frame, image * 2 / (math.pi * waist * mm) * np.exp(-2 * (x / waist) ** 2))


def _order(run: Run, number: int, period: int, wavelength: float, waist: float = 0.5 * mm, **fields: object) -> float:
    slm = {"pixels": [1920, 400], "pitch": 8 * um, "pattern": {"type": "blazed_grating", "period": period}, **fields}
    spacing = wavelength * 0.1 / (period * 8 * um)
    end = camera(1, [0.9 * spacing, 0.6 * mm], shift=[number * spacing, 0], diameter=0.3)
    return float(
        run(
            line(
                laser(wavelength, [waist, 0.3 * mm]),
                (0, ws.Slm, slm),
                (0.01, ws.Lens, {"focal_length": 0.1, "diameter": 0.1}),
                (0.1, *end),
            )
        )["end"].power
    )


@check(
    "Diffraction",
    "η = sinc²(1/N) for N steps; F² sinc²(√F m/N) with the fill factor F; sinc²(m − λ₀/λ) at another wavelength",
    EDGES,
)
def _(run: Run) -> Curve:
    """The orders of gratings"""
    found = [_order(run, 1, 4 * steps, 1 * um, levels=steps) for steps in (2, 4, 8)] + [
        _order(run, -3, 4, 0.4 * um, fill_factor=0.8)
    ]
    found += [_order(run, m, 128, 1035 * nm, 2 * mm, design_wavelength=1065 * nm, levels=4096) for m in (0, 1)]
    blaze = np.sinc(np.arange(2) - 1065 / 1035) ** 2
    return ratios(found, [*np.sinc([1 / 2, 1 / 4, 1 / 8]) ** 2, 0.64 * np.sinc(math.sqrt(0.8) * 3 / 4) ** 2, *blaze])


@check("Interference", "T = Σ_m P_m/(1 + (2F/π)² sin²(kL − (m + 1)ψ)), with modes ψ/π = 0.2180 of a range apart")
def _(run: Run) -> Curve:
    """A plano-concave cavity of finesse 1,000 passes its transverse modes one by one"""
    reflectance, radius = exact.reflectance_for(1000), 0.25
    waist, _ = exact.plano_concave_mode(0.1, radius, RED)
    ranges = np.array([0, 0.0005, 0.1, 0.2175, 0.218, 0.436, 0.654])
    lengths = (316056.5 + 0.21795 + ranges) * RED / 2  # the first is the resonance of the lowest mode
    found, expected = [], []
    for length in lengths:
        flat = ws.BeamSplitter, {"reflectance": reflectance, "normal": [0, 0, 1]}
        concave = ws.BeamSplitter, {"reflectance": reflectance, "normal": [0, 0, -1], "curvature_radius": radius}
        source = laser(RED, waist, shift=[waist, 0])
        found.append(run(line(source, (1e-9, *flat), (length, *concave), (0.05, ws.Photodetector, {})))["end"].power)
        _, gouy = exact.plano_concave_mode(length, radius, RED)
        expected.append(exact.shifted_beam_transmission(reflectance, 2 * math.tau * length / RED + math.pi, gouy, 1))
    return Curve(np.array(found, float), expected, ranges, "length (free spectral ranges)", "T")
