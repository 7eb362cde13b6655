// One picture of a detector, with its axes and its colour bar.

import { Scale } from "./colours.js";
import { element } from "./dom.js";
import { drawMarks, lengthMarks, lengthUnit, scaleMarks, Surface, write } from "./surface.js";

/** In pixels, for the axes and the colour bar. */
const MARGIN = { left: 42, right: 70, top: 20, bottom: 34 };
const BAR = { gap: 8, width: 11 };
/** Values that are drawn larger than this many pixels show as squares. Smaller ones would beat with the screen's. */
const SQUARES_FROM = 4;
const LEVELS = Float32Array.from({ length: 256 }, (_, level) => level + 0.5);

export class FramePane extends Surface {
  #image = element("canvas");
  #bar = element("canvas");
  #painted = {};

  /** The room that there is for the picture. */
  get area() {
    const width = Math.max(this.width - MARGIN.left - MARGIN.right, 10);
    return { x: MARGIN.left, y: MARGIN.top, width, height: Math.max(this.height - MARGIN.top - MARGIN.bottom, 10) };
  }

  /** Draw one of a detector's layers. It is put where it belongs even if the view has moved since it was sent. */
  draw({ detector, layer, scale, viewport, title, cut }) {
    const context = this.begin();
    const { visible } = viewport;
    const box = onScreen(visible, viewport);
    this.#colour(detector, layer, scale);

    context.save();
    context.beginPath();
    context.rect(box.x, box.y, box.width, box.height);
    context.clip();
    const target = onScreen(binsExtent(detector), viewport);
    context.imageSmoothingEnabled = target.width * devicePixelRatio < SQUARES_FROM * this.#image.width;
    context.drawImage(this.#image, target.x, target.y, target.width, target.height);
    if (cut) drawCut(context, box, viewport.toScreen(cut.through), cut.along);
    context.restore();

    const unit = lengthUnit(visible.left, visible.right, visible.bottom, visible.top);
    drawMarks(context, box, "bottom", lengthMarks(visible.left, visible.right, box.width, unit));
    drawMarks(context, box, "left", lengthMarks(visible.bottom, visible.top, box.height, unit));
    write(context, `x (${unit})`, box.x + box.width / 2, box.y + box.height + 26, "center");
    write(context, `y (${unit})`, box.x - 3, box.y - 11, "right");
    write(context, title, box.x + box.width / 2, box.y - 11, "center");

    const bar = { ...box, x: box.x + box.width + BAR.gap, width: BAR.width };
    context.drawImage(this.#bar, bar.x, bar.y, bar.width, bar.height);
    drawMarks(context, bar, "right", scaleMarks(scale, bar.height));
    write(context, detector.unit, bar.x, bar.y - 11, "left");
  }

  /** Dragging needs no new colours. */
  #colour({ spans: [columns, rows] }, { bins }, scale) {
    const { high, isLog, map } = scale;
    if (bins === this.#painted.bins && high === this.#painted.high && isLog === this.#painted.isLog) return;
    this.#painted = { bins, high, isLog };
    scale.paint(this.#image, bins, columns.bins, rows.bins);
    new Scale(0, LEVELS.length, false, map).paint(this.#bar, LEVELS, 1, LEVELS.length);
  }
}

function binsExtent({ corner, pitch, spans }) {
  const [[left, right], [bottom, top]] = spans.map(({ start, step, bins }, axis) =>
    [start, start + bins * step].map((pixel) => corner[axis] + pixel * pitch[axis])
  );
  return { left, right, bottom, top };
}

function onScreen({ left, right, bottom, top }, viewport) {
  const [[x, y], [farX, farY]] = [viewport.toScreen([left, top]), viewport.toScreen([right, bottom])];
  return { x, y, width: farX - x, height: farY - y };
}

function drawCut(context, box, [x, y], along) {
  Object.assign(context, { strokeStyle: "#35d0e8", lineWidth: 1.2 });
  context.setLineDash([6, 4]);
  context.beginPath();
  context.moveTo(...(along === "x" ? [box.x, y] : [x, box.y]));
  context.lineTo(...(along === "x" ? [box.x + box.width, y] : [x, box.y + box.height]));
  context.stroke();
}
