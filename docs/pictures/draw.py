"""Draws the manual's pictures again: python docs/pictures/draw.py"""

import io
import re
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

import wavesim as ws
from wavesim.report.figures import fit_figure, frame_figure, gallery_figure
from wavesim.report.page import analysis_frames

HERE = Path(__file__).parent


def save(name: str, *figures: Figure) -> None:
    """One below another."""
    pictures = []
    for figure in figures:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=min(800 / figure.get_figwidth(), 90))
        pictures.append(Image.open(buffer))
    sheet, top = Image.new("RGB", (800, sum(picture.height for picture in pictures)), "white"), 0
    for picture in pictures:
        sheet.paste(picture, ((800 - picture.width) // 2, top))
        top += picture.height
    sheet.save(HERE / f"{name}.png", optimize=True)


def main() -> None:
    for scene, shows in {
        "qsi_sagnac": "camera",
        "qsi_qudit": "camera",
        "qsi_pair": "frames",
        "path_tomography": "frames",
        "slit_qudit": "image_camera",
        "fourier_tomography_pair": "fit",
    }.items():
        bench = ws.load(scene)
        result = bench.run(seed=1)
        if shows in result:
            figure = frame_figure(shows, result[shows])
        elif state := result.state:
            figure = fit_figure(state.fit) if shows == "fit" else gallery_figure(analysis_frames(state))
        save(scene, bench.show(), figure)
    names: dict[str, Any] = {}
    exec(re.findall(r"```python\n(.*?)```", (HERE.parent / "validation.md").read_text("utf-8"), re.DOTALL)[0], names)
    save("formula_overlap", names["overlap"])


if __name__ == "__main__":
    main()
