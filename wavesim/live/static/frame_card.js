// A camera or a probe: its frame, any lab frame beside it, and the buttons that choose how they are shown.

import { Scale } from "./colours.js";
import { upload } from "./connection.js";
import { CutPlot } from "./cut_plot.js";
import { clamp, element, sentence, setPressed, setText } from "./dom.js";
import { FramePane } from "./frame_pane.js";
import { fixed, pretty, rounded, watts } from "./units.js";
import { placeOf, Viewport } from "./viewport.js";

/** The most that the server sends along a side. */
const MOST_CANVAS_PIXELS = 4096;
/** The zoom ends at so many of the detector's pixels across. */
const FEWEST_PIXELS = 8;
/** A detector that is so many times as wide as it is high, such as a line camera, is stretched to fill the pane. */
const SLENDER = 6;
/** Binning hides this share of ⟨I²⟩ when it has taken about a tenth from the contrast of full fringes. */
const HIDES_DETAIL = 0.06;

export class FrameCard {
  #detector = null;
  #viewport = new Viewport();
  #isLog = false;
  /** The top of the colour bar, while it is held: { largest, unit }. */
  #held = null;
  #cut = { along: null, through: null };
  #pointer = null;
  #panes = {};
  #plot = new CutPlot(() => this.#draw(), "cut");

  /** `owner` has viewChanged(), and forget(name) to take a lab frame away. */
  constructor({ name, type }, owner) {
    this.name = name;
    this.owner = owner;
    const tool = (text, title, onclick) => element("button", { title, onclick }, text);
    const picker = element("input", { type: "file", hidden: true });
    picker.onchange = () => this.#open(picker.files[0]).then(() => (picker.value = ""));
    this.tools = {
      whole: tool("Whole", "Show the whole frame (0)", () => this.zoomBy(0)),
      log: tool("Log", "Log scale (L)", () => this.toggleLog()),
      hold: tool("Hold", "Keep the colour bar as it is, to see the brightness change (H)", () => this.toggleHold()),
      x: tool("Cut x", "Plot a row. Click the frame to choose it (X)", () => this.toggleCut("x")),
      y: tool("Cut y", "Plot a column. Click the frame to choose it (Y)", () => this.toggleCut("y")),
      lab: tool("Lab frame…", "", () => (this.#detector.lab ? owner.forget(name) : picker.click())),
    };
    this.tools.lab.hidden = type !== "camera";
    const span = (className = "") => element("span", { className });
    this.text = { power: element("b"), figures: span("quiet"), pointed: span(), binning: span() };
    this.problem = element("p", { className: "problem", role: "alert" });
    this.notes = element("p", { className: "quiet" });
    this.paneRow = element("div", { className: "panes" });
    const tools = element("span", { className: "tools" }, ...Object.values(this.tools), picker);
    this.card = element(
      "section",
      { className: "card frame" },
      element("div", { className: "heading" }, element("h2", {}, name), this.text.power, this.text.figures, tools),
      this.problem,
      this.notes,
      element("div", { className: "plots" }, this.paneRow, this.#plot.box),
      element("footer", {}, this.text.pointed, this.text.binning),
    );
    this.card.dataset.name = name;
    if (type === "camera") this.#takeDrops();
  }

  show(detector) {
    this.#detector = detector;
    const { corner, pitch, pixels, layers } = detector;
    const [width, height] = pixels.map((count, axis) => count * pitch[axis]);
    Object.assign(this.#viewport, {
      whole: { left: corner[0], right: corner[0] + width, bottom: corner[1], top: corner[1] + height },
      stretches: Math.max(width / height, height / width) > SLENDER,
      mostZoom: Math.max(Math.max(...pixels) / FEWEST_PIXELS, 1),
    });
    if (this.#held?.unit !== detector.unit) this.#held = null;
    if (String(Object.keys(layers)) !== String(Object.keys(this.#panes))) this.#makePanes(Object.keys(layers));
    this.#describe();
    this.#changed();
  }

  #makePanes(names) {
    this.#panes = Object.fromEntries(names.map((name) => [name, new FramePane(() => this.#changed())]));
    for (const [name, { canvas }] of Object.entries(this.#panes)) {
      this.#viewport.listenTo(canvas, () => this.#changed(), (point) => this.#cutThrough(point));
      canvas.addEventListener("pointermove", (event) => this.#point(placeOf(event, canvas)));
      canvas.addEventListener("pointerleave", () => this.#point(null));
      Object.assign(canvas, { role: "img", ariaLabel: `${this.name}: ${name}` });
    }
    this.paneRow.replaceChildren(...Object.values(this.#panes).map(({ box }) => box));
    this.card.classList.toggle("compared", names.length > 1);
  }

  /** What the server should send, or null before the card has a size. */
  get view() {
    if (!this.#panes.model?.width) return null;
    const { visible: { left, right, bottom, top }, scale, zoom } = this.#viewport;
    const canvas = [right - left, top - bottom].map((length, axis) =>
      clamp(Math.floor(length * scale[axis] * devicePixelRatio + 0.01), 1, MOST_CANVAS_PIXELS)
    );
    const { along, through } = this.#cut;
    return { box: zoom > 1 ? [left, right, bottom, top] : null, canvas, cut: along, through: through ?? [0, 0] };
  }

  toggleLog() {
    this.#isLog = !this.#isLog;
    this.#draw();
  }

  toggleHold() {
    this.#held = this.#held ? null : { largest: this.#scale.high, unit: this.#detector.unit };
    this.#draw();
  }

  toggleCut(along) {
    this.#cut = { along: this.#cut.along === along ? null : along, through: this.#spot };
    this.#changed();
  }

  #cutThrough(point) {
    if (!this.#cut.along || !this.#isInView(point)) return;
    this.#cut.through = point;
    this.#changed();
  }

  zoomBy(factor) {
    this.#viewport.zoomBy(factor, this.#spot);
    this.#changed();
  }

  /** The point of most interest in view: that of the cut, or the beam's centre. */
  get #spot() {
    const points = [this.#cut.along && this.#cut.through, this.#detector.centroid];
    return points.find((point) => point && this.#isInView(point)) ?? this.#viewport.centre;
  }

  #isInView(point) {
    const [x, y] = point;
    const { left, right, bottom, top } = this.#viewport.visible;
    return left <= x && x < right && bottom <= y && y < top;
  }

  get #scale() {
    const { layers: { model, lab }, unit } = this.#detector;
    return Scale.ofLight(this.#held?.largest ?? Math.max(model.largest, lab?.largest ?? 0), this.#isLog, unit);
  }

  #changed() {
    this.#draw();
    this.owner.viewChanged();
  }

  #draw() {
    const [detector, viewport, { along }] = [this.#detector, this.#viewport, this.#cut];
    const pressed = { log: this.#isLog, hold: this.#held !== null, x: along === "x", y: along === "y" };
    for (const [name, isOn] of Object.entries(pressed)) setPressed(this.tools[name], isOn);
    this.tools.whole.disabled = viewport.zoom === 1;
    this.#plot.box.hidden = !along;
    if (!this.#panes.model?.width) return;

    viewport.area = this.#panes.model.area;
    const { layers, lab, rms } = detector;
    const titles = layers.lab ? { model: "model", lab: "lab", difference: `lab − model, RMS ${rounded(rms, 3)}` } : {};
    for (const [name, pane] of Object.entries(this.#panes)) {
      const scale = name === "difference" ? Scale.ofDifference(layers.difference.largest) : this.#scale;
      pane.draw({ detector, layer: layers[name], scale, viewport, title: titles[name] ?? "", cut: along && this.#cut });
    }
    if (along) this.#plot.draw(detector, this.#scale);
    setText(this.tools.lab, lab ? "Close lab" : "Lab frame…");
    this.tools.lab.title = lab ? lab.name : "Lay a lab's frame beside this one";
    this.#point(this.#pointer);
  }

  #describe() {
    const { power, centroid, exposure, spans: [columns, rows], hidden, lab } = this.#detector;
    setText(this.text.power, watts(power));
    const figures = [centroid && `centroid ${centroid.map((place) => fixed(1e6 * place, 1)).join(", ")} µm`];
    if (exposure && !lab?.fits) figures.push(`exposure ${pretty(exposure, "time", 3)}`);
    setText(this.text.figures, figures.filter(Boolean).join(" · "));

    const hides = hidden > HIDES_DETAIL;
    const binning = columns.step * rows.step > 1 ? `${columns.step} × ${rows.step} pixels averaged` : "every pixel";
    setText(this.text.binning, hides ? "There is finer detail: zoom in" : binning);
    this.text.binning.classList.toggle("hides", hides);
    const unfit = lab && !lab.fits ? ["it no longer has this camera's pixels."] : [];
    setText(this.notes, lab ? [...lab.notes, ...unfit].map((note) => `${lab.name}: ${note}`).join(" ") : "");
  }

  /** Say what is under the pointer, which is at a place on a pane or is null. */
  #point(place) {
    this.#pointer = place;
    const { corner, pitch, spans, layers, unit } = this.#detector;
    const point = place && this.#viewport.fromScreen(place);
    const bin = point?.map((at, axis) =>
      Math.floor(((at - corner[axis]) / pitch[axis] - spans[axis].start) / spans[axis].step)
    );
    if (!point || !this.#isInView(point) || bin.some((index, axis) => index < 0 || index >= spans[axis].bins)) {
      return setText(this.text.pointed, "");
    }
    const values = Object.entries(layers).map(([name, { bins }]) =>
      `${layers.lab ? name : ""} ${rounded(bins[bin[1] * spans[0].bins + bin[0]])}`
    );
    const [x, y] = point.map((at) => pretty(at, "length"));
    setText(this.text.pointed, `x ${x}, y ${y}: ${values.join(", ")} ${unit}`);
  }

  #takeDrops() {
    const hover = (isOver) => (event) => {
      event.preventDefault();
      this.card.classList.toggle("dropping", isOver);
      if (event.type === "drop") this.#open(event.dataTransfer.files[0]);
    };
    Object.assign(this.card, { ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) });
  }

  async #open(file) {
    if (!file) return;
    setText(this.problem, "");
    setText(this.problem, sentence(await upload(this.name, file)));
  }
}
