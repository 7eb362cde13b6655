"""python -m validation [--quick] [--out DIR] [--overwrite]. Exits with 1 if a check fails."""

import sys
import warnings
from pathlib import Path
from typing import Any

import click
import jinja2
import numpy as np
from matplotlib.figure import Figure

from validation import coatings, lenses, optics, papers, peers  # noqa: F401  (they register their checks)
from validation.check import CHECKS, ENGINES, Check, Curve
from wavesim.cli.streams import Program
from wavesim.errors import WavesimError, WavesimWarning
from wavesim.files.writing import refuse_taken, staged
from wavesim.report.page import embedded, template

DEFAULT = 1e-3
ACCURACIES = (1e-2, 3e-3, DEFAULT, 3e-4)


def _figure(curve: Curve, errors: dict[str, dict[float, float]], tolerance: float) -> Figure:
    figure = Figure((10, 2.7))
    figure.subplots_adjust(0.09, 0.2, 0.98, 0.95, 0.3)
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    simulated, expected = (
        np.real(one[len(one) // 2] if np.ndim(one) == 2 else one) for one in map(np.asarray, curve[:2])
    )
    x = np.arange(len(expected)) if curve.x is None else curve.x
    left.plot(x, expected, "-" if len(x) > 30 else "o", color="#d62728", fillstyle="none", label="reference")
    left.plot(x, simulated, ".", markersize=3 if len(x) > 30 else 6, color="#2b7bba", label="wavesim")
    left.set(xlabel=curve.label, ylabel=curve.quantity)
    if np.ptp(expected) == 0:
        left.set(ylim=expected[0] + 1.2 * tolerance * np.array([-1, 1]), xticks=x)
        left.ticklabel_format(useOffset=False)
    left.legend()
    for (engine, by_accuracy), style in zip(errors.items(), ("o-", "x:"), strict=True):
        right.loglog(list(by_accuracy), np.maximum(list(by_accuracy.values()), 1e-8), style, label=engine)
    right.legend()
    right.axhline(tolerance, color="#d62728", linestyle="--")
    right.set(xlabel="accuracy", ylabel="error", ylim=(5e-9, 0.1))
    return figure


def _row(check: Check, accuracies: tuple[float, ...]) -> dict[str, Any]:
    """Run one check under both engines, and print how it went."""
    with warnings.catch_warnings(action="ignore", category=WavesimWarning):
        curves = {engine: {accuracy: check(accuracy, engine) for accuracy in accuracies} for engine in ENGINES}
    errors = {engine: {accuracy: curve.error for accuracy, curve in curves[engine].items()} for engine in ENGINES}
    at_default = {engine: errors[engine][DEFAULT] for engine in ENGINES}
    passed = all(error <= check.tolerance for error in at_default.values())
    figures = ", ".join(f"{engine} {error:.1e}" for engine, error in at_default.items())
    click.echo(f"{'pass' if passed else 'FAIL'}  {figures} of {check.tolerance:.0e}  {check.title}")
    picture = embedded(_figure(curves["auto"][DEFAULT], errors, check.tolerance))
    return {"check": check, "figures": figures, "passed": passed, "picture": picture}


@click.command(cls=Program, help=__doc__)
@click.option("--quick", is_flag=True, help="Only the quick checks, at the default accuracy.")
@click.option("--out", type=click.Path(path_type=Path), default="results/validation", show_default=True)
@click.option("--overwrite", is_flag=True)
def main(quick: bool, out: Path, overwrite: bool) -> None:
    try:
        refuse_taken(out, [] if overwrite else ["report.html"])
    except WavesimError as problem:
        raise click.UsageError(str(problem)) from None
    if not lenses.HAS_RAY_TRACER:
        click.echo("The checks against batoid are left out. They need the extra 'raytracer'.")
    rows = []
    for check in (one for one in CHECKS if one.quick or not quick):
        rows.append(_row(check, (DEFAULT,) if quick else ACCURACIES))
    frame: jinja2.Template = template("frame.html")
    with staged(out, overwrite) as scratch:
        (scratch / "report.html").write_text(
            frame.environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8")).render(
                frame=frame, rows=rows
            ),
            "utf-8",
        )
    click.echo(f"Report: {out / 'report.html'}")
    sys.exit(0 if all(row["passed"] for row in rows) else 1)


if __name__ == "__main__":
    main()
