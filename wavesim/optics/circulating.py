"""The light that circulates in a cavity: thousands of round trips, as a few Gaussian beams.

    E = Σ_n J_n u_n ≈ Σ_j (Σ_n c_nj J_n) u_(n_j)

u_n is the beam after n round trips, and J_n its Jones matrix: see `round_trip`. The u_n span only as many dimensions as
there are resonances that the beam excites. So each is a sum Σ_j c_nj u_(n_j) of a few chosen ones. A Cholesky factor of
their overlaps, with pivoting, chooses those and gives c. A round trip keeps overlaps, so that of u_n with u_m depends
on n − m alone.

The chosen beams then go round once through the parts themselves, and along real rays. What that differs from the
first-order system, times the number of round trips over which it builds up, is the error of the sum.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wavesim.optics.beam import Beam, accuracy_of
from wavesim.optics.geometry import Plane
from wavesim.optics.ideal_lenses import with_lenses_made_for_it
from wavesim.optics.ray import IDENTITY, Ray
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.round_trip import Gaussians, Lap, OnPlane, RoundTrip, afresh
from wavesim.optics.steps import Stop, ray_matrix
from wavesim.optics.wave_trains import WaveTrain, check_count, convolved, have_one_period
from wavesim.shortcuts import Shortcut

SUMMED_ROUND_TRIPS = Shortcut("summed_round_trips", "each round trip of a cavity is traced, and is a path of its own")

LEAST_GAIN = 0.72
"""The amplitude that a round trip must keep. It is above 1/√2, so only one branch at a splitter can. With less, light
has faded within 35 round trips."""
FEWEST_TRIPS, MOST_TRIPS = 8, 60_000
"""In one sum. The most serve a finesse of 15,000, and what is left after them starts another sum."""
MOST_BEAMS, MOST_ENTRIES = 400, 1e7
"""Chosen beams; and those times the round trips, which is 160 MB. So many take a few seconds."""
LEFT_OUT = 0.01
"""Times the accuracy: the amplitude, over that of the first round trip, that is left out of any other."""
COARSEST = 0.1
"""A ghost is summed to the accuracy over its amplitude, but to no worse than this."""
ROUNDING = 1e-11
"""Of the overlaps. No smaller share of a beam's power can be told apart from the chosen beams."""
NEGLIGIBLE_DELAY = 0.1
"""Times the accuracy: the loss of coherence, over the time that light is stored, for which it needs no train."""
PLANE_WAVE_WALK = 1e-3
"""Of its radius. A plane wave that walks off farther is followed trip by trip."""
BEAMS_ALONG_REAL_RAYS = 6
"""The first to be chosen. They are the most unlike, so they show the aberrations of all."""
_SAMPLES = np.random.default_rng(0).standard_normal((4, 128))
_SAMPLES = np.hstack([_SAMPLES, -_SAMPLES])  # rays of a beam, in its standard deviations


class Circulating(NamedTuple):
    """A ray and its later round trips, as they leave one face."""

    rays: list[Ray]
    """Their sum. Each has its `Ray.cavity_error`."""
    rest: Ray
    """The first round trip that is not in the sum."""
    goes_on: bool
    """Whether that is to be followed. It has faded, unless the sum ended because the beam came to an edge."""


def _is_uncut(beam: Beam) -> bool:
    """Whether a beam is all told by its Gaussian."""
    return beam.diffracted is None and Stop not in map(type, beam.steps)


def circulating(ray: Ray, lap: Lap, face: Plane) -> Circulating | None:
    """The sum over the round trips of a ray that leaves a face; None if they must be followed one by one."""
    if not (SUMMED_ROUND_TRIPS.on and _is_uncut(ray.beam) and (trip := RoundTrip.of(ray, lap, face))):
        return None
    accuracy = min(accuracy_of(ray.beam.sigmas) / ray.ghost, COARSEST)
    series = _Series(ray, trip, lap, accuracy)
    count = series.clear_of_edges(series.count)
    while count >= FEWEST_TRIPS and series.suits_a_plane_wave(count):
        basis = _chosen_beams(series.beams.at(slice(count)), series.weights[:count], LEFT_OUT * accuracy)
        if basis is None:
            return None
        if cut := [number for number in basis.numbers if series.after_a_lap(number) is None]:
            count = series.clear_of_edges(min(cut) + 1)
            continue
        rays = series.summed(basis)
        goes_on = bool(series.weights[count] >= LEFT_OUT * accuracy)
        return None if rays is None else Circulating(rays, series.rest(count), goes_on)
    return None


class _Basis(NamedTuple):
    numbers: list[int]
    """n_j."""
    shares: np.ndarray
    """c[n, j]."""
    overlaps: np.ndarray
    """[j, k]: a factor of the chosen beams' overlaps, so that |Σ_j a_j u_(n_j)| = |a·overlaps|."""


def _chosen_beams(beams: Gaussians, weights: np.ndarray, tolerance: float) -> _Basis | None:
    """So many that what is left of each beam, times its weight, is below the tolerance. None if that is too many."""
    count = len(weights)
    with_first = beams.overlaps(beams.at([0]))
    by_lag = np.concatenate([with_first[:0:-1].conj(), with_first])
    most = min(count, MOST_BEAMS, int(MOST_ENTRIES / count))
    factor, unexplained, numbers = np.empty((most, count), complex), np.ones(count), list[int]()
    while True:
        left = np.where(unexplained > ROUNDING, unexplained * weights**2, 0)
        pivot, found = int(left.argmax()), len(numbers)
        if left[pivot] < tolerance**2:
            break
        if found == most:
            return None
        column = by_lag[count - 1 - pivot : 2 * count - 1 - pivot] - factor[:found, pivot].conj() @ factor[:found]
        factor[found] = column / math.sqrt(unexplained[pivot])
        unexplained -= np.abs(factor[found]) ** 2
        numbers.append(pivot)
    among_chosen = np.triu(factor[:found, numbers])
    return _Basis(numbers, scipy.linalg.solve_triangular(among_chosen, factor[:found]).T, among_chosen.T)


class _Series:
    """The terms J_n u_n of one ray, as far as they have light."""

    def __init__(self, ray: Ray, trip: RoundTrip, lap: Lap, accuracy: float) -> None:
        self.first = ray
        self.trip = trip
        self.lap = lap
        self.accuracy = accuracy
        start = OnPlane.of(ray, trip.plane)
        self.like = ray._replace(optical_path=start.optical_path, group_path=start.group_path, jones_matrix=IDENTITY)
        self.power = ray.beam.gaussian.power

        gain = float(np.abs(np.linalg.eigvals(trip.jones)).max())
        faded = math.log(LEFT_OUT * accuracy) / math.log(gain) if 0 < gain < 1 else math.inf
        wanted = math.ceil(min(faded, MOST_TRIPS)) if gain >= LEAST_GAIN else 0
        self.beams = trip.beams(start.beam, wanted + 2)
        self.count = max(len(self.beams.path) - 2, 0)
        """Two more beams are known, for the `rest` and the check of a lap."""
        self.jones = trip.jones_matrices(start.jones, self.count + 2).reshape(4, -1) / math.sqrt(self.power)
        self.weights = np.linalg.norm(self.jones, axis=0) / ray.strength
        self._laps: dict[int, Ray | None] = {}

    def ray(self, number: int, jones: np.ndarray | None = None) -> Ray:
        """u_n with the power of the first beam, and with a Jones matrix on the plane. Default: the identity."""
        like = self.like if jones is None else self.like._replace(jones_matrix=tuple(jones.tolist()))
        return self._ray_of(self.beams.at([number]), like)

    def _ray_of(self, beam: Gaussians, like: Ray) -> Ray:
        ray = self.trip.ray(beam, like)
        gaussian = ray.beam.gaussian
        return afresh(ray, gaussian._replace(amplitude=gaussian.amplitude * math.sqrt(self.power)))

    def after_a_lap(self, number: int) -> Ray | None:
        """u_n, once round through the parts."""
        if number not in self._laps:
            self._laps[number] = self.lap(self.ray(number))
        return self._laps[number]

    def clear_of_edges(self, count: int) -> int:
        """How many of the first `count` round trips no edge cuts, for a beam that only walks off or grows."""
        if count < FEWEST_TRIPS or self.after_a_lap(count - 1):
            return count
        return bisect.bisect_left(range(count - 1), True, key=lambda number: self.after_a_lap(number) is None)

    def suits_a_plane_wave(self, count: int) -> bool:
        """True of any other beam. A plane wave has a rim that its Gaussian does not tell of, so it must stay put."""
        radius = self.first.beam.counted_radius
        if radius is None:
            return True
        walk = np.abs(self.beams.chief[:2, :count]).max()
        return self.trip.is_flat and walk < PLANE_WAVE_WALK * radius

    def rest(self, count: int) -> Ray:
        """See `Circulating.rest`."""
        ray = self.ray(count, self.jones[:, count])
        ghost = ray.ghost if ray.ghost == 1 else ray.ghost * min(float(self.weights[count]), 1.0)
        return ray._replace(group_path=ray.group_path + count * self.trip.group_path, ghost=ghost)

    def summed(self, basis: _Basis) -> list[Ray] | None:
        """The rays of the sum; None if the light already has the trains of two other cavities, and needs these too."""
        count, first = len(basis.shares), self.first
        jones, weights = self.jones[:, :count], self.weights[:count]
        stored = float(np.arange(count) @ weights / weights.sum())  # the mean number of round trips
        cycles = stored * self.trip.group_path / first.wavelength
        if math.tau * first.emission.linewidth * cycles < NEGLIGIBLE_DELAY * self.accuracy:
            sums = jones @ basis.shares
            rays = [self.ray(number, one) for number, one in zip(basis.numbers, sums.T, strict=True)]
            # Away from a resonance, what each round trip errs by does not build up.
            by_phase = (jones * np.arange(count)) @ basis.shares
            builds_up = np.linalg.norm(by_phase @ basis.overlaps) / (np.linalg.norm(sums @ basis.overlaps) or 1.0)
            stored = min(stored, float(builds_up))
        elif (with_trains := self._with_trains(basis)) is not None:
            rays = with_trains
        else:
            return None
        error = math.hypot(stored * self._error_of_a_trip(basis), float(np.std(_aberration(first.beam))))
        return [ray._replace(cavity_error=error * first.ghost) for ray in rays]

    def _with_trains(self, basis: _Basis) -> list[Ray] | None:
        """The J_n are sums of at most two matrices, as T has two eigenvalues. Each gets a ray for each chosen beam."""
        first, period = self.first, self.trip.group_path
        matrices, sizes, trains = np.linalg.svd(self.jones[:, : len(basis.shares)], full_matrices=False)
        coherence_length = first.wavelength / first.emission.linewidth
        again, earlier = None, first.train
        if earlier and have_one_period(earlier, WaveTrain(trains[0], period), coherence_length):
            again, earlier = earlier, earlier.earlier  # the light has come back into the same cavity
        if earlier and earlier.earlier:
            return None
        check_count(4 * len(earlier.amplitudes) * len(trains[0]) if earlier else 0)
        rays = []
        for matrix, size, train in zip(matrices.T, sizes, trains, strict=True):
            if size < LEFT_OUT * self.accuracy * sizes[0]:
                break
            for number, shares in zip(basis.numbers, basis.shares.T, strict=True):
                amplitudes = convolved(train * shares, again.amplitudes) if again else train * shares
                total = np.abs(amplitudes).sum()
                stored = WaveTrain(amplitudes / total, period, earlier)
                rays.append(self.ray(number, matrix * size * total)._replace(train=stored))
        return rays

    def _error_of_a_trip(self, basis: _Basis) -> float:
        """The RMS change of the field that the first-order system leaves out of one round trip.

        A coating acts on a beam as on its chief ray, so the first beam also goes round tilted by its own divergence.
        """
        numbers, errors = basis.numbers[:BEAMS_ALONG_REAL_RAYS], []
        for number in numbers:
            back = self.after_a_lap(number)
            assert back is not None
            mismatch = self._mismatch(back, self.beams.at([number + 1]), self.jones[:, number])
            errors.append(mismatch**2 + np.mean(_aberration(back.beam) ** 2))
        first, of_tilts = self.beams.at([0]), [0.0]
        for slope in np.diag(np.sqrt(self.first.beam.gaussian.moments().diagonal()))[2:]:
            tilted = self.trip.beams(first._replace(chief=first.chief + slope[:, None]), 2)
            if len(tilted.path) == 2 and (back := self.lap(self._ray_of(tilted.at([0]), self.like))):
                of_tilts.append(self._mismatch(back, tilted.at([1]), self.jones[:, 0]))
        return math.hypot(math.sqrt(np.average(errors, weights=self.weights[numbers])), *of_tilts)

    def _mismatch(self, back: Ray, foreseen: Gaussians, jones: np.ndarray) -> float:
        """The relative distance of a ray that has gone round from the beam that was foreseen, for this polarization."""
        trip, state = self.trip, jones.reshape(2, 2)
        arrived = OnPlane.of(back, trip.plane)
        longer = arrived.optical_path - self.like.optical_path - trip.optical_path
        [overlap] = arrived.beam._replace(path=np.array([longer])).overlaps(foreseen)
        turn = np.exp(1j * math.tau * math.remainder(trip.optical_path / back.wavelength, 1.0))
        apart = (arrived.jones * overlap * turn / math.sqrt(self.power) - trip.jones) @ state
        unlike = math.sqrt(max(1 - abs(overlap) ** 2 - ROUNDING, 0.0))
        return math.hypot(np.linalg.norm(apart) / np.linalg.norm(state), unlike)


def _aberration(beam: Beam) -> np.ndarray:
    """The phase by which some real rays of a beam differ from paraxial ones, from its start, in rad."""
    _, covariance = Beam(beam.start, beam.start, beam.sigmas, counted_radius=beam.counted_radius).moments()
    variances, axes = np.linalg.eigh(covariance)
    start = axes * np.sqrt(np.maximum(variances, 0)) @ _SAMPLES
    steps = with_lenses_made_for_it(beam).steps
    end = ray_matrix(steps) @ start
    x, y, px, py = start
    real = trace_rays(steps, Rays(x, y, px, py, 0 * x))
    paraxial_path = np.sum(end[:2] * end[2:] - start[:2] * start[2:], axis=0) / 2
    # The real ray ends beside the paraxial one, and the wavefront between them has the mean of their slopes.
    between = (real.px + end[2]) / 2 * (real.x - end[0]) + (real.py + end[3]) / 2 * (real.y - end[1])
    return np.nan_to_num(beam.start.k * (real.path - between - paraxial_path), nan=1.0)
