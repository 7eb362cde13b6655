// The fields that a fit may change, with their ranges, and what it found.

import { byId, element, sentence } from "./dom.js";
import { pretty } from "./units.js";

/** A field's range starts as so many of its knob's fine steps. */
const STEPS_IN_A_RANGE = 20;

export class FitPanel {
  /** Called when a field is freed or fixed. */
  onChange = () => {};
  /** By address: its knob's unit, and the box with its range. */
  #free = new Map();
  #fit = {};

  constructor(connection) {
    byId("start-fit").onclick = () =>
      connection.send({ do: "fit", free: this.#ranges(), free_phases: byId("free-phases").checked });
    byId("stop-fit").onclick = () => connection.send({ do: "stop_fit" });
    byId("apply-fit").onclick = () => {
      connection.send({ do: "apply_fit" });
      this.show({ ...this.#fit, applied: true });
    };
    this.#draw();
  }

  /** It is on the page only while there is a lab's frame. */
  setShown(isShown) {
    byId("fit").hidden = !isShown;
    document.body.classList.toggle("comparing", isShown);
  }

  isFree(address) {
    return this.#free.has(address);
  }

  setFree({ address, dimension }, { unit, step }, isFree) {
    if (!isFree) return this.#fix(address);
    const value = pretty(STEPS_IN_A_RANGE * step, dimension, 3, unit);
    const box = element("input", { value, ariaLabel: `The range of ${address}`, title: "How far it may be off" });
    this.#free.set(address, { unit, box });
    this.#draw();
    this.onChange();
  }

  #fix(address) {
    this.#free.delete(address);
    this.#draw();
    this.onChange();
  }

  /** A bare number is in the knob's own unit. */
  #ranges() {
    const withUnit = ({ box, unit }) => (/^[\d.,\s]+$/.test(box.value) ? `${box.value} ${unit}`.trim() : box.value);
    return Object.fromEntries([...this.#free].map(([address, field]) => [address, withUnit(field)]));
  }

  show(fit) {
    this.#fit = fit;
    this.#draw();
  }

  #draw() {
    const fit = this.#fit;
    byId("start-fit").disabled = fit.running || !this.#free.size;
    byId("stop-fit").hidden = !fit.running;
    byId("apply-fit").hidden = !fit.values || fit.applied;
    byId("free").replaceChildren(...[...this.#free].map(([address, field]) => this.#row(address, field)));
    byId("verdict").replaceChildren(...this.#verdict());
  }

  #row(address, { box }) {
    const remove = element("button", { title: "Keep it fixed", ariaLabel: `Keep ${address} fixed` }, "×");
    remove.onclick = () => this.#fix(address);
    const [, value, error, remark] = this.#fit.rows?.find(([name]) => name === address) ?? [];
    const found = value
      ? [`${value.split(" ")[0]} ± ${error} `, element("span", { className: "problem" }, remark)]
      : [];
    const cells = [[address], ["± ", box], found, [remove]];
    return element("tr", {}, ...cells.map((children) => element("td", {}, ...children)));
  }

  #verdict() {
    const fit = this.#fit;
    const line = (text, className = "") => element("p", { className }, sentence(text));
    if (fit.running) return [line("Fitting… The knobs still work.", "quiet")];
    if (fit.message) return [line(fit.message, "problem")];
    if (!fit.values) return this.#free.size ? [] : [line("Tick the knobs that may be out, on any part.", "quiet")];
    const knobs = fit.applied ? "The knobs are set to it." : "The knobs have not been changed.";
    return [
      line(`${fit.verdict} ${knobs}`, fit.good_fit ? "" : "problem"),
      ...fit.warnings.map((warning) => line(warning, "caution")),
      ...fit.notes.map((note) => line(note, "quiet")),
    ];
  }
}
