// One row or column of a frame, with every pixel that is in view.

import { drawMarks, INK, lengthMarks, lengthUnit, scaleMarks, Surface, write } from "./surface.js";
import { pretty } from "./units.js";

const MARGIN = { left: 56, right: 14, top: 18, bottom: 20 };

export class CutPlot extends Surface {
  draw({ cut, corner, pitch, spans, layers, unit }, scale) {
    const context = this.begin();
    const [width, height] = [this.width - MARGIN.left - MARGIN.right, this.height - MARGIN.top - MARGIN.bottom];
    if (!cut || width <= 0 || height <= 0) return;
    const box = { x: MARGIN.left, y: MARGIN.top, width, height };
    const [along, across] = cut.along === "x" ? [0, 1] : [1, 0];
    const [low, high] = [spans[along].start, spans[along].stop].map((pixel) => corner[along] + pixel * pitch[along]);
    const length = lengthUnit(low, high);
    const place = pretty(corner[across] + (cut.pixel[across] + 0.5) * pitch[across], "length");

    context.fillRect(box.x, box.y + height, width, 1);
    drawMarks(context, box, "bottom", lengthMarks(low, high, width, length));
    drawMarks(context, box, "left", scaleMarks(scale, height));
    write(context, `${unit} against ${cut.along} (${length}), at ${"xy"[across]} = ${place}`, box.x, 8, "left");

    const shown = layers.lab ? ["lab", "model"] : ["model"];
    for (const [index, name] of shown.entries()) {
      context.fillStyle = context.strokeStyle = INK[name];
      if (layers.lab) write(context, name, box.x + width - 26 * index, 8, "right");
      const values = layers[name].cut;
      context.lineWidth = name === "model" ? 1.4 : 1;
      context.beginPath();
      values.forEach((value, pixel) => {
        const share = Math.min(Math.max(scale.share(value), 0), 1);
        context.lineTo(box.x + width * (pixel + 0.5) / values.length, box.y + height * (1 - share));
      });
      context.stroke();
    }
  }
}
