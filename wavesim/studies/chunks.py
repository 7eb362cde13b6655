"""From single samples to the arrays of a chunk. This is the task that a dataset's workers run."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import WavesimError
from wavesim.studies.metrics import kind_of
from wavesim.studies.samples import Sampler, is_test
from wavesim.studies.store import Variable

Layout = dict[str, Variable]
"""What each sample holds, by name. A field's label is under its address."""

_MOST_TRIES = 20  # a bench that refuses so many samples in a row is taken to refuse all
_WARNINGS_TO_A_SAMPLE = 3  # the first are the causes, and later ones mostly their effects
_COUNTING_DIMENSIONS = {0: (), 1: ("setting",), 2: ("bin", "outcome")}


class Chunk(NamedTuple):
    """Some samples in a row, and what went wrong in them."""

    arrays: dict[str, np.ndarray]
    failures: dict[str, str]
    """The cause, by the sample's number."""
    warnings: dict[str, str]
    """The first of each kind."""


def find_layout(sampler: Sampler, count: int) -> Layout:
    """From the first sample that the bench does not refuse."""
    tries = min(count, _MOST_TRIES)
    for index in range(tries):
        sample = sampler(index)
        if not sample.error:
            break
    else:
        raise WavesimError(f"the first {tries} samples all fail: {sample.error}")
    layout = {
        "sample": Variable((), "int64", ("sample",)),
        "test": Variable((), "bool", ("sample",)),
        "failed": Variable((), "bool", ("sample",)),
    }
    for name, value in sample.values.items():
        array = np.asarray(value)
        if name in ("rho_real", "rho_imag"):
            dimensions: tuple[str, ...] = ("row", "column")
        elif array.ndim == 2 and sampler.detector:
            dimensions = ("y", "x")
        else:
            dimensions = _COUNTING_DIMENSIONS[array.ndim]
        layout[name] = Variable(array.shape, str(array.dtype), ("sample", *dimensions))
    return layout


def bytes_of_sample(layout: Layout) -> int:
    """Before compression."""
    return sum(np.dtype(one.dtype).itemsize * math.prod(one.shape) for one in layout.values())


def make_chunk(sampler: Sampler, layout: Layout, test_share: float, stores: Mapping[str, Any], rows: range) -> Chunk:
    """A sample that failed has its labels, no counts, and a NaN state.

    Args:
        sampler: Makes each sample.
        layout: The variables that are wanted.
        test_share: The share of the samples that are held out.
        stores: Zarr arrays by name. These variables are written there at once, and are not returned.
        rows: The samples' numbers.
    """
    arrays = {name: np.zeros((len(rows), *one.shape), one.dtype) for name, one in layout.items()}
    chunk = Chunk(arrays, failures={}, warnings={})
    for row, index in enumerate(rows):
        sample = sampler(index)
        values = sample.values | {"sample": index, "test": is_test(sampler.seed, index, test_share)}
        if sample.error:
            chunk.failures[str(index)] = sample.error
            values |= {"failed": True, "rho_real": np.nan, "rho_imag": np.nan}
        for message in sample.warnings[:_WARNINGS_TO_A_SAMPLE]:
            chunk.warnings.setdefault(kind_of(message), f"sample {index}: {message}")
        for name in arrays.keys() & values.keys():
            arrays[name][row] = values[name]
    for name, store in stores.items():
        store[rows.start : rows.stop] = arrays.pop(name)
    return chunk
