// Where the parts' names go on the screen. A name with no free place is left out until the user zooms in.

const [LINE_HEIGHT, GAP] = [13, 2];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px system-ui" });
/** Bounds that keep a crowded table quick to draw. */
const [MOST_NAMES, MOST_BEAMS] = [100, 200];

/** Gives each name's { x, y }, the middle of its baseline. The selected part always has one. All is in pixels. */
export function placeLabels(parts, beams, selected, { width, height }) {
  const outlines = parts.flatMap(({ shapes }) => shapes.flatMap(sides));
  const boxes = new Map();
  const isLegible = (box) =>
    box.left >= 0 && box.right <= width && box.top >= 0 && box.bottom <= height &&
    ![...boxes.values()].some((other) => overlap(box, other)) && !outlines.some((side) => crosses(side, box));
  const crossings = (box) => beams.slice(0, MOST_BEAMS).filter((stroke) => crosses(stroke, box)).length;

  // The names keep their places whichever part is selected, unless that one would have none.
  for (const part of parts.slice(0, MOST_NAMES)) {
    const places = placesFor(part).filter(isLegible);
    const counts = places.map(crossings);
    if (places.length) boxes.set(part.name, places[counts.indexOf(Math.min(...counts))]);
  }
  for (const part of parts.filter(({ name }) => name === selected && !boxes.has(name))) {
    const [box] = placesFor(part);
    for (const [name, other] of boxes) if (overlap(box, other)) boxes.delete(name);
    boxes.set(selected, box);
  }
  return new Map([...boxes].map(([name, box]) => [name, { x: (box.left + box.right) / 2, y: box.bottom - 3 }]));
}

/** Above, below, to the sides and at the corners. */
function placesFor({ name, shapes }) {
  const [xs, ys] = [0, 1].map((axis) => shapes.flat().map((point) => point[axis]));
  const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const [halfWidth, halfHeight] = [ruler.measureText(name).width / 2 + GAP, LINE_HEIGHT / 2];
  const [x, y] = [(left + right) / 2, (top + bottom) / 2];
  const [above, below] = [top - GAP - halfHeight, bottom + GAP + halfHeight];
  const [before, after] = [left - GAP - halfWidth, right + GAP + halfWidth];
  const near = [[x, above], [x, below], [after, y], [before, y]];
  const corners = [[after, top], [before, top], [after, bottom], [before, bottom]];
  return [...near, ...corners].map(([x, y]) => (
    { left: x - halfWidth, right: x + halfWidth, top: y - halfHeight, bottom: y + halfHeight }
  ));
}

const sides = (shape) => shape.map((corner, index) => [shape.at(index - 1), corner]);

const overlap = (one, other) =>
  one.left < other.right && other.left < one.right && one.top < other.bottom && other.top < one.bottom;

/** A line meets a box if their extents overlap and the box has corners on both sides of it. */
function crosses([[x0, y0], [x1, y1]], box) {
  const span = { left: Math.min(x0, x1), right: Math.max(x0, x1), top: Math.min(y0, y1), bottom: Math.max(y0, y1) };
  if (!overlap(span, box)) return false;
  const side = (x, y) => (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0);
  const corners = [box.left, box.right].flatMap((x) => [side(x, box.top), side(x, box.bottom)]);
  return Math.min(...corners) <= 0 && Math.max(...corners) >= 0;
}
