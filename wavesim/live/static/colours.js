// From values to colours.

import { address } from "./connection.js";
import { ticks } from "./units.js";

/** A log scale shows so many below its top. Rounding in single precision lies two further down. */
const DECADES = 5;

const served = await (await fetch(address("colours"))).json();
/** 256 pixels of each map, as a canvas stores them. */
export const MAPS = Object.fromEntries(
  Object.entries(served).map(([use, bytes]) => [use, new Uint32Array(Uint8Array.from(bytes).buffer)]),
);

/** Where values lie on a colour bar or an axis, from 0 at `low` to 1 at `high`. */
export class Scale {
  constructor(low, high, isLog = false, map = MAPS.light) {
    this.low = low;
    this.high = high;
    this.isLog = isLog;
    this.map = map;
  }

  /** For irradiance or counts, up to `largest`. */
  static ofLight(largest, isLog, unit) {
    const high = largest > 0 ? largest : 1;
    if (!isLog) return new Scale(0, high);
    const oneCount = unit === "counts" ? Math.min(1, high / 10) : 0;
    return new Scale(Math.max(high / 10 ** DECADES, oneCount), high, true);
  }

  static ofDifference(largest) {
    return new Scale(-largest || -1, largest || 1, false, MAPS.difference);
  }

  share(value) {
    const { low, high } = this;
    return this.isLog ? Math.log(Math.max(value, low) / low) / Math.log(high / low) : (value - low) / (high - low);
  }

  ticks(count) {
    if (!this.isLog) return ticks(this.low, this.high, count);
    const [low, high] = [Math.log10(this.low), Math.log10(this.high)];
    return ticks(low, high, Math.min(count, high - low)).map((power) => 10 ** power);
  }

  css(value) {
    const pixel = Uint32Array.of(this.map[Math.round(255 * Math.min(Math.max(this.share(value), 0), 1))]);
    return `rgb(${new Uint8Array(pixel.buffer, 0, 3).join(" ")})`;
  }

  /** Colour a canvas from values [y, x] with y rising. */
  paint(canvas, values, width, height) {
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    const { map, low, isLog } = this;
    const gain = 256 / (isLog ? Math.log(this.high / low) : this.high - low);
    for (let row = 0; row < height; row++) {
      const [from, to] = [row * width, (height - 1 - row) * width];
      for (let column = 0; column < width; column++) {
        const value = values[from + column];
        const level = value > low ? gain * (isLog ? Math.log(value / low) : value - low) : 0;
        pixels[to + column] = map[level < 255 ? level | 0 : 255];
      }
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
  }
}
