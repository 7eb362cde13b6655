"""python -m validation [--quick] [--out DIR] [--overwrite]. Exits with 1 if a check fails."""

import sys
import warnings
from pathlib import Path

import click
import jinja2
import numpy as np
from matplotlib.figure import Figure

from validation import optics, papers, peers  # noqa: F401  (they register their checks)
from validation.check import CHECKS, Curve
from wavesim.errors import WavesimError, WavesimWarning
from wavesim.files.writing import refuse_taken, staged
from wavesim.report.page import embedded, template

ACCURACIES = (1e-2, 3e-3, 1e-3, 3e-4)


def _figure(curve: Curve, errors: dict[float, float], tolerance: float) -> Figure:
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
    right.loglog(list(errors), np.maximum(list(errors.values()), 1e-8), "o-")
    right.axhline(tolerance, color="#d62728", linestyle="--")
    right.set(xlabel="accuracy", ylabel="error", ylim=(5e-9, 0.1))
    return figure


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Only the quick checks, at the default accuracy.")
@click.option("--out", type=click.Path(path_type=Path), default="results/validation", show_default=True)
@click.option("--overwrite", is_flag=True)
def main(quick: bool, out: Path, overwrite: bool) -> None:
    try:
        refuse_taken(out, [] if overwrite else ["report.html"])
    except WavesimError as problem:
        raise click.UsageError(str(problem)) from None
    rows = []
    for check in (one for one in CHECKS if one.quick or not quick):
        with warnings.catch_warnings(action="ignore", category=WavesimWarning):
            curves = {accuracy: check(accuracy) for accuracy in ((1e-3,) if quick else ACCURACIES)}
        errors = {accuracy: curve.error for accuracy, curve in curves.items()}
        passed = errors[1e-3] <= check.tolerance
        click.echo(f"{'pass' if passed else 'FAIL'}  {errors[1e-3]:.1e} of {check.tolerance:.0e}  {check.title}")
        rows.append(
            {
                "check": check,
                "error": errors[1e-3],
                "passed": passed,
                "picture": embedded(_figure(curves[1e-3], errors, check.tolerance)),
            }
        )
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
