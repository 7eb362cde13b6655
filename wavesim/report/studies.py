"""The report of the slit-qudit studies."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wavesim.files.writing import staged
from wavesim.report.page import embedded, template

FORMAT = 1
FILES = ["report.html", "studies.json"]
PROTOCOLS = {"adaptive": "4d − 3 projections", "unbiased_bases": "mutually unbiased bases"}
BENCHES = {"as_built": "the bench as given", "realistic": "realistic modulators"}


def _histograms(studies: dict[str, Any]) -> Figure:
    figure = Figure((10, 3.6), layout="constrained")
    for axes, (key, title) in zip(figure.subplots(1, 2), BENCHES.items(), strict=True):
        found = {PROTOCOLS[name]: values for name, values in studies["root_fidelity"][key].items() if values}
        bins = np.linspace(min(min(values) for values in found.values()) - 1e-6, 1, 31)
        for name, values in found.items():
            axes.hist(values, bins.tolist(), alpha=0.6, label=name)
        axes.set(title=title, xlabel="root fidelity", ylabel="states")
        axes.locator_params("x", nbins=5)
        axes.legend(loc="upper left")
    return figure


def _counting(counting: dict[str, Any]) -> Figure:
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for dark, means in zip(counting["dark_counts"], counting["root_fidelity"], strict=True):
        axes.plot(counting["dimensions"], means, "o-", label=f"{dark:g} dark counts a pulse")
    axes.set(xlabel="dimension d", ylabel="mean root fidelity")
    axes.legend()
    return figure


def _certificates(rows: list[dict[str, Any]]) -> Figure:
    figure = Figure((10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for passed, colour, label in ((True, "#1b7837", "certified pure"), (False, "#d62728", "not certified")):
        chosen = [row for row in rows if bool(row["pure"]) == passed]
        for axes, key in ((left, "purity"), (right, "closed_form")):
            x, y, error = ([row[name] for row in chosen] for name in (key, "certificate", "error"))
            axes.errorbar(x, y, error, fmt=".", color=colour, label=label)
    right.plot([0, 1], [0, 1], color="#999999", linewidth=1)
    left.set(xlabel="purity of the prepared state", ylabel="certificate, from counts")
    right.set(xlabel="certificate, in closed form")
    left.legend()
    return figure


def save_studies(studies: dict[str, Any], title: str, folder: Path, overwrite: bool) -> None:
    figures = {
        "fidelity": _histograms(studies),
        "counting": _counting(studies["counting"]),
        "certificate": _certificates(studies["certificates"]),
    }
    rows = [
        (BENCHES[bench], PROTOCOLS[name], np.mean(values), np.std(values))
        for bench, found in studies["root_fidelity"].items()
        for name, values in found.items()
        if values
    ]
    pictures = {name: embedded(figure) for name, figure in figures.items()}
    with staged(folder, overwrite, last="studies.json") as scratch:
        (scratch / "report.html").write_text(
            template("studies.html").render(title=title, studies=studies, rows=rows, **pictures), "utf-8"
        )
        (scratch / "studies.json").write_text(json.dumps({"format": FORMAT, **studies}, indent=1), "utf-8")
