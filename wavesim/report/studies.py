"""The report of the slit-qudit studies."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wavesim.files.writing import staged
from wavesim.report.figures import GREEN, LIGHT_GREY, RED
from wavesim.report.page import embedded, template

FORMAT = 1
"""The version of studies.json."""
FILES = ["report.html", "studies.json"]
PROTOCOLS = {"adaptive": "4d − 3 projections", "unbiased_bases": "mutually unbiased bases"}
BENCHES = {"as_built": "the bench as given", "realistic": "realistic modulators"}
HISTOGRAM_BINS = 30
LEAST_RANGE = 1e-6
"""Of the histograms' axis, so that the bins have a width even if every fidelity is 1."""


def _histograms(studies: dict[str, Any]) -> Figure:
    """The fidelities of the random states, with a panel for each bench and a colour for each protocol."""
    figure = Figure((10, 3.6), layout="constrained")
    for axes, (key, title) in zip(figure.subplots(1, 2), BENCHES.items(), strict=True):
        found = {PROTOCOLS[name]: values for name, values in studies["root_fidelity"][key].items() if values}
        lowest = min(min(values) for values in found.values())
        bins = np.linspace(lowest - LEAST_RANGE, 1, HISTOGRAM_BINS + 1)
        for name, values in found.items():
            axes.hist(values, bins.tolist(), alpha=0.6, label=name)
        axes.set(title=title, xlabel="root fidelity", ylabel="states")
        axes.locator_params("x", nbins=5)
        axes.legend(loc="upper left")
    return figure


def _counting(counting: dict[str, Any]) -> Figure:
    """Fidelity against dimension, with a line for each rate of dark counts."""
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for dark, means in zip(counting["dark_counts"], counting["root_fidelity"], strict=True):
        axes.plot(counting["dimensions"], means, "o-", label=f"{dark:g} dark counts a pulse")
    axes.set(xlabel="dimension d", ylabel="mean root fidelity")
    axes.legend()
    return figure


def _certificates(rows: list[dict[str, Any]]) -> Figure:
    """The purity certificate from counts, against the true purity and against its own closed form."""
    figure = Figure((10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for passed, colour, label in ((True, GREEN, "certified pure"), (False, RED, "not certified")):
        chosen = [row for row in rows if bool(row["pure"]) == passed]
        certificates = [row["certificate"] for row in chosen]
        errors = [row["error"] for row in chosen]
        for axes, key in ((left, "purity"), (right, "closed_form")):
            axes.errorbar([row[key] for row in chosen], certificates, errors, fmt=".", color=colour, label=label)
    right.plot([0, 1], [0, 1], color=LIGHT_GREY, linewidth=1)
    left.set(xlabel="purity of the prepared state", ylabel="certificate, from counts")
    right.set(xlabel="certificate, in closed form")
    left.legend()
    return figure


def save_studies(studies: dict[str, Any], title: str, folder: Path, overwrite: bool) -> None:
    """Write report.html and studies.json.

    Args:
        studies: What `run_studies` returns, with the run's "warnings".
        title: The bench's.
        folder: Where the two files go.
        overwrite: Whether files that are already there may be replaced.
    """
    rows = []
    for bench, by_protocol in studies["root_fidelity"].items():
        for protocol, values in by_protocol.items():
            if values:
                rows.append((BENCHES[bench], PROTOCOLS[protocol], np.mean(values), np.std(values)))
    page = template("studies.html").render(
        title=title,
        studies=studies,
        rows=rows,
        fidelity=embedded(_histograms(studies)),
        counting=embedded(_counting(studies["counting"])),
        certificate=embedded(_certificates(studies["certificates"])),
    )
    with staged(folder, overwrite, last="studies.json") as scratch:
        (scratch / "report.html").write_text(page, encoding="utf-8")
        (scratch / "studies.json").write_text(json.dumps({"format": FORMAT, **studies}, indent=1), encoding="utf-8")
