// A card for each detector. The server is told what each frame's card has in view.

import { byId, element } from "./dom.js";
import { FrameCard } from "./frame_card.js";
import { MeterCard } from "./meter_card.js";

export class Detectors {
  /** The frame that takes the keys: the one that the pointer was last over. */
  active = null;
  #cards = new Map();
  #layout = null;
  #told = "";

  constructor(connection) {
    this.connection = connection;
  }

  show({ detectors, version }) {
    const key = ({ name, type }) => `${type} ${name}`;
    const layout = JSON.stringify(detectors.map(key));
    if (layout !== this.#layout) {
      this.#layout = layout;
      this.#cards = new Map(detectors.map((one) => [key(one), this.#cards.get(key(one)) ?? this.#newCard(one)]));
      this.#arrange();
    }
    for (const detector of detectors) this.#cards.get(key(detector)).show(detector, version);
  }

  #newCard(detector) {
    if (!detector.layers) return new MeterCard(detector);
    const frame = new FrameCard(detector, this);
    frame.card.onpointerenter = () => (this.active = frame);
    frame.card.addEventListener("focusin", () => (this.active = frame));
    return frame;
  }

  get #frames() {
    return [...this.#cards.values()].filter((one) => one instanceof FrameCard);
  }

  #arrange() {
    const meters = [...this.#cards.values()].filter((one) => one instanceof MeterCard).map(({ card }) => card);
    const cards = [...this.#frames.map(({ card }) => card), element("div", { className: "meters" }, ...meters)];
    const none = element("p", { className: "quiet" }, "There is no detector on the table.");
    byId("detectors").replaceChildren(...(this.#cards.size ? cards : [none]));
    this.active = this.#frames[0] ?? null;
  }

  viewChanged() {
    const views = Object.fromEntries(this.#frames.map(({ name, view }) => [name, view]).filter(([, view]) => view));
    const told = JSON.stringify(views);
    if (told !== this.#told) this.connection.send({ do: "look", views }, "look");
    this.#told = told;
  }

  forget(camera) {
    this.connection.send({ do: "forget", camera });
  }
}
