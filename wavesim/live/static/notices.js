// What the page says in words: whether it is up to date, what went wrong, and the run's warnings.

import { byId, element, sentence, setText } from "./dom.js";

/** In ms. A run that ends sooner is not announced, so that the status does not flicker. */
const SLOW = 400;
const NOTICE_STAYS = 5000;

/** The server numbers each setting of the knobs. Each kind of message says which one it is about. */
export class Notices {
  #latest = { bench: null, reading: null, failure: null, state: null };
  #timers = {};
  #warnings = "";

  take(message) {
    this.#latest[message.is] = message;
    const { bench, reading, failure, state } = this.#latest;
    if (!bench) return;
    const isCurrent = (one) => one?.version >= bench.version;
    const hasFailed = isCurrent(failure);
    const isBusy = !hasFailed && !isCurrent(reading);
    const isStateBehind = bench.has_analysis && !isCurrent(state);
    document.body.dataset.wanted = bench.version;
    byId("state-body").classList.toggle("faded", isStateBehind);

    if (!isBusy) {
      const kept = reading ? " This is the last good frame: undo, or turn back." : "";
      showLine("failure", hasFailed ? failure.message + kept : "");
    }
    this.#showBusy(isBusy, message.is === "reading");
    if (hasFailed) byId("detectors").classList.add("faded");
    const source = state?.noise ? "from noisy readings" : "without noise";
    setText(byId("state-note"), isStateBehind ? (hasFailed ? "out of date" : "catching up…") : source);
    // The analysis's warnings stay with the state that is shown, until the next one comes.
    this.#showWarnings([...reading?.warnings ?? [], ...(bench.has_analysis && state?.warnings) || []]);
  }

  /** Frames that keep coming while a knob turns are not out of date, though each is a little behind. */
  #showBusy(isBusy, hasNewFrame = false) {
    const show = (isSlow) => {
      setText(byId("status"), isSlow ? "Computing…" : "");
      byId("detectors").classList.toggle("faded", isSlow);
    };
    if (!isBusy || hasNewFrame) {
      clearTimeout(this.#timers.busy);
      this.#timers.busy = null;
      show(false);
    }
    if (isBusy) this.#timers.busy ??= setTimeout(show, SLOW, true);
  }

  #showWarnings(all) {
    const warnings = [...new Set(all)];
    if (String(warnings) === this.#warnings) return;
    this.#warnings = String(warnings);
    byId("warnings").replaceChildren(...warnings.map((warning) => element("li", {}, sentence(warning))));
  }

  /** A line that goes away by itself. */
  say(text) {
    showLine("notice", text);
    clearTimeout(this.#timers.notice);
    this.#timers.notice = setTimeout(showLine, NOTICE_STAYS, "notice", "");
  }

  showFile({ message }) {
    showLine("file-problem", message ? `${message} The page keeps the scene as it last loaded.` : "");
  }

  showClosed(isTakenOver) {
    const text = isTakenOver
      ? "This bench is now open in another tab. Reload this page to take it back."
      : "wavesim live has stopped. Start it again, and open the address that it prints.";
    showLine("closed", text);
    this.#showBusy(false);
    for (const id of ["detectors", "state-body"]) byId(id).classList.add("faded");
    for (const region of document.querySelectorAll("aside, nav")) region.setAttribute("inert", "");
  }
}

function showLine(id, text) {
  setText(byId(id), sentence(text));
  byId(id).hidden = !text;
}
