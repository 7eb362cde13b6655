"""Draws the manual's pictures again: python docs/pictures/draw.py [WORD ...]

With words, it draws only the pictures of the pages and scenes whose names hold one of them.

In the gallery and the guides, a picture shows the Matplotlib `figure` that the page's code has made by that point.
"""

import contextlib
import io
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import wavesim as ws
from wavesim.report.figures import fit_figure, frame_figure, gallery_figure
from wavesim.report.page import analysis_frames

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent
WIDTH = 800
"""In pixels, which is about the width of the site's column of text."""
CODE_OR_PICTURE = re.compile(r"```python\n(.*?)```|^!\[[^\]]*\]\([./]*pictures/(\w+)\.png\)", re.DOTALL | re.MULTILINE)
SCENES = {
    "qsi_sagnac": "camera",
    "qsi_qudit": "camera",
    "qsi_pair": "frames",
    "path_tomography": "frames",
    "slit_qudit": "image_camera",
    "fourier_tomography_pair": "fit",
}
"""What is shown below each scene's table: a detector's frame, the analysis's frames, or its fit."""
BANNER: dict[str, Callable[[dict[str, Any]], Any]] = {
    "airy": lambda names: names["frame"][45:-45, 45:-45].clip(max=names["peak"] / 6),  # overexposed, for its rings
    "arago": lambda names: names["frame"],
    "michelson-rings": lambda names: names["frame"],
    "vortex": lambda names: names["frame"],
    "dust": lambda names: names["dirty"] ** 2,  # squared, to keep the contrast of its faint rings
    "cavity-modes": lambda names: names["readings"][9].irradiance[15:-15, 15:-15],
}
"""The frame that each of these pages of the gallery gives to the banner, from the page's variables."""


def save(name: str, *figures: Figure) -> None:
    """One below another. A palette of 256 colours makes the file a third of the size."""
    pictures = []
    for figure in figures:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=min(WIDTH / figure.get_figwidth(), 100))
        pictures.append(Image.open(buffer))
    sheet, top = Image.new("RGB", (WIDTH, sum(picture.height for picture in pictures)), "white"), 0
    for picture in pictures:
        sheet.paste(picture, ((WIDTH - picture.width) // 2, top))
        top += picture.height
    sheet.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(HERE / f"{name}.png", optimize=True)


def draw_scene(scene: str) -> None:
    bench, shows = ws.load(scene), SCENES[scene]
    result = bench.run(seed=1)
    if shows in result:
        figure = frame_figure(shows, result[shows])
    elif state := result.state:
        figure = fit_figure(state.fit) if shows == "fit" else gallery_figure(analysis_frames(state))
    save(scene, bench.show(), figure)


def draw_page(page: Path) -> dict[str, Any]:
    """Run the page's Python blocks in order, and save `figure` wherever a picture stands. Gives its variables."""
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for code, picture in CODE_OR_PICTURE.findall(page.read_text("utf-8")):
            if picture:
                save(picture, names["figure"])
            else:
                exec(compile(code, str(page), "exec"), names)
    plt.close("all")
    return names


def draw_banner() -> None:
    """The picture that opens the README: frames from the gallery, each as the root of its irradiance."""
    figure = Figure(figsize=(8, 8 / len(BANNER)))
    panels = figure.subplots(1, len(BANNER), gridspec_kw={"left": 0, "right": 1, "bottom": 0, "top": 1, "wspace": 0.02})
    for axes, (page, frame) in zip(panels, BANNER.items(), strict=True):
        axes.imshow(abs(frame(draw_page(DOCS / "gallery" / f"{page}.md"))) ** 0.5, origin="lower", cmap="inferno")
        axes.set_axis_off()
    save("banner", figure)


def main(words: list[str]) -> None:
    def wanted(name: str) -> bool:
        return not words or any(word in name for word in words)

    plt.switch_backend("agg")
    for scene in filter(wanted, SCENES):
        draw_scene(scene)
    if wanted("banner"):
        draw_banner()
    for page in [
        DOCS / "validation.md",
        DOCS / "pictures.md",
        *sorted(DOCS.glob("gallery/*.md")),
        *sorted(DOCS.glob("guides/*.md")),
    ]:
        if page.stem != "index" and wanted(page.relative_to(DOCS).as_posix()):
            draw_page(page)


if __name__ == "__main__":
    main(sys.argv[1:])
