// One row of the panel: a field's name, its value, and the ways of turning it.

import { element, sentence, setText } from "./dom.js";
import { COARSE } from "./steps.js";
import { pretty, rounded, UNITS } from "./units.js";

/** Turns that follow one another within this many ms are undone together. */
const PAUSE = 700;
const PIXELS_PER_STEP = 4;
/** In ms, for a button that is held down. */
const [FIRST_REPEAT, REPEAT] = [350, 50];
const TYPED = /^([-+−]?[\d.,]+(?:e[-+]?\d+)?)\s*(\S*)$/i;

let gestures = 0;

export class Knob {
  #input = null;
  #isEdited = false;
  #gesture = { number: 0, time: -Infinity };

  /**
   * `field` is the server's description, and `steps` a { unit, step } that outlasts the row.
   * `panel` has turn(address, value, gesture), activate(knob), dismiss(knob) and setFree(knob, isFree).
   */
  constructor(field, steps, panel) {
    this.field = field;
    this.steps = steps;
    this.panel = panel;
    this.label = field.address.slice(field.address.indexOf(".") + 1);
    this.turns = field.kind === "number" || field.kind === "whole";
    this.name = element("span", { className: "name" });
    // A long name may break after its dots and underscores.
    for (const piece of this.label.split(/(?<=[._])/)) this.name.append(piece, element("wbr"));
    this.unit = element("span", { className: "unit" });
    this.problem = element("p", { className: "problem", hidden: true, role: "alert" });
    this.free = element("input", { type: "checkbox", className: "free", title: "Let the fit change it (F)" });
    this.free.disabled = field.kind !== "number";
    this.free.onchange = () => panel.setFree(this, this.free.checked);
    this.row = element("div", { className: "knob", tabIndex: -1 }, this.free, this.name, ...this.#controls());
    this.row.append(this.problem);
    this.row.dataset.address = field.address;
    this.row.classList.toggle("turns", this.turns);
    this.row.onpointerdown = () => panel.activate(this);
    this.row.addEventListener("keydown", ({ key }) => key === "Escape" && !this.problem.hidden && panel.dismiss(this));
    this.row.addEventListener("focusin", () => panel.activate(this));
    if (this.#input) this.#input.ariaLabel = this.label;
    this.show(field);
  }

  #controls() {
    const { kind } = this.field;
    if (kind === "fixed") {
      this.#input = element("span", { className: "fixed quiet", title: "Change this in the scene file" });
    } else if (kind === "switch") {
      this.#input = element("input", { type: "checkbox", onchange: () => this.#choose(this.#input.checked) });
      return [element("span", { className: "switch" }, this.#input)];
    } else if (kind === "choice") {
      this.#input = element("select", { onchange: () => this.#choose(this.#input.value) });
    } else {
      this.#input = this.#textBox();
    }
    if (!this.turns) return [this.#input];
    this.#letDrag();
    const [less, more] = [[["«", -COARSE], ["‹", -1]], [["›", 1], ["»", COARSE]]];
    return [this.#input, this.unit, ...[...less, ...more].map(([sign, steps]) => this.#button(sign, steps))];
  }

  #textBox() {
    const box = element("input", { type: "text", autocomplete: "off", spellcheck: false });
    box.oninput = () => (this.#isEdited = true);
    box.onfocus = () => box.select();
    box.onblur = () => this.#commit();
    box.onkeydown = (event) => {
      if (event.key === "Escape") this.#isEdited = false;
      if (event.key === "Escape" || event.key === "Enter") this.row.focus();
      else if (event.key === "ArrowUp" || event.key === "ArrowDown") this.#turnBy(event.key === "ArrowUp", event);
      else return;
      event.preventDefault();
    };
    // Only the active knob takes the wheel, or scrolling the panel would turn every knob on the way.
    box.onwheel = (event) => {
      if (!this.turns || !this.row.classList.contains("active")) return;
      event.preventDefault();
      this.#turnBy((event.deltaY || event.deltaX) < 0, event);
    };
    return box;
  }

  #turnBy(isUp, { shiftKey }) {
    this.nudge((isUp ? 1 : -1) * (shiftKey ? COARSE : 1));
  }

  #button(sign, steps) {
    const title = `${Math.abs(steps) > 1 ? "Coarse" : "Fine"} step ${steps > 0 ? "up" : "down"}`;
    const button = element("button", { tabIndex: -1, title, ariaLabel: title }, sign);
    let timer;
    const repeat = (wait) => {
      this.nudge(steps);
      timer = setTimeout(repeat, wait, REPEAT);
    };
    button.onpointerdown = (event) => {
      if (event.button !== 0) return;
      button.setPointerCapture(event.pointerId);
      repeat(FIRST_REPEAT);
    };
    button.onlostpointercapture = () => {
      clearTimeout(timer);
      if (document.activeElement === button) this.row.focus();
    };
    return button;
  }

  #letDrag() {
    let from = 0;
    this.name.onpointerdown = (event) => {
      from = event.clientX;
      this.name.setPointerCapture(event.pointerId);
    };
    this.name.onpointermove = (event) => {
      const steps = Math.trunc((event.clientX - from) / PIXELS_PER_STEP);
      if (!steps || !this.name.hasPointerCapture(event.pointerId)) return;
      from += steps * PIXELS_PER_STEP;
      this.nudge(steps * (event.shiftKey ? COARSE : 1));
    };
  }

  /** Turn it by so many fine steps. A switch goes off or on, and a menu to its next entry. */
  nudge(steps) {
    const { kind, value, choices, dimension } = this.field;
    if (kind === "switch") this.#choose(steps > 0);
    if (kind === "choice") this.#choose(choices[choices.indexOf(value) + Math.sign(steps)] ?? value);
    if (!this.turns) return;
    if (value === null) return this.complain("It has no value to step from. Type one.");

    const now = performance.now();
    if (now - this.#gesture.time > PAUSE) this.#gesture.number = ++gestures;
    this.#gesture.time = now;
    const { unit, step } = this.steps;
    const next = Math.abs(value + steps * step) < 1e-6 * step ? 0 : value + steps * step;
    this.#isEdited = false;
    // It is shown at once, and the next step starts from it, though the server has yet to answer.
    this.show({ ...this.field, value: next });
    this.panel.turn(this.field.address, pretty(next, dimension, 12, unit), this.#gesture.number);
  }

  #choose(value) {
    this.row.focus();
    if (value === this.field.value) return;
    this.show({ ...this.field, value });
    this.panel.turn(this.field.address, value, null);
  }

  /** Hand the keys to its box or menu, or flip its switch. */
  edit() {
    if (this.field.kind === "switch") this.#choose(!this.field.value);
    else this.#input.focus();
  }

  #commit() {
    if (!this.#isEdited) return this.show(this.field);
    this.#isEdited = false;
    this.#gesture.time = -Infinity;
    let text = this.#input.value.trim();
    const [, number, typedUnit] = (this.turns && TYPED.exec(text)) || [];
    if (number && !typedUnit) text = `${number} ${this.steps.unit}`.trim();
    const unit = typedUnit?.replace(/^[uμ]/, "µ").replace("°", "deg");
    if (unit && Object.hasOwn(UNITS[this.field.dimension], unit)) this.steps.unit = unit;
    this.panel.turn(this.field.address, text, null);
    this.field = { ...this.field, isTyped: true }; // so that the answer is shown, even if it is the old value
  }

  show(field) {
    this.field = field;
    const { kind, value } = field;
    if (kind === "switch") this.#input.checked = value;
    else if (kind === "fixed") setText(this.#input, value);
    else if (kind === "choice") this.#showChoices();
    else if (!this.#isEdited) this.#input.value = this.turns ? this.#number(value) : value;
    if (this.turns) {
      this.#input.placeholder = field.blank || "–";
      setText(this.unit, this.steps.unit);
    }
    const isChanged = value !== field.in_file;
    this.row.classList.toggle("changed", isChanged);
    const original = this.turns ? `${this.#number(field.in_file) || "none"} ${this.steps.unit}` : field.in_file;
    this.name.title = isChanged ? `In the file: ${original}` : "";
  }

  #number(value) {
    const { kind, dimension } = this.field;
    if (value === null) return "";
    return kind === "whole" ? String(value) : rounded(value / UNITS[dimension][this.steps.unit], 7);
  }

  #showChoices() {
    const { choices, value } = this.field;
    const present = value ?? "–";
    if (this.#input.value === present) return;
    const option = (name) => element("option", { value: name, disabled: !choices.includes(name) }, name);
    this.#input.replaceChildren(...[...new Set([...choices, present])].map(option));
    this.#input.value = present;
  }

  complain(message) {
    setText(this.problem, sentence(message));
    this.problem.hidden = !message;
    if (message) this.row.scrollIntoView({ block: "nearest" });
  }
}
