// The table from above, with +z to the right and +x up. The server sends its shapes in mm.

import { byId, svgElement } from "./dom.js";
import { placeLabels } from "./labels.js";
import { pretty, ticks } from "./units.js";
import { Viewport } from "./viewport.js";

/** In pixels: room for the names around the parts. */
const MARGIN = { x: 46, y: 28 };
/** In pixels. */
const SMALLEST = 11;
/** The opacity of a path with next to no light. */
const FAINTEST = 0.15;

export class TableView {
  #svg = byId("plan");
  #viewport = new Viewport();
  #table = null;
  #selected = null;
  #drawn = "";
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
    const onScreen = (points) => points.map((point) => mapping(point).map(inQuarters));
    const parts = this.#table.parts.map((part) => ({
      name: part.name,
      kind: part.kind,
      shapes: enlarged(part.shapes.map(onScreen)),
    }));
    const beams = this.#table.beams.map(({ line, edges, amplitude, escapes }) => (
      {
        line: onScreen(line),
        edges: edges && onScreen(edges),
        opacity: Math.min(FAINTEST + amplitude, 1).toFixed(2),
        escapes,
      }
    ));
    // A turn of a few µrad moves nothing that one could see.
    const drawn = JSON.stringify([parts, beams, this.#selected]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;

    const labels = placeLabels(parts, beams.map(({ line }) => line), this.#selected, this.#size);
    this.#svg.replaceChildren(
      ...parts.map((part) => this.#part(part, labels.get(part.name))),
      ...beams.flatMap(beamElements),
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

const inQuarters = (pixels) => Math.round(4 * pixels) / 4;

function extent(points) {
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const [z, x] of points) {
    [box.left, box.right] = [Math.min(box.left, z - 1), Math.max(box.right, z + 1)];
    [box.bottom, box.top] = [Math.min(box.bottom, x - 1), Math.max(box.top, x + 1)];
  }
  return box;
}

/** Its axis, and its 1/e² width to scale. */
function beamElements({ line, edges, opacity, escapes }) {
  const axis = svgElement("polyline", { points: line.join(" "), class: escapes ? "beam escapes" : "beam", opacity });
  return edges
    ? [svgElement("polygon", { points: edges.join(" "), class: "width", opacity: opacity / 4 }), axis]
    : [axis];
}
