// The keyboard, and the list of keys that the help shows.

import { byId, element } from "./dom.js";
import { COARSE } from "./steps.js";

export function listenToKeys(knobs, detectors) {
  const click = (id) => () => byId(id).click();
  const turn = (sign) => (event) => knobs.active.nudge(sign * (event.shiftKey ? COARSE : 1));
  const free = () => byId("fit").hidden || knobs.setFree(knobs.active, !knobs.active.free.checked);
  const zoom = (factor) => () => detectors.active?.zoomBy(factor);
  const cut = (along) => () => detectors.active?.toggleCut(along);
  const undo = (event) => byId(event.shiftKey ? "redo" : "undo").click();

  /** How the help writes the keys, what they do, and the action of each. */
  const bindings = [
    ["← →", "Turn the knob by a fine step; with Shift, a coarse one", { arrowleft: turn(-1), arrowright: turn(1) }],
    ["↑ ↓", "Choose a knob", { arrowup: () => knobs.activateNext(-1), arrowdown: () => knobs.activateNext(1) }],
    [", .", "Choose a part", { ",": () => knobs.selectNext(-1), ".": () => knobs.selectNext(1) }],
    ["[ ]", "Smaller or larger steps", { "[": click("finer"), "]": click("coarser") }],
    ["Enter", "Type a value, with any unit", { enter: () => knobs.active.edit() }],
    ["+ − 0", "Zoom the frame in, out, or to the whole", { "+": zoom(2), "=": zoom(2), "-": zoom(0.5), 0: zoom(0) }],
    ["L", "Log scale", { l: () => detectors.active?.toggleLog() }],
    ["H", "Hold the colour bar", { h: () => detectors.active?.toggleHold() }],
    ["X Y", "Cut along x or y", { x: cut("x"), y: cut("y") }],
    ["N", "Noise", { n: click("noise") }],
    ["F", "Let a fit change the knob", { f: free }],
    ["Ctrl+Z", "Undo; with Shift, redo", { "ctrl+z": undo, "ctrl+y": click("redo") }],
    ["Ctrl+S", "Save", { "ctrl+s": click("save") }],
    ["?", "This list", { "?": click("help") }],
  ];
  byId("keys").append(...bindings.flatMap(([keys, does]) => [element("dt", {}, keys), element("dd", {}, does)]));
  const actions = new Map(bindings.flatMap(([, , some]) => Object.entries(some)));

  document.addEventListener("keydown", (event) => {
    // AltGr, which some keyboards need for a bracket, may come as Ctrl with Alt.
    const isCommand = (event.ctrlKey && !event.altKey) || event.metaKey;
    const key = (isCommand ? "ctrl+" : "") + event.key.toLowerCase();
    if (!knobs.active || !actions.has(key) || belongsToAnother(event, key)) return;
    event.preventDefault();
    actions.get(key)(event);
  });
}

function belongsToAnother({ target, defaultPrevented, altKey }, key) {
  if (defaultPrevented || document.querySelector("dialog[open], aside[inert]")) return true;
  if (key === "ctrl+s") return false;
  if (target.matches("select, input:not([type=checkbox])")) return true;
  return (key === "enter" && target.matches("button, summary")) || (altKey && key.startsWith("arrow"));
}
