// The table from above, with +z to the right and +x up. The server sends its shapes in mm.

import { byId, svgElement } from "./dom.js";
import { placeLabels } from "./labels.js";
import { pretty, ticks } from "./units.js";
import { Viewport } from "./viewport.js";

/** In pixels: room for the names around the parts. */
const MARGIN = { x: 46, y: 28 };
/** In pixels. */
const SMALLEST = 11;
/** In pixels, or in percent of opacity. */
const UNSEEN = 0.3;
/** The opacity of a path with next to no light. */
const FAINTEST = 0.15;

export class TableView {
  #svg = byId("plan");
  #viewport = new Viewport();
  #table = null;
  #selected = null;
  #drawn = null;
  #size = { width: 0, height: 0 };

  /** `select` is called with the name of a part that is clicked. */
  constructor(select) {
    this.#viewport.listenTo(this.#svg, () => this.#draw(), (_, hit) => {
      const name = hit.closest(".part")?.dataset.name;
      if (name !== undefined) select(name);
    });
    byId("whole-table").onclick = () => {
      this.#viewport.zoom = 1;
      this.#draw();
    };
    new ResizeObserver(([{ contentRect }]) => {
      this.#size = contentRect;
      this.#draw();
    }).observe(this.#svg);
  }

  show(table) {
    this.#table = table;
    this.#draw();
  }

  select(name) {
    if (name === this.#selected) return;
    this.#selected = name;
    this.#draw();
  }

  #draw() {
    const [viewport, { width, height }] = [this.#viewport, this.#size];
    if (!this.#table?.parts.length || width <= 2 * MARGIN.x || height <= 2 * MARGIN.y) return;
    viewport.whole = extent(this.#table.parts.flatMap(({ shapes }) => shapes.flat()));
    viewport.area = { ...MARGIN, width: width - 2 * MARGIN.x, height: height - 2 * MARGIN.y };
    byId("whole-table").hidden = viewport.zoom === 1;

    const { mapping } = viewport;
    const onScreen = (points) => points.map(mapping);
    const parts = this.#table.parts.map(({ name, kind, shapes }) => ({
      name,
      kind,
      shapes: enlarged(shapes.map(onScreen)),
    }));
    const beams = this.#table.beams.map(({ line, amplitude, escapes }) => (
      { line: onScreen(line), percent: 100 * Math.min(FAINTEST + amplitude, 1), escapes }
    ));
    // A turn of a few µrad moves nothing that one could see.
    const picture = [parts, beams, this.#selected, height];
    if (looksTheSame(picture, this.#drawn)) return;
    this.#drawn = picture;

    const labels = placeLabels(parts, beams.map(({ line }) => line), this.#selected, this.#size);
    this.#svg.replaceChildren(
      ...parts.map((part) => this.#part(part, labels.get(part.name))),
      ...beams.map(beamElement),
      this.#ruler(),
    );
  }

  #part({ name, kind, shapes }, label) {
    const group = svgElement("g", { class: `part ${kind}`, "data-name": name }, svgElement("title", {}, name));
    group.classList.toggle("selected", name === this.#selected);
    for (const shape of shapes) {
      const points = shape.join(" ");
      group.append(
        svgElement("polygon", { points, class: "reach" }),
        svgElement("polygon", { points, class: shape.length === 2 ? "shape thin" : "shape" }),
      );
    }
    if (label) group.append(svgElement("text", { ...label, "text-anchor": "middle" }, name));
    return group;
  }

  #ruler() {
    const scale = this.#viewport.scale[0];
    const length = ticks(0, 120 / scale, 2)[1];
    const y = this.#size.height - 9;
    return svgElement(
      "g",
      { class: "ruler" },
      svgElement("path", { d: `M10 ${y - 4}v4h${length * scale}v-4`, fill: "none", stroke: "currentColor" }),
      svgElement("text", { x: 16 + length * scale, y: y + 2 }, `${pretty(length / 1000, "length")}  ·  z →  x ↑`),
    );
  }
}

/** On a long table a part would be lost in the beam's line, so it is drawn no smaller than SMALLEST. */
function enlarged(shapes) {
  const [xs, ys] = [0, 1].map((axis) => shapes.flat().map((point) => point[axis]));
  const middle = [xs, ys].map((along) => (Math.min(...along) + Math.max(...along)) / 2);
  const size = Math.max(...[xs, ys].map((along) => Math.max(...along) - Math.min(...along)));
  if (size >= SMALLEST || size === 0) return shapes;
  const moved = (point) => point.map((place, axis) => middle[axis] + (place - middle[axis]) * SMALLEST / size);
  return shapes.map((shape) => shape.map(moved));
}

/** Whether nested arrays and objects differ only in numbers, and in those by less than UNSEEN. */
function looksTheSame(one, other) {
  if (typeof one === "number") return Math.abs(one - other) < UNSEEN;
  if (typeof one !== "object" || !one || !other) return one === other;
  return one.length === other.length && Object.keys(one).every((key) => looksTheSame(one[key], other[key]));
}

function extent(points) {
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const [z, x] of points) {
    [box.left, box.right] = [Math.min(box.left, z - 1), Math.max(box.right, z + 1)];
    [box.bottom, box.top] = [Math.min(box.bottom, x - 1), Math.max(box.top, x + 1)];
  }
  return box;
}

const beamElement = ({ line, percent, escapes }) =>
  svgElement("polyline", {
    points: line.join(" "),
    class: escapes ? "beam escapes" : "beam",
    "stroke-opacity": percent / 100,
  });
