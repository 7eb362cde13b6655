"""What a scene's [analysis] is, and how to write a new one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from wavesim.errors import ReconstructionError, SceneError, about
from wavesim.experiments.outcome import Comparison, Outcome
from wavesim.experiments.paper import Paper
from wavesim.experiments.recorder import Recorder
from wavesim.experiments.simulation import Simulation
from wavesim.parts.addresses import flattened, with_changes
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.reconstruct.likelihood import LikelihoodEstimate
from wavesim.schema.model import Model, exact_name
from wavesim.schema.quantities import OrNone

__all__ = ["ANALYSES", "Analysis", "Comparison", "Outcome", "Recorder", "named_part", "no_light", "one_source", "warn"]

Changes = Annotated[dict[str, Any], BeforeValidator(flattened)]
"""A field that holds values by address, as `Bench.set` takes them."""

ANALYSES: dict[str, type["Analysis"]] = {}
"""Every analysis that has been defined, by its `method`."""


class Analysis(Model):
    """An experiment on a bench: it takes the frames that a lab would, and reconstructs the state from them alone.

    To add one, write a subclass. `QuditAnalysis` is the shortest model.

    1. Set `method: ClassVar = "my_method"`. Defining the class registers it, and a scene's [analysis] can then name
       it. Import a built-in one in `wavesim/experiments/__init__.py`.
    2. Declare its fields with types and defaults, and describe them under "Args" in its docstring. They are the keys
       that users write beside `method`. A field that refers to a part holds its name.
    3. Write `check`. Call `named_part` for each such field, so that a wrong name is refused when the bench is built.
    4. Write `run`. Its `Simulation` is the engine:
       - `simulation.camera(name).frame(simulation.light)` is a noiseless frame, and
         `simulation.readouts[name].power(simulation.light)` is a photodetector's watts;
       - another `Light` in place of `simulation.light` puts in a known state, with no new trace;
       - `simulation.changed(name, angle=0.3)` is the same bench with a part turned or taken out;
       - `simulation.calibrated` is the bench before any drift. Take reference frames there;
       - `self.nominal_parts(simulation.calibrated.parts)` is what the lab believes. Tell the estimator nothing else.
    5. Turn noiseless frames into counts with a `Recorder`, which holds one exposure for them all. Draw any other
       noise from `random_stream(seed, ...)`, so that a seed repeats the run.
    6. Hand only arrays, and what a lab would know, to a function in `wavesim.reconstruct`. That package may not import
       the engine, so a lab's frames can take the same route. Pass its warnings on with `warn`.
    7. Return an `Outcome`, whose true state is taken ahead of the measuring optics, at the `plane` that it names. The
       report, the saved result and the sweeps' metrics are all made from it.

    Args:
        published: A published figure, as text to be printed beside the result. Default: "".
        paper: A paper's figures, as a dict of the arguments of `wavesim.experiments.paper.Paper`. The result then has a
            `prediction` of them, and ranks what each part costs. Default: none.
        nominal: What the lab believes at each address where that differs from the bench, such as
            {"plate.angle": "0 deg"} for a plate that really stands at 2°. Default: none.
    """

    method: ClassVar[str] = ""

    published: str = ""
    paper: OrNone[Paper] = None
    nominal: Changes = {}  # noqa: RUF012

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__dict__.get("method"):
            ANALYSES[cls.method] = cls

    def check(self, parts: Mapping[str, Part]) -> None:
        """Raise a `SceneError` if the bench does not suit this analysis. Nothing has been traced yet.

        Args:
            parts: The bench's, by name.
        """

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        """Simulate the measurement and its calibration, and reconstruct. The first use of `result.state` calls it.

        Args:
            simulation: The bench, which has passed `check`.
            seed: The run's, for all the noise.
        """
        raise NotImplementedError

    def run_each(self, simulations: Sequence[Simulation], seed: int) -> Iterator[Outcome]:
        """`run` for one bench set to each of several states. A subclass may share work between them.

        Args:
            simulations: The bench in each state.
            seed: For the noise of each.
        """
        return (self.run(simulation, seed) for simulation in simulations)

    def reconstruct(self, model: Simulation, data: Any, resamples: int) -> LikelihoodEstimate:
        """The likeliest state behind data, if a bench that is known in full recorded them.

        Args:
            model: That bench.
            data: As for `Bench.reconstruct`.
            resamples: How many give the error bars.
        """
        raise SceneError(
            f"method '{self.method}' cannot take a bench as its model, as 'qsi' and 'fourier_tomography' can. Hand "
            "the bench's `operators` and the counts to `maximum_likelihood`."
        )

    def nominal_parts(self, parts: Mapping[str, Part]) -> Mapping[str, Part]:
        """The parts as the lab believes them to be. An estimator may read their design values, and never an error.

        Args:
            parts: The bench's before any drift, by name.
        """
        with about("field 'nominal'"):
            return with_changes(parts, self.nominal) if self.nominal else parts

    def mount_error(self, simulation: Simulation, name: str) -> float:
        """In rad: how much farther a part is turned than its mount reads. It is off by that at every setting.

        Args:
            simulation: The bench, before any drift or after it.
            name: That of a part which the analysis turns.
        """
        nominal = self.nominal_parts(simulation.calibrated.parts)
        return getattr(simulation.parts[name], "angle", 0.0) - getattr(nominal[name], "angle", 0.0)


def named_part(parts: Mapping[str, Part], field_name: str, name: str, *kinds: type[Part]) -> str:
    """The exact name of the part that a field of an analysis refers to.

    Args:
        parts: The bench's, by name.
        field_name: For the message, if there is no such part.
        name: As the user wrote it, in any letter case.
        *kinds: The classes that the part may be of. Default: any.
    """
    with about(f"field '{field_name}'"):
        name = exact_name(parts, name, "part")
        if kinds and not isinstance(parts[name], kinds):
            wanted = " or ".join(kind.type or kind.__name__.lower() for kind in kinds)
            raise SceneError(f"'{name}' is a {parts[name].type}, and a {wanted} is needed.")
        if isinstance(parts[name], Detector) and not parts[name].present:
            raise SceneError(f"'{name}' is not present. Put it back, or name another detector.")
    return name


def one_source(parts: Mapping[str, Part], method: str) -> str:
    """The name of the only source that is present.

    Args:
        parts: The bench's, by name.
        method: For the message, if there are more or none.
    """
    names = [name for name, part in parts.items() if isinstance(part, Source) and part.present]
    if len(names) != 1:
        raise SceneError(f"method '{method}' needs exactly one source, and there are {len(names)}.")
    return names[0]


def warn(simulation: Simulation, warnings: Iterable[str]) -> None:
    """Pass an estimate's warnings on to the user.

    Args:
        simulation: That of the run.
        warnings: Their texts.
    """
    for warning in warnings:
        simulation.log.warn(f"analysis: {warning}")


def leaving_sources(parts: Mapping[str, Part], sources: Iterable[str]) -> str:
    """An outcome's `plane`, for a state that is given at some sources.

    Args:
        parts: The bench's, by name.
        sources: Their names, as the user wrote them.
    """
    names = dict.fromkeys(named_part(parts, "source", name) for name in sources)
    return "as it leaves " + " and ".join(f"'{name}'" for name in names)


def no_light(detector: str) -> ReconstructionError:
    """The error to raise when the detector of this name is dark."""
    return ReconstructionError(f"no light reaches '{detector}', so there is no state to reconstruct.")
