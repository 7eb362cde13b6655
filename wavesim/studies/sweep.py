"""Every combination of some fields' values, as a labelled dataset."""

import functools
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from wavesim import __version__, units
from wavesim.errors import LimitError, SceneError, WavesimError, WavesimWarning, about
from wavesim.files.writing import distinct_names, write_netcdf
from wavesim.parts.addresses import Quantity, split_address
from wavesim.pipeline import run_scene
from wavesim.scene.scene import Scene, work_of_a_run
from wavesim.schema.model import exact_name, plain
from wavesim.studies.metrics import Evaluation, Metric, default_metrics, evaluate, named, troubles
from wavesim.studies.workers import Workers

FORMAT = 1
MAX_POINTS = 1_000_000
MAX_BYTES = 4e9
"""Of all the metrics at all the points, which are held in memory."""
_ERROR = "error"  # the variable that says why a point failed


def sweep(
    bench: Scene, fields: Mapping[str, Any], metrics: Any, workers: Workers, options: dict[str, Any]
) -> xr.Dataset:
    """`Bench.sweep` describes the arguments. `options` are those of each run, but for the device."""
    axes = checked_axes(bench, fields)
    wanted = named(metrics or default_metrics(bench))
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    options = options | {"device": workers.settle_device(work_of_a_run(bench) * len(points))}

    found: list[Evaluation] = []
    for one in workers.map(functools.partial(_run_point, bench, wanted, options), points, "Sweeping"):
        found.append(one)
        size = len(points) * sum(np.asarray(value).nbytes for value in one.values.values())
        if size > MAX_BYTES:
            raise LimitError(
                f"the sweep would hold {units.pretty(size, 'memory')}. Sweep fewer points, or a smaller metric."
            )
    if all(one.error for one in found):
        raise WavesimError(f"every run of the sweep failed: {found[0].error}")

    problems = troubles(found)
    swept = _labelled(axes, list(wanted), found, problems)
    for message in problems:
        warnings.warn(message, WavesimWarning, stacklevel=3)
    return swept.assign_attrs(
        format=FORMAT, version=__version__, title=bench.title, seed=options["seed"], warnings="\n".join(problems)
    )


def checked_axes(bench: Scene, fields: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The list of values at each address. The bench must accept the first values, and the last."""
    axes = {
        address: parse_values(values) if isinstance(values, str) else list(values) for address, values in fields.items()
    }
    points = math.prod(len(values) for values in axes.values())
    if not axes or not points:
        raise SceneError("a sweep needs at least one field, and at least one value for each.")
    if points > MAX_POINTS:
        raise LimitError(f"{points:,} points is past the limit of {MAX_POINTS:,}. Sweep fewer values.")
    with about("sweep"):
        for end in (0, -1):
            bench.set({address: values[end] for address, values in axes.items()})
        refuse_repeats(bench, list(axes))
    return axes


def refuse_repeats(bench: Scene, addresses: Sequence[str]) -> None:
    """Of two axes for one field only the last would act, and the other would label nothing."""
    owners = (*bench.parts, "analysis")
    seen = set()
    for address in addresses:
        name, path = split_address(address)
        field = (exact_name(owners, name, "part"), *map(plain, path))
        if field in seen:
            raise SceneError(f"'{address}' is varied twice. Give all its values at once.")
        seen.add(field)


def parse_values(text: str) -> list[Any]:
    """START:STOP:COUNT, or values with commas or semicolons between them."""
    if text.count(":") != 2:
        separator = ";" if ";" in text else ","
        return [value.strip() for value in text.split(separator) if value.strip()]
    start, stop, count = map(Quantity.of, text.split(":"))
    if count.dimension or not count.size.is_integer() or count.size < 1:
        raise SceneError(f"'{text}' is not START:STOP:COUNT, such as 0deg:90deg:19. COUNT is a whole number from 1.")
    if count.size > MAX_POINTS:
        raise LimitError(f"in '{text}', the count is past the limit of {MAX_POINTS:,} points. Sweep fewer values.")
    if start.dimension and stop.dimension and start.dimension != stop.dimension:
        raise SceneError(f"in '{text}', the ends are of {start.dimension} and of {stop.dimension}. Give two alike.")
    dimension = start.dimension or stop.dimension
    if dimension and any(end.size and not end.dimension for end in (start, stop)):
        raise SceneError(f"in '{text}', only one end has a unit. Give both.")
    return [Quantity(float(size), dimension).written for size in np.linspace(start.size, stop.size, int(count.size))]


def write_sweep(path: Path, swept: xr.Dataset) -> None:
    """As netCDF, where "/" parts groups. In a name it becomes "_", and `long_name` keeps the name as it was."""
    names = [str(name) for name in swept.variables]
    stored = distinct_names({name: name.replace("/", "_") for name in names})
    changed = {name: new for name, new in stored.items() if new != name}
    renamed = swept.rename(changed).copy()
    for name, new in changed.items():
        renamed[new].attrs["long_name"] = name
    write_netcdf(path, renamed)


def _run_point(
    bench: Scene, metrics: Mapping[str, Metric], options: dict[str, Any], changes: dict[str, Any]
) -> Evaluation:
    return evaluate(bench, lambda: run_scene(bench.set(changes), **options), metrics)


def _labelled(
    axes: dict[str, list[Any]], metrics: list[str], found: list[Evaluation], problems: list[str]
) -> xr.Dataset:
    """A variable for each metric. One whose name a field or a coordinate has already is numbered."""
    swept = xr.Dataset(coords={address: _coordinate(address, values) for address, values in axes.items()})
    shape = [len(values) for values in axes.values()]
    if any(one.error for one in found):
        swept[_ERROR] = tuple(axes), np.reshape([one.error for one in found], shape)
    for metric in metrics:
        like = _on_own_axes(_typical_value(metric, found, problems), swept)
        values = np.array([np.asarray(one.values.get(metric, np.full(like.shape, np.nan))) for one in found])
        taken = [*swept.variables, *swept.dims, *like.dims, *like.coords]
        name = distinct_names({metric: metric}, map(str, taken))[metric]
        swept[name] = xr.DataArray(
            values.reshape(*shape, *like.shape), like.coords, (*axes, *like.dims), attrs=like.attrs
        )
    return swept


def _coordinate(address: str, values: list[Any]) -> tuple[str, list[Any], dict[str, str]]:
    """Numbers in SI units, or else text."""
    try:
        quantities = [Quantity.of(value) for value in values]
    except WavesimError:
        return address, [str(value) for value in values], {}
    dimension = next((one.dimension for one in quantities if one.dimension), None)
    attributes = {"units": units.si_unit(dimension)} if dimension else {}
    return address, [one.size for one in quantities], attributes


def _typical_value(metric: str, found: list[Evaluation], problems: list[str]) -> xr.DataArray:
    """The metric at the first good point, whose shape and coordinates stand for all."""
    first, *others = [one.values[metric] for one in found if not one.error]
    if any(np.shape(other) != np.shape(first) for other in others):
        raise SceneError(
            f"the metric '{metric}' changes its shape from point to point. Sweep each size apart, or use one number."
        )
    like = xr.DataArray(first)
    if like.indexes and not all(like.coords.equals(xr.DataArray(other).coords) for other in others):
        problems.append(f"the coordinates of '{metric}' change from point to point. Those of the first are given.")
    return like


def _on_own_axes(value: xr.DataArray, swept: xr.Dataset) -> xr.DataArray:
    """Rename x to x_2, say, if another camera's x is there already. xarray would put both on the first one's pixels."""
    for dimension in map(str, value.dims):
        for number in itertools.count(1):
            name = dimension if number == 1 else f"{dimension}_{number}"
            if name not in swept.dims and name not in swept.variables:
                break
            if name in swept.dims and np.array_equal(swept[name], value[dimension]):
                break
        if name != dimension:
            value = value.rename({dimension: name})
    return value
