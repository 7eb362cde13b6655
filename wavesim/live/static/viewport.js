// Zooming and dragging a picture, for the table and for the frames.

import { clamp } from "./dom.js";

/** A press that moves fewer pixels than this is a click. */
const CLICK = 4;

/**
 * Which part of a picture fills an area of the screen. The picture's y rises, and the screen's falls.
 * `whole` is its { left, right, bottom, top } in its own units, and `area` is { x, y, width, height } in pixels.
 */
export class Viewport {
  zoom = 1;
  mostZoom = 1000;
  /** Whether each axis fills the area by itself, and the two have different scales. */
  stretches = false;
  whole = { left: -1, right: 1, bottom: -1, top: 1 };
  area = { x: 0, y: 0, width: 1, height: 1 };
  #centre = [0, 0];

  /** Pixels to a unit, along x and y. */
  get scale() {
    const { whole, area } = this;
    const fitting = [area.width / (whole.right - whole.left), area.height / (whole.top - whole.bottom)];
    return fitting.map((own) => this.zoom * (this.stretches ? own : Math.min(...fitting)));
  }

  /** As near to where it was dragged as keeps the picture in view. */
  get centre() {
    const { whole, area, scale } = this;
    const within = (wish, low, high, half) =>
      2 * half >= high - low ? (low + high) / 2 : clamp(wish, low + half, high - half);
    return [
      within(this.#centre[0], whole.left, whole.right, area.width / 2 / scale[0]),
      within(this.#centre[1], whole.bottom, whole.top, area.height / 2 / scale[1]),
    ];
  }

  toScreen(point) {
    return this.mapping(point);
  }

  /** `toScreen` for the view as it is now, which is quicker for many points. */
  get mapping() {
    const { area, scale, centre } = this;
    return ([x, y]) => [
      area.x + area.width / 2 + (x - centre[0]) * scale[0],
      area.y + area.height / 2 - (y - centre[1]) * scale[1],
    ];
  }

  fromScreen(place) {
    const [x, y] = place;
    const { area, scale, centre } = this;
    return [
      centre[0] + (x - area.x - area.width / 2) / scale[0],
      centre[1] - (y - area.y - area.height / 2) / scale[1],
    ];
  }

  /** The part of `whole` that is in view. */
  get visible() {
    const { whole, area } = this;
    const [left, top] = this.fromScreen([area.x, area.y]);
    const [right, bottom] = this.fromScreen([area.x + area.width, area.y + area.height]);
    return {
      left: Math.max(left, whole.left),
      right: Math.min(right, whole.right),
      bottom: Math.max(bottom, whole.bottom),
      top: Math.min(top, whole.top),
    };
  }

  /** The picture's `point` stays where it is on the screen. */
  zoomBy(factor, point = this.centre) {
    const [before, centre] = [this.zoom, this.centre];
    this.zoom = clamp(before * factor, 1, this.mostZoom);
    this.#centre = centre.map((middle, axis) => point[axis] + (middle - point[axis]) * before / this.zoom);
  }

  dragBy(right, down) {
    const { centre, scale } = this;
    this.#centre = [centre[0] - right / scale[0], centre[1] + down / scale[1]];
  }

  /** Let the mouse work it. `moved` is called after each change, and `clicked` with the point and what was hit. */
  listenTo(target, moved, clicked) {
    let press = null;
    target.addEventListener("wheel", (event) => {
      if (this.zoom === 1 && event.deltaY >= 0) return; // the page scrolls
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(2 ** (-pixels / 250), this.fromScreen(placeOf(event, target)));
      moved();
    }, { passive: false });
    target.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      press = { at: placeOf(event, target), hit: event.target, isDrag: false };
      target.setPointerCapture(event.pointerId);
    });
    target.addEventListener("pointermove", (event) => {
      if (!press) return;
      const at = placeOf(event, target);
      const [right, down] = [at[0] - press.at[0], at[1] - press.at[1]];
      if (!press.isDrag && Math.hypot(right, down) < CLICK) return;
      press = { at, isDrag: true };
      this.dragBy(right, down);
      moved();
    });
    target.addEventListener("pointerup", () => {
      if (press && !press.isDrag) clicked(this.fromScreen(press.at), press.hit);
      press = null;
    });
    target.addEventListener("pointercancel", () => (press = null));
    target.addEventListener("dblclick", () => {
      this.zoom = 1;
      moved();
    });
  }
}

/** Where the pointer is within an element, in pixels. */
export function placeOf(event, target) {
  const { left, top } = target.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}
