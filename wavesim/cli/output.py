"""Numbers and states on the terminal, or as JSON."""

import json
from collections.abc import Sequence
from typing import Any

import click

from wavesim.cli.common import print_table


def report(summary: dict[str, Any], warnings: Sequence[str], as_json: bool) -> None:
    """Print numbers, and `rho` if there is one."""
    warnings = list(dict.fromkeys(warnings))
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
    if (rho := summary.pop("rho", None)) is not None:
        summary["purity"] = float((abs(rho) ** 2).sum())
    if as_json:
        parts = {} if rho is None else {"rho_real": rho.real.tolist(), "rho_imag": rho.imag.tolist()}
        click.echo(json.dumps(summary | parts | {"warnings": warnings}))
        return
    if rho is not None and len(rho) <= 4:
        print_table(
            ["ρ", *map(str, range(len(rho)))],
            [[str(i), *(f"{entry:.4f}" for entry in row)] for i, row in enumerate(rho)],
        )
    for name, value in summary.items():
        values = value if isinstance(value, list | tuple) else [value]
        click.echo(f"{name}: {', '.join(map(_printed, values))}")


def _printed(value: Any) -> str:
    return "undetermined" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
