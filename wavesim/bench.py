"""A bench, and all that users do with one: run it, study it, draw it and save it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesim.detect.operators import measurement_operators, region_sums
from wavesim.detect.weighed_light import as_counted
from wavesim.errors import SceneError, about, check_choice
from wavesim.experiments.base import warn
from wavesim.experiments.simulation import Simulation
from wavesim.files.writing import staged
from wavesim.parts.addresses import Quantity
from wavesim.parts.beam_array import BeamArray
from wavesim.pipeline import run_scene
from wavesim.reconstruct.likelihood import LikelihoodEstimate
from wavesim.result import Result
from wavesim.runtime.log import Log
from wavesim.runtime.seeds import checked_seed
from wavesim.runtime.settings import DEFAULT_ACCURACY, DEFAULT_MEMORY_LIMIT, Settings
from wavesim.scene.library import locate
from wavesim.scene.scene import Scene
from wavesim.scene.scene_file import read_scene, write_scene
from wavesim.schema.model import exact_name, pick, plain

# Studies and reports are imported where they are used, so that a plain run does not wait for their libraries.
if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from wavesim.fitting.diagnosis import Diagnosis
    from wavesim.fitting.result import Fit
    from wavesim.studies.budget import Budget
    from wavesim.studies.caustic import Caustic
    from wavesim.studies.formula import FormulaCheck
    from wavesim.studies.optimize import Optimum
    from wavesim.studies.section import Section

MOST_RESAMPLES = 1000
"""They give an error bar to 1/√(2 × 1000), or 2 %."""


class Bench(Scene):
    """An optical table with its parts. It is immutable: `set` gives a new one.

    Args:
        parts: Each part by its name: a `Part`, or a dictionary of its `type` and fields as a scene file has it.
        analysis: How a state is reconstructed from what the detectors record: a dictionary of a `method`, such as
            "qsi", and that method's fields. Default: none.
        title: For reports. Default: "".
        description: For reports. Default: "".
        catalogue: Files of materials, sensors and parts that the fields, and later changes, may name. Default: none.
        jitter: The standard deviation by which the field at each address wanders within an exposure, such as
            {"m1.tilt.yaw": "5 urad"}. Default: none.
        tolerance: How well each field is known, as in a scene's [tolerance]. Only `tolerances` and `dataset` use
            it. Default: none.
    """

    def __repr__(self) -> str:
        return f"<Bench {self.title!r}: {', '.join(self.parts)}>"

    def _class_of_copies(self) -> type[Scene]:
        return Bench

    def _repr_html_(self) -> str:
        from wavesim.report.page import embedded

        return f'<img src="{embedded(self.show())}" alt="The table from above" style="max-width: 100%">'

    def run(
        self,
        seed: int | None = None,
        *,
        engine: str = "auto",
        device: str = "auto",
        precision: str = "single",
        accuracy: float = DEFAULT_ACCURACY,
        memory_limit: float | str = DEFAULT_MEMORY_LIMIT,
        drift: Mapping[str, Any] | None = None,
    ) -> Result:
        """Trace the table, propagate the light, and read every detector.

        Args:
            seed: Fixes the noise; from 0 to 2⁶³ − 1. Default: one is drawn, and kept in `result.settings`.
            engine: "auto" (the default) keeps Gaussian beams in closed form. "sampled" puts even those on grids,
                as a cross-check.
            device: "cpu", "cuda", or "auto" (the default), which takes a working GPU for work that is large enough to
                repay its start-up.
            precision: Of the arrays: "single" (the default) or "double". Geometry and phases are always float64.
            accuracy: The relative L2 error allowed in a smooth frame, from 1e-6 to 0.1. Behind hard edges it is ten
                times that. Default: 1e-3.
            memory_limit: In bytes, or as text such as "8 GB". A grid that needs more is refused before it is
                allocated. Default: 4 GB.
            drift: Changes, as for `set`, that come about after the analysis has been calibrated. Default: none.

        Returns:
            Each detector's reading by its name, with the power ledger and any reconstructed state.
        """
        result = run_scene(
            self,
            seed,
            engine=engine,
            device=device,
            precision=precision,
            accuracy=accuracy,
            memory_limit=memory_limit,
            drift=drift,
        )
        result.simulation.log.announce()
        return result

    def sweep(
        self,
        fields: Mapping[str, Any],
        metrics: Any = None,
        *,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        device: str = "auto",
        **options: Any,
    ) -> "xarray.Dataset":
        """Each metric for every combination of some fields' values.

        Args:
            fields: The values at each address: a list, or text such as "0deg:90deg:19" (start, stop and count).
            metrics: One metric, a list of them, or a dictionary of them by name. A metric is a figure of the
                analysis, such as "fidelity"; "power" or "visibility"; "DETECTOR.variable"; or a function of the
                result. Default: each detector's power, with the fidelity and purity if there is an analysis.
            seed: Of every run. Default: 0.
            workers: How many processes. Default: one on each core, or on each GPU if the study runs on those, once
                the work proves long enough to repay them.
            scheduler: The address of a Dask scheduler to run on. Default: this machine.
            device: "cpu", "cuda", or "auto" (the default), which takes the GPU if all the runs together repay its
                start-up.
            options: Those of `run`.

        Returns:
            A variable for each metric, with a dimension for each field in SI units.
        """
        from wavesim.studies.sweep import sweep
        from wavesim.studies.workers import Workers

        with Workers(workers, scheduler, device) as pool:
            return sweep(self, fields, metrics, pool, {"seed": checked_seed(seed), **options})

    def optimize(
        self,
        free: Mapping[str, Any],
        metric: Any,
        *,
        least: bool = False,
        samples: int | None = None,
        max_runs: int = 10_000,
        seed: int = 0,
        **options: Any,
    ) -> "Optimum[Bench]":
        """Find the values of some fields that make a metric largest, anywhere within their ranges.

        Args:
            free: How far the field at each address may be from its present value: one size for either way, as in
                {"fibre.shift.x": "20 um"}, or the offsets [least, most].
            metric: One number, as for `sweep`.
            least: Whether to seek its least value instead. Default: False.
            samples: How many runs survey the ranges, rounded up to a power of two. Default: 64 for each field.
            max_runs: The search stops, with a warning, after so many. Default: 10,000.
            seed: Of the survey, and of every run. Default: 0.
            options: Those of `run`.

        Returns:
            The best `bench`, the fields' `values` by address in SI units, and the metric's `value`.
        """
        from wavesim.studies.optimize import optimize

        best = optimize(self, free, metric, least, samples, max_runs, {"seed": checked_seed(seed), **options})
        Log(list(best.warnings)).announce()
        return best

    def compare(
        self,
        formula: Callable[..., Any],
        fields: Mapping[str, Any],
        metric: Any,
        tolerance: float = 1e-3,
        *,
        seed: int = 0,
        workers: int | None = None,
        device: str = "auto",
        **options: Any,
    ) -> "FormulaCheck":
        """Find where a formula agrees with the simulation.

        Args:
            formula: A function of the swept fields' values, in SI units and in their order.
            fields: The values at each address, as for `sweep`.
            metric: The one number that the formula predicts, as for `sweep`.
            tolerance: The formula holds where it is off by less than this share of the largest value, beyond the
                simulation's own error. Default: 1e-3.
            seed: Of every run. Default: 0.
            workers: How many processes, as for `sweep`.
            device: As for `sweep`. Default: "auto".
            options: Those of `run`.
        """
        from wavesim.studies.formula import compare
        from wavesim.studies.workers import Workers

        with Workers(workers, device=device) as pool:
            return compare(self, formula, fields, metric, tolerance, pool, {"seed": checked_seed(seed), **options})

    def tolerances(
        self,
        metric: Any = None,
        target: float | str | None = None,
        *,
        samples: int = 60,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        device: str = "auto",
    ) -> "Budget":
        """What the imperfections in `tolerance` cost, and how tightly each must be held.

        Args:
            metric: One number, as for `sweep`. Default: that of the scene's [tolerance], or else the fidelity, or
                the first detector's power.
            target: The least value of the metric that will do, in its unit. Default: that of the scene's
                [tolerance]. With none, no limits are sought.
            samples: How many benches are drawn with all the imperfections together. Default: 60.
            seed: Of the draws and the noise. Default: 0.
            workers: How many processes, as for `sweep`.
            scheduler: The address of a Dask scheduler to run on. Default: this machine.
            device: As for `sweep`. Default: "auto".
        """
        from wavesim.studies.tolerance import study
        from wavesim.studies.workers import Workers

        with about("target"):
            least = None if target is None else Quantity.of(target).size
        with Workers(workers, scheduler, device) as pool:
            return study(self, metric, least, samples, checked_seed(seed), pool)

    def dataset(
        self,
        out: str | Path,
        count: int,
        *,
        seed: int = 0,
        states: str = "haar",
        noiseless: bool = False,
        test_share: float = 0.0,
        detector: str | None = None,
        chunk: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        device: str = "auto",
    ) -> None:
        """Write labelled samples to a Zarr store, with the imperfections in `tolerance` drawn afresh for each.

        The same call resumes a store that was left unfinished, and mends one that is damaged. `Samples` reads it.

        Args:
            out: The store's folder.
            count: How many samples.
            seed: A sample depends only on the bench, the seed and its own number. Default: 0.
            states: "haar" (the default) for random pure states, "hilbert_schmidt" for random mixed ones, or "scene"
                for the one that the bench prepares.
            noiseless: Whether to store the noiseless signal beside the counts. Default: False.
            test_share: The share of the samples that are marked as held out, from 0 to 1. Default: 0.
            detector: The camera or counter to record. Default: that of the analysis, or else the first.
            chunk: Samples to a file. Default: as many as fill 8 MB, and at most 64.
            workers: How many processes, as for `sweep`.
            scheduler: The address of a Dask scheduler to run on. Default: this machine.
            device: As for `sweep`. Default: "auto", which for a store that is begun is the device that began it.
        """
        from wavesim.studies.dataset import Request, make_dataset
        from wavesim.studies.workers import Workers

        request = Request(
            bench=self,
            count=count,
            seed=checked_seed(seed),
            states=plain(states),
            noiseless=bool(noiseless),
            test_share=test_share,
            detector=detector,
            chunk=chunk,
        )
        with Workers(workers, scheduler, device) as pool:
            make_dataset(request, Path(out).absolute(), pool)

    def fit(
        self,
        data: Any,
        free: Mapping[str, Any] | None = None,
        *,
        each: Mapping[str, Any] | None = None,
        tied: Mapping[str, Any] | None = None,
        mask: Any = None,
        scale: Any = None,
        background: Any = None,
        noise: Any = None,
        free_phases: bool = False,
        starts: int = 8,
        **options: Any,
    ) -> "Fit[Bench]":
        """Find the values of some fields that explain what the detectors recorded: data = scale·signal + background.

        The signal is in counts for a counter, or for a camera with a `sensor` (in its `exposure`, or else in one
        second). Otherwise it is in W, or in W/m².

        Args:
            data: The reading of each detector by its name; or a list of shots, each (settings, readings), with the
                settings as for `set`. A camera's is a file's name or an array [y, x] with y rising, and several frames
                of one shot are averaged. A photodetector's is a number: counts, or watts.
            free: How far the field at each address may be from its present value: one size, such as "0.5 mrad", or the
                offsets [least, most]. If the settings name a free field too, the same offset is added to each of them.
                Default: none, if there is `each`.
            each: The same, for fields that have another value in each shot. Default: none.
            tied: Fields that change by as much as a free one: {"m2.tilt.yaw": "m1.tilt.yaw"}, or with a factor,
                {"m2.tilt.yaw": ("m1.tilt.yaw", -1)}. Default: none.
            mask: True at the pixels to leave out: an array [y, x], a picture's name, or those by camera. Pixels that
                are NaN, clipped or hot are left out in any case. Default: none.
            scale: A number that fixes it; "shared", for one that is fitted to all of a camera's frames; or those by
                detector. Default: one is fitted for each frame, and for each photodetector.
            background: Likewise, in the units of the data.
            noise: The standard deviation of a pixel or a reading, in the units of the data, or those by detector.
                Default: that of a frame is measured in it, and whole numbers from a photodetector are taken for counts.
            free_phases: Whether the paths of an interferometer have unknown phases in each frame, as they do if it
                drifts or its arms are not known to a part of a wavelength. Default: False.
            starts: The most places from which the search begins. Default: 8.
            options: Those of `run`, except `seed` and `drift`.
        """
        from wavesim.fitting.fit import Request, fit_scene

        log = Log()
        request = Request(
            Settings.from_options(**options, warn=log.warn), scale, background, noise, free_phases, starts
        )
        fit = fit_scene(self, data, mask, free, each, tied, request)
        log.warnings += fit.warnings
        log.announce()
        return fit

    def diagnose(
        self,
        data: Any,
        suspects: Mapping[str, Any] | None = None,
        *,
        mask: Any = None,
        scale: Any = None,
        background: Any = None,
        noise: Any = None,
        free_phases: bool = False,
        **options: Any,
    ) -> "Diagnosis[Bench]":
        """Find which part is out from what the detectors recorded, and what to turn. This bench is the design.

        Args:
            data: As for `fit`.
            suspects: The tolerance of each field that may be at fault, by its address: {"m1.tilt.yaw": "50 urad"}.
                A fault may be many times as large. Default: the fields of the scene's [tolerance].
            mask: As for `fit`. Default: none.
            scale: As for `fit`. Default: fitted.
            background: As for `fit`. Default: fitted.
            noise: As for `fit`. Default: measured.
            free_phases: As for `fit`. Default: False.
            options: Those of `run`, except `seed` and `drift`.
        """
        from wavesim.fitting.diagnosis import diagnose_scene
        from wavesim.fitting.fit import Request

        log = Log()
        request = Request(Settings.from_options(**options, warn=log.warn), scale, background, noise, free_phases)
        diagnosis = diagnose_scene(self, data, mask, suspects, request)
        log.warnings += diagnosis.warnings
        log.announce()
        return diagnosis

    def operators(
        self,
        detector: str,
        regions: Any = None,
        *,
        source: str | None = None,
        space: str = "polarization",
        accuracy: float = DEFAULT_ACCURACY,
        photons: bool = False,
    ) -> np.ndarray:
        """The measurement operator M: Tr[ρM] is the chance that a photon in the state ρ reaches the detector.

        Args:
            detector: The name of a photodetector or a camera.
            regions: For a camera: a number n, for blocks of n × n pixels; or an array of masks [..., y, x].
                Default: each pixel by itself.
            source: The name of the source. Default: the only one.
            space: What ρ describes: "polarization" (the default), or "paths" for the beams of a beam array.
            accuracy: As for `run`. Default: 1e-3.
            photons: Whether the wavelengths of a spectrum are weighed by their photons, and by the shape of any
                efficiency curve, as counts are. Default: False, which weighs them by their power.

        Returns:
            [d, d] for a photodetector; for a camera, [y, x, d, d] for pixels or blocks, or [..., d, d] for masks.
        """
        log = Log()
        simulation = self.simulation(Settings.from_options(precision="double", accuracy=accuracy), log)
        readout = pick(simulation.readouts, detector, "detector")
        sources = list(simulation.light.sources)
        if source is None and len(sources) != 1:
            raise SceneError(f"there are {len(sources)} sources. Say which with source=: {', '.join(sources)}.")
        source = exact_name(sources, source or sources[0], "source")
        check_choice("space", space, ("polarization", "paths"))
        if space == "paths" and not isinstance(self.parts[source], BeamArray):
            raise SceneError(f"part '{source}' has only one path. space='paths' needs a beam_array.")
        gather = region_sums(readout, regions)
        with about(f"part '{readout.name}'"):
            light = as_counted(readout, simulation.light, source) if photons else simulation.light
            found = measurement_operators(readout, light, source, space, gather)
        log.announce()
        return found

    def reconstruct(self, data: Any, *, resamples: int = 0, accuracy: float = DEFAULT_ACCURACY) -> LikelihoodEstimate:
        """The likeliest state behind recorded data, with this bench as the model: its operators, faults and all.

        The bench may be a fitted one. Its analysis must be "qsi" or "fourier_tomography".

        Args:
            data: For Fourier tomography, the counts [bin, outcome]. For QSI, a dictionary like `result.state.frames`:
                "measurement", and known states such as "reference_D", which fix the brightness. Each is [y, x] or
                [frame, y, x] with y rising, or for a scan one reading at each step. If the camera has an `exposure`
                and the source its true power, the unknown state's frames will do alone.
            resamples: How many fits to counts drawn afresh give error bars, up to 1000. Default: 0, for none.
            accuracy: As for `run`. Default: 1e-3.

        Returns:
            As `wavesim.reconstruct.maximum_likelihood` does. Its `good_fit` and `warnings` judge the model.
        """
        if self.analysis is None:
            raise SceneError("this bench reconstructs no state. Give it an analysis.")
        if not isinstance(resamples, int | np.integer) or not 0 <= resamples <= MOST_RESAMPLES:
            raise SceneError(f"resamples must be a whole number from 0 to {MOST_RESAMPLES}, not {resamples!r}.")
        log = Log()
        with about("analysis"):
            model = self.simulation(Settings.from_options(accuracy=accuracy), log)
            estimate = self.analysis.reconstruct(model, data, int(resamples))
        warn(model, estimate.warnings)
        log.announce()
        return estimate

    def show(self) -> "Figure":
        """The table from above, and from the side if its beams leave its plane, as a Matplotlib figure."""
        from wavesim.report.top_view import top_view

        log = Log()
        figure = top_view(Simulation(self.parts, Settings(), log), self.title)
        log.announce()
        return figure

    def caustic(self, to: str | None = None, *, via: str | None = None) -> "Caustic":
        """The beam's radius along its path from the source, with its waists. No field is sampled.

        Args:
            to: The name of the part at which the path ends. Default: the first detector, or else the last part.
            via: The name of a part that the path must pass. Default: none, for the first strong beam to arrive.

        Returns:
            `radius_x` and `radius_y` against `distance`, and the `waists`. Its `show()` gives a picture.
        """
        from wavesim.studies.caustic import caustic

        log = Log()
        found = caustic(Simulation(self.parts, Settings(), log), to, via)
        log.announce()
        return found

    def section(
        self,
        camera: str | None = None,
        z: Any = None,
        *,
        axis: str = "x",
        workers: int | None = None,
        device: str = "auto",
        **options: Any,
    ) -> "Section":
        """The irradiance in a plane along the beam: what one line of a camera's pixels sees as it moves along it.

        Args:
            camera: Its name. Its pixels set the width and the resolution. Default: the first.
            z: Distances along the beam from the last part before the camera: a list, or text such as
                "-5 cm:20 cm:100" (start, stop and count). Default: 100 even steps from that part to the camera.
            axis: That of the camera which lies in the plane: "x" (the default) or "y".
            workers: How many processes, as for `sweep`.
            device: As for `sweep`. Default: "auto".
            options: Those of `run`: `engine`, `precision`, `accuracy` and `memory_limit`.

        Returns:
            `irradiance` [z, x] in W/m². Its `show()` gives a picture.
        """
        from wavesim.studies.section import section
        from wavesim.studies.workers import Workers

        with Workers(workers, device=device) as pool:
            found = section(self, camera, z, axis, pool, options)
        Log(list(found.warnings)).announce()
        return found

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a scene file. Arrays go beside it as .npy files.

        Args:
            path: The file, by custom ending in .toml.
            overwrite: Whether files that are there already may be replaced. Default: False.
        """
        path = Path(path)
        text, arrays = write_scene(self.tables(), path.stem)
        with staged(path.parent, overwrite) as scratch:
            (scratch / path.name).write_text(text, encoding="utf-8")
            for name, array in arrays.items():
                np.save(scratch / name, array)


def load(scene: str | Path) -> Bench:
    """Read a bench.

    Args:
        scene: The name of a built-in scene (see `scenes`), or the path of a scene file.
    """
    path = locate(scene)
    with about(str(path)):
        return Bench(**{"title": path.stem, **read_scene(path)})
