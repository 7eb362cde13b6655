// A photodetector: its power, and a chart of its latest readings, by which one finds a peak.

import { Scale } from "./colours.js";
import { element, setText } from "./dom.js";
import { INK, Surface, write } from "./surface.js";
import { watts } from "./units.js";

const READINGS_KEPT = 100;
const FEWEST_ACROSS = 20;

export class MeterCard {
  #powers = [];
  #version = null;
  #chart = new Surface(() => this.#draw());
  #power = element("b");
  #counts = element("span", { className: "quiet" });

  constructor({ name }) {
    this.card = element(
      "section",
      { className: "card meter" },
      element("div", { className: "heading" }, element("h2", {}, name)),
      element("p", { className: "reading" }, this.#power, this.#counts),
      this.#chart.box,
    );
    this.card.dataset.name = name;
  }

  show({ power, counts }, version) {
    if (version !== this.#version) this.#powers = [...this.#powers.slice(1 - READINGS_KEPT), power];
    this.#version = version;
    setText(this.#power, watts(power));
    setText(this.#counts, counts === null ? "" : `${counts} counts`);
    this.#draw();
  }

  #draw() {
    const context = this.#chart.begin();
    const { width, height } = this.#chart;
    const most = Math.max(...this.#powers);
    const scale = Scale.ofLight(most, false);
    const [top, bottom] = [18, height - 4];
    write(context, `latest readings, from 0 to ${watts(most)}`, 0, 8, "left");
    context.globalAlpha = 0.35;
    for (const y of [top, bottom]) context.fillRect(0, y, width, 1);

    const place = (power, index) => [
      (width - 4) * (1 - (this.#powers.length - 1 - index) / Math.max(this.#powers.length - 1, FEWEST_ACROSS)),
      bottom - (bottom - top) * scale.share(power),
    ];
    const points = this.#powers.map(place);
    Object.assign(context, { globalAlpha: 1, strokeStyle: INK.model, fillStyle: INK.model, lineWidth: 1.5 });
    context.beginPath();
    for (const point of points) context.lineTo(...point);
    context.stroke();
    context.beginPath();
    context.arc(...points.at(-1), 3, 0, 2 * Math.PI);
    context.fill();
  }
}
