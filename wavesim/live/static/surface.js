// A canvas that fills its box and is sharp on any screen, with axes to draw on it.

import { element } from "./dom.js";
import { rounded, ticks, unitFor, UNITS } from "./units.js";

/** These read well on a light page and on a dark one. */
export const INK = { axes: "#7b8490", model: "#e8740c", lab: "#3d8be0" };
const TICK = 4;
const FONT = "11px system-ui";

export class Surface {
  canvas = element("canvas");
  width = 0;
  height = 0;

  constructor(resized, className = "") {
    this.box = element("div", { className: `surface ${className}` }, this.canvas);
    new ResizeObserver(([{ contentRect: { width, height } }]) => {
      this.width = width;
      this.height = height;
      resized();
    }).observe(this.box);
  }

  /** Wipe it, and give a context that draws in the page's pixels. */
  begin() {
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    const context = this.canvas.getContext("2d");
    if (this.canvas.width !== width || this.canvas.height !== height) Object.assign(this.canvas, { width, height });
    if (context.font !== FONT) context.font = FONT; // setting it has the browser work out the page's styles
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    return Object.assign(context, { fillStyle: INK.axes, strokeStyle: INK.axes, lineWidth: 1 });
  }
}

export function write(context, text, x, y, textAlign, textBaseline = "middle") {
  Object.assign(context, { textAlign, textBaseline });
  context.fillText(text, x, y);
}

/** Marks along one "left", "right" or "bottom" side of a box. Each is [its share of the way along, its text]. */
export function drawMarks(context, { x, y, width, height }, side, marks) {
  for (const [share, text] of marks) {
    const [across, up] = [x + share * width, y + (1 - share) * height];
    if (side === "bottom") {
      context.fillRect(across - 0.5, y + height, 1, TICK);
      write(context, text, across, y + height + TICK + 2, "center", "top");
    } else if (side === "left") {
      context.fillRect(x - TICK, up - 0.5, TICK, 1);
      write(context, text, x - TICK - 2, up, "right");
    } else {
      context.fillRect(x + width, up - 0.5, TICK, 1);
      write(context, text, x + width + TICK + 2, up, "left");
    }
  }
}

/** The unit for an axis that spans these lengths, in m. */
export const lengthUnit = (...ends) => unitFor(2 * Math.max(...ends.map(Math.abs)), "length");

/** The marks of an axis from `low` to `high`, in m, that is so many pixels long. */
export function lengthMarks(low, high, pixels, unit) {
  const mark = (value) => [(value - low) / (high - low), rounded(value / UNITS.length[unit], 6)];
  return ticks(low, high, Math.max(pixels / 65, 3)).map(mark);
}

export const scaleMarks = (scale, pixels) =>
  scale.ticks(Math.max(pixels / 40, 3)).map((value) => [scale.share(value), rounded(value, 3)]);
