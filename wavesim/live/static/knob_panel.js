// The list of parts, and the knobs of the one that is selected. One knob is active, and takes the arrow keys.

import { byId, clamp, element, setPressed, setText } from "./dom.js";
import { Knob } from "./knob.js";
import { COARSE, firstSteps } from "./steps.js";
import { pretty, UNITS } from "./units.js";

export class KnobPanel {
  active = null;
  #knobs = new Map();
  #bench = null;
  #drawn = { parts: "", knobs: "" };
  /** By address, so that each knob keeps its unit and its step while another part is shown. */
  #steps = new Map();
  /** The name of each part's active knob, so that one can walk a beam with two mirrors. */
  #lastActive = new Map();

  constructor(connection, fitPanel) {
    this.connection = connection;
    this.fitPanel = fitPanel;
    fitPanel.onChange = () => this.#showFree();
    byId("finer").onclick = () => this.scaleStep(0.1);
    byId("coarser").onclick = () => this.scaleStep(10);
  }

  show(bench) {
    this.#bench = bench;
    this.#showParts(bench);
    const layout = JSON.stringify(bench.knobs.map(({ address, kind, dimension }) => [address, kind, dimension]));
    if (layout !== this.#drawn.knobs) this.#build(bench);
    this.#drawn.knobs = layout;
    // While more turns are on their way, the rows are ahead of this answer.
    if (!this.connection.isIdle) return;
    for (const field of bench.knobs) {
      const knob = this.#knobs.get(field.address);
      if (JSON.stringify(field) !== JSON.stringify(knob.field)) knob.show(field);
      knob.complain(bench.refusal?.address === field.address ? bench.refusal.message : "");
    }
    this.#showSteps();
  }

  #showParts({ parts, selected }) {
    const names = JSON.stringify(parts.map(({ name, type }) => [name, type]));
    if (names !== this.#drawn.parts) {
      const chip = ({ name, type }) => element("button", { title: type, onclick: () => this.select(name) }, name);
      byId("parts").replaceChildren(...parts.map(chip));
      this.#drawn.parts = names;
    }
    for (const [index, { name, type, present, changed }] of parts.entries()) {
      const chip = byId("parts").children[index];
      chip.classList.toggle("absent", !present);
      chip.classList.toggle("changed", changed);
      const isNewlySelected = name === selected && chip.ariaPressed !== "true";
      setPressed(chip, name === selected);
      if (!isNewlySelected) continue;
      chip.scrollIntoView({ block: "nearest", inline: "nearest" });
      setText(byId("part-name"), name);
      setText(byId("part-type"), type === name ? "" : type.replaceAll("_", " "));
    }
  }

  #build({ knobs, selected }) {
    const wanted = this.#lastActive.get(selected) ?? (this.active?.field.near ? this.active.label : null);
    const rows = knobs.map((field) => {
      const key = `${field.address} ${field.dimension}`;
      if (!this.#steps.has(key)) this.#steps.set(key, firstSteps(field));
      return new Knob(field, this.#steps.get(key), this);
    });
    this.#knobs = new Map(rows.map((knob) => [knob.field.address, knob]));
    const near = rows.filter(({ field }) => field.near);
    byId("near").replaceChildren(...near.map(({ row }) => row));
    byId("far").replaceChildren(...rows.filter(({ field }) => !field.near).map(({ row }) => row));
    const isRevisited = this.#lastActive.has(selected);
    const usual = ["angle", "phase", wanted, "tilt.yaw"];
    const labelled = (label) => (isRevisited ? rows : near).find((knob) => knob.label === label);
    this.activate((isRevisited ? [wanted, ...usual] : usual).map(labelled).find(Boolean) ?? rows[0]);
    if (!this.active.field.near) byId("more").open = true;
    this.active.row.scrollIntoView({ block: "nearest" });
    if (byId("parts").contains(document.activeElement)) this.active.row.focus();
    this.#showFree();
  }

  select(part) {
    this.connection.send({ do: "select", part }, "select");
  }

  /** Select the next part, or with −1 the one before. */
  selectNext(direction) {
    const { parts, selected } = this.#bench;
    const index = parts.findIndex(({ name }) => name === selected) + direction;
    this.#bench.selected = parts.at(index % parts.length).name;
    this.select(this.#bench.selected);
  }

  activate(knob) {
    this.active?.row.classList.remove("active");
    this.active = knob;
    knob.row.classList.add("active");
    this.#lastActive.set(knob.field.address.split(".")[0], knob.label);
    setText(byId("field-help"), knob.field.help);
    this.#showSteps();
  }

  /** Go to the knob below, or with −1 above. */
  activateNext(direction) {
    const rows = [...byId("fields").querySelectorAll(".knob")];
    const row = rows[clamp(rows.indexOf(this.active.row) + direction, 0, rows.length - 1)];
    if (byId("more").contains(row)) byId("more").open = true;
    this.activate(this.#knobs.get(row.dataset.address));
    row.focus();
  }

  scaleStep(factor) {
    const { steps, field } = this.active;
    steps.step = clamp(steps.step * factor, field.kind === "whole" ? 1 : 1e-15, 1e15);
    this.#showSteps();
  }

  #showSteps() {
    const { steps, field, turns } = this.active;
    byId("stepping").classList.toggle("idle", !turns);
    const keepsUnit = ["deg", "waves"].includes(steps.unit) && steps.step > 0.9e-3 * UNITS.angle[steps.unit];
    const written = (size) => pretty(size, field.dimension, 3, keepsUnit ? steps.unit : undefined);
    setText(byId("fine"), written(steps.step));
    setText(byId("coarse"), written(COARSE * steps.step));
  }

  turn(address, value, gesture) {
    this.connection.send({ do: "turn", address, value, gesture }, gesture && `${address} ${gesture}`);
  }

  /** Take away a knob's message. The server repeats a refusal until it is asked something else. */
  dismiss(knob) {
    knob.complain("");
    this.select(this.#bench.selected);
  }

  setFree(knob, isFree) {
    if (knob.field.kind === "number") this.fitPanel.setFree(knob.field, knob.steps, isFree);
  }

  #showFree() {
    for (const [address, knob] of this.#knobs) knob.free.checked = this.fitPanel.isFree(address);
  }
}
