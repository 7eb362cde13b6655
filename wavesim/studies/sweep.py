"""Every combination of some fields' values, as a labelled dataset."""

import functools
import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from wavesim import __version__, units
from wavesim.errors import LimitError, SceneError, WavesimError, WavesimWarning, about
from wavesim.parts.addresses import Quantity
from wavesim.pipeline import run_scene
from wavesim.scene.scene import Scene
from wavesim.studies.metrics import Evaluation, Metric, default_metrics, evaluate, named, troubles
from wavesim.studies.workers import Workers

FORMAT = 1
MAX_POINTS = 1_000_000


def parse_values(text: str) -> list[Any]:
    """START:STOP:COUNT, or values with commas or semicolons between them."""
    if text.count(":") != 2:
        return [value.strip() for value in text.split(";" if ";" in text else ",") if value.strip()]
    start, stop, count = map(Quantity.of, text.split(":"))
    if (
        count.dimension
        or not count.size.is_integer()
        or not 1 <= count.size <= MAX_POINTS
        or len({start.dimension, stop.dimension} - {None}) > 1
    ):
        raise SceneError(f"'{text}' is not START:STOP:COUNT, such as 0deg:90deg:19.")
    if any(end.size and not end.dimension for end in (start, stop)) and (start.dimension or stop.dimension):
        raise SceneError(f"in '{text}', only one end has a unit. Give both.")
    return [
        Quantity(float(size), start.dimension or stop.dimension).written
        for size in np.linspace(start.size, stop.size, int(count.size))
    ]


def _coordinate(address: str, values: list[Any]) -> tuple[str, Any, dict[str, str]]:
    try:
        quantities = [Quantity.of(value) for value in values]
    except WavesimError:
        return address, [str(value) for value in values], {}
    dimension = next((one.dimension for one in quantities if one.dimension), None)
    return address, [one.size for one in quantities], {"units": units.si_unit(dimension)} if dimension else {}


def _point(bench: Scene, metrics: Mapping[str, Metric], options: dict[str, Any], changes: dict[str, Any]) -> Evaluation:
    return evaluate(bench, lambda: run_scene(bench.set(changes), **options), metrics)


def sweep(
    bench: Scene, fields: Mapping[str, Any], metrics: Any, workers: Workers, options: dict[str, Any]
) -> xr.Dataset:
    axes = {
        address: parse_values(values) if isinstance(values, str) else list(values) for address, values in fields.items()
    }
    shape = tuple(map(len, axes.values()))
    if not axes or 0 in shape:
        raise SceneError("a sweep needs at least one field, and at least one value for each.")
    if math.prod(shape) > MAX_POINTS:
        raise LimitError(f"{math.prod(shape):,} points is past the limit of {MAX_POINTS:,}.")
    with about("sweep"):
        for end in (0, -1):
            bench.set({address: values[end] for address, values in axes.items()})
    wanted = named(metrics or default_metrics(bench))
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    found: list[Evaluation] = []
    for one in workers.map(functools.partial(_point, bench, wanted, options), points, "Sweeping"):
        found.append(one)
        if (size := len(points) * sum(np.asarray(value).nbytes for value in one.values.values())) > 4e9:
            raise LimitError(
                f"the sweep would hold {units.pretty(size, 'memory')}. Sweep fewer points, or a smaller metric."
            )
    good = next((one for one in found if not one.error), None)
    if good is None:
        raise WavesimError(f"every run of the sweep failed: {found[0].error}")

    out = xr.Dataset(coords={address: _coordinate(address, values) for address, values in axes.items()})
    for name in wanted:
        like = xr.DataArray(good.values[name])
        stacked = np.array([np.asarray(one.values.get(name, np.full(like.shape, np.nan))) for one in found])
        out[name] = xr.DataArray(
            stacked.reshape(*shape, *like.shape), like.coords, (*axes, *like.dims), attrs=like.attrs
        )
    if any(one.error for one in found):
        out["error"] = tuple(axes), np.reshape([one.error for one in found], shape)
    for message in (problems := troubles(found)):
        warnings.warn(message, WavesimWarning, stacklevel=3)
    return out.assign_attrs(
        format=FORMAT, version=__version__, title=bench.title, seed=options["seed"], warnings="\n".join(problems)
    )
