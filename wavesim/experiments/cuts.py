"""A line of pixels through a frame, beside what the fit gives there. Reports plot it."""

import math

import numpy as np
import xarray as xr

from wavesim.experiments.outcome import fit_curve
from wavesim.parts.detectors import Camera
from wavesim.reconstruct.fringes import Fringes
from wavesim.reconstruct.path_geometry import Pair
from wavesim.reconstruct.paths import PathCalibration
from wavesim.reconstruct.stacks import pixel_coordinates

RADII_SHOWN = 2
"""A band is drawn out to so many of its 1/e² radii, where it has fallen to e⁻⁸."""


def fringe_cut(frame: np.ndarray, fit: Fringes, camera: Camera) -> xr.Dataset:
    """The row or column through the beam's centre that runs most nearly across the fringes."""
    assert fit.carrier is not None
    x, y = pixel_coordinates(frame.shape[1]), pixel_coordinates(frame.shape[0])
    if abs(fit.carrier.ky) > abs(fit.carrier.kx):
        column = np.argmin(np.abs(x - fit.centre[0]))
        against = "y", y * camera.pitch[1], "m"
        return fit_curve(frame[:, column], fit.model(x[column], y), _unit(camera), against=against)
    row = np.argmin(np.abs(y - fit.centre[1]))
    return fit_curve(frame[row], fit.model(x, y[row]), _unit(camera), against=("x", x * camera.pitch[0], "m"))


def band_cut(frames: np.ndarray, calibration: PathCalibration, rho: np.ndarray, camera: Camera) -> xr.Dataset:
    """In path tomography, the line along the band with the strongest coherence, and what `rho` predicts there."""
    geometry = calibration.geometry
    i, j = _strongest_pair(rho)
    settings = geometry.settings()
    index = next(index for index, setting in enumerate(settings) if (i, j) in setting.pairs)
    setting, spot = settings[index], calibration.spots[index]
    positions = geometry.centred
    direction = (positions[j] - positions[i]) / math.dist(positions[i], positions[j])
    middle = np.array([spot.x, spot.y]) + geometry.landing_places(setting)[i]
    pixels, offsets = _pixels_along(camera, middle, direction, RADII_SHOWN * spot.along)

    # I ∝ envelope × Σ ρ_ab E_a E_b*, where the lens has made each path a plane wave E = exp(−2πi x·x_a/λf).
    band = next(band for band in geometry.bands(setting) if i in band)
    lambda_f = geometry.wavelength * geometry.focal_length
    waves = np.exp(-2j * math.pi * offsets @ geometry.focused(setting) @ positions[band].T / lambda_f)
    fringes = np.einsum("na,ab,nb->n", waves, _as_seen(rho, calibration)[np.ix_(band, band)], waves.conj()).real
    distances = offsets @ direction
    shape = fringes * np.exp(-2 * (distances / spot.along) ** 2)

    data = frames[index][pixels[:, 1], pixels[:, 0]].astype(float)
    model = np.polyval(np.polyfit(shape, data, 1), shape)  # with the frame's own brightness and background
    return fit_curve(data, model, _unit(camera), against=("position", distances, "m"))


def _strongest_pair(rho: np.ndarray) -> Pair:
    rows, columns = np.triu_indices(len(rho), 1)
    strongest = np.argmax(np.abs(rho[rows, columns]))
    return int(rows[strongest]), int(columns[strongest])


def _pixels_along(
    camera: Camera, middle: np.ndarray, direction: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The (column, row) of the pixels nearest to a line, and their centres (x, y) in m from its middle."""
    pitch = np.array(camera.pitch)
    last = np.array(camera.pixels) - 1
    points = middle + np.outer(np.arange(-reach, reach, pitch.min()), direction)
    pixels = np.rint(points / pitch + last / 2)
    pixels = pixels[np.all((pixels >= 0) & (pixels <= last), axis=1)].astype(int)
    return pixels, (pixels - last / 2) * pitch - middle


def _as_seen(rho: np.ndarray, calibration: PathCalibration) -> np.ndarray:
    """With the phases of the optics put back."""
    phases = np.array(calibration.phases)
    seen = rho * np.exp(1j * (phases - phases.T))
    return seen.conj() if calibration.mirrored else seen


def _unit(camera: Camera) -> str:
    return "counts" if camera.sensor else "W/m²"
