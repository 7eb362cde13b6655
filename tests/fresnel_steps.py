"""Fresnel diffraction on one fixed grid, in plain NumPy, for checking dirty benches. It shares no code with wavesim."""

import numpy as np
import scipy.fft
import scipy.special


class Light:
    """A Gaussian beam of 1 mW at its waist. Sample `size`/2 lies on the axis."""

    def __init__(self, waist, wavelength=633e-9, size=512, pitch=1e-5):
        self.k, self.wavelength, self.pitch = 2 * np.pi / wavelength, wavelength, pitch
        self.x = (np.arange(size) - size // 2) * pitch
        self.y, self.f = self.x[:, None], np.fft.fftfreq(size, pitch)
        self.field = np.sqrt(2e-3 / np.pi) / waist * np.exp(-(self.x**2 + self.y**2) / waist**2) + 0j

    def go(self, distance):
        line = np.exp(-1j * np.pi * self.wavelength * distance * self.f**2)
        self.field = scipy.fft.ifft2(scipy.fft.fft2(self.field) * np.outer(line, line))
        return self

    def times(self, factor):
        self.field = self.field * factor
        return self

    def delayed(self, optical_path):
        return self.times(np.exp(1j * self.k * optical_path))

    def lens(self, focal_length):
        return self.delayed(-(self.x**2 + self.y**2) / (2 * focal_length))

    def discs(self, centres, radius, squeeze=1.0, band=1.0):
        """From Airy's spectrum. `squeeze` narrows them along x, as a slant does.

        They have this share of the grid's band, whose last fifth is faded out. Steeper light must miss the camera.
        """
        fade = np.cos(np.pi / 2 * np.clip(np.abs(self.f) * self.pitch * 10 / band - 4, 0, 1)) ** 2
        u = np.maximum(2 * np.pi * radius * np.hypot(squeeze * self.f, self.f[:, None]), 1e-9)
        x, y = np.reshape(centres, (-1, 2)).T * [[squeeze], [1]] - self.x[0]
        places = np.exp(-2j * np.pi * np.outer(self.f, y)) @ np.exp(-2j * np.pi * np.outer(x, self.f))
        area = np.pi * radius**2 * squeeze / self.pitch**2
        return scipy.fft.ifft2(area * 2 * scipy.special.j1(u) / u * places * np.outer(fade, fade)).real

    def specks(self, centres, radius, transmission=0.0, squeeze=1.0, band=1.0):
        return self.times(1 - (1 - transmission) * self.discs(centres, radius, squeeze, band))

    def iris(self, radius, centre=(0, 0)):
        return self.times(self.discs([centre], radius))

    def frame(self, pixels, samples=2):
        """The mean irradiance on pixels × pixels cells about the axis, each so many samples wide."""
        width = samples * self.pitch
        line = np.sinc(self.f * width) * np.exp(1j * np.pi * self.f * width)
        means = scipy.fft.ifft2(scipy.fft.fft2(np.abs(self.field) ** 2) * np.outer(line, line)).real
        first = self.x.size // 2 - samples * pixels // 2
        kept = slice(first, first + samples * pixels, samples)
        return means[kept, kept]
