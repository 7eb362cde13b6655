"""Numbers and states on the terminal, or as JSON."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from wavesim.cli.common import print_table

_LARGEST_PRINTED = 4
"""The dimension of the largest density matrix that fits on a terminal."""


def report(summary: dict[str, Any], warnings: Sequence[str], as_json: bool) -> None:
    """Print numbers, and `rho` if there is one."""
    warnings = print_warnings(warnings)
    rho = summary.pop("rho", None)
    if rho is not None:
        summary["purity"] = float((abs(rho) ** 2).sum())
    if as_json:
        parts = {} if rho is None else real_and_imaginary("rho", rho)
        print_json(summary | parts | {"warnings": warnings})
        return
    if rho is not None:
        print_density(rho, [str(i) for i in range(len(rho))])
    for name, value in summary.items():
        values = value if isinstance(value, list | tuple) else [value]
        click.echo(f"{name}: {', '.join(map(_printed, values))}")


def print_warnings(warnings: Iterable[str]) -> list[str]:
    """Print each once, on stderr, and give those that were printed."""
    distinct = list(dict.fromkeys(warnings))
    for warning in distinct:
        click.echo(f"Warning: {warning}", err=True)
    return distinct


def print_density(rho: Any, labels: list[str]) -> None:
    if len(rho) <= _LARGEST_PRINTED:
        rows = [[label, *(f"{entry:.4f}" for entry in row)] for label, row in zip(labels, rho, strict=True)]
        print_table(["ρ", *labels], rows)


def print_json(summary: Mapping[str, Any]) -> None:
    """Print one JSON object. JSON has no NaN and no infinity, so those become null."""
    click.echo(json.dumps(_finite(summary), allow_nan=False))


def real_and_imaginary(name: str, array: Any) -> dict[str, Any]:
    """A complex array, as JSON can hold it."""
    return {f"{name}_real": array.real.tolist(), f"{name}_imag": array.imag.tolist()}


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _printed(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "undetermined"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
