// The page: each message from the server goes to the pieces that show it.

import { Connection } from "./connection.js";
import { Detectors } from "./detectors.js";
import { byId, setPressed, setText } from "./dom.js";
import { FitPanel } from "./fit_panel.js";
import { listenToKeys } from "./keys.js";
import { KnobPanel } from "./knob_panel.js";
import { Notices } from "./notices.js";
import { SaveDialog } from "./save_dialog.js";
import { showState } from "./state_panel.js";
import { TableView } from "./table_view.js";

let bench = null;
let unpainted = null;

const notices = new Notices();
const connection = new Connection({
  bench: showBench,
  reading: (reading) => {
    if (!unpainted) requestAnimationFrame(paint);
    unpainted = reading;
  },
  state: (state) => {
    showState(state);
    notices.take(state);
  },
  table: (drawing) => table.show(drawing),
  failure: (failure) => notices.take(failure),
  fit: (fit) => fitPanel.show(fit),
  file: (file) => notices.showFile(file),
  notice: ({ message }) => notices.say(message),
  unsaved: (problem) => saveDialog.complain(problem),
  saved: ({ message }) => {
    saveDialog.close();
    notices.say(message);
  },
  closed: (isTakenOver) => notices.showClosed(isTakenOver),
});
const fitPanel = new FitPanel(connection);
const knobs = new KnobPanel(connection, fitPanel);
const table = new TableView((name) => knobs.select(name));
const detectors = new Detectors(connection);
const saveDialog = new SaveDialog(connection);
listenToKeys(knobs, detectors);

for (const action of ["undo", "redo", "reset"]) byId(action).onclick = () => connection.send({ do: action });
byId("noise").onclick = () => connection.send({ do: "noise", on: !bench.noise });
byId("save").onclick = () => saveDialog.open(bench);
byId("help").onclick = () => byId("help-dialog").showModal();
byId("help-close").onclick = () => byId("help-dialog").close();
// A file that is dropped beside a camera's card would take the page's place.
for (const type of ["dragover", "drop"]) document.addEventListener(type, (event) => event.preventDefault());

function showBench(message) {
  bench = message;
  setText(byId("title"), bench.title);
  setText(document.querySelector("title"), `${bench.file} · wavesim live`);
  for (const [action, isPossible] of Object.entries(bench.can)) byId(action).disabled = !isPossible;
  setPressed(byId("noise"), bench.noise && bench.has_noise);
  byId("noise").disabled = !bench.has_noise;
  byId("noise").title = bench.has_noise ? "The detectors' noise (N)" : "No detector has a sensor, or counts photons";
  byId("state").hidden = !bench.has_analysis;
  table.select(bench.selected);
  knobs.show(bench);
  notices.take(bench);
  const isAtAKnob = bench.knobs.some(({ address }) => address === bench.refusal?.address);
  if (bench.refusal && !isAtAKnob) notices.say(bench.refusal.message);
}

/** Once for each refresh of the screen, with the newest reading. */
function paint() {
  const reading = unpainted;
  unpainted = null;
  detectors.show(reading);
  fitPanel.setShown(reading.detectors.some(({ layers }) => layers?.lab));
  notices.take(reading);
  // Tests and benchmarks wait for this.
  document.body.dataset.painted = reading.version;
}
