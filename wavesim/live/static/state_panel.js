// The reconstructed state: its fidelity to the prepared one, its purity, and its density matrix.

import { Scale } from "./colours.js";
import { byId, element, sentence } from "./dom.js";
import { fixed } from "./units.js";

/** The largest dimensions whose cells have room for their numbers, and for the names of the basis states. */
const [MOST_WITH_NUMBERS, MOST_WITH_NAMES] = [4, 8];

export function showState(state) {
  if (state.message) {
    return byId("state-body").replaceChildren(element("p", { className: "problem" }, sentence(state.message)));
  }
  const figure = (name, value) =>
    element("div", {}, element("span", { className: "quiet" }, name), element("b", { id: name }, score(value)));
  const scale = Scale.ofDifference(Math.max(...state.rho.flat(2).map(Math.abs)));
  byId("state-body").replaceChildren(
    element("div", { className: "figures" }, figure("fidelity", state.fidelity), figure("purity", state.purity)),
    element("div", { className: "matrices" }, matrix(state, 0, scale), matrix(state, 1, scale)),
  );
}

const score = (value) => (value === null ? "–" : value.toFixed(5));

/** `part` is 0 for the real one, and 1 for the imaginary. */
function matrix({ rho, prepared, basis }, part, scale) {
  const grid = element("div", { className: "matrix" });
  grid.style.gridTemplateColumns = `repeat(${rho.length}, 1fr)`;
  rho.forEach((entries, row) =>
    entries.forEach((entry, column) => {
      const [value, truth] = [entry[part] ?? 0, prepared[row][column][part]];
      const title = `⟨${basis[row]}|ρ|${basis[column]}⟩: ${fixed(value, 4)}, prepared ${fixed(truth, 4)}`;
      const cell = element(
        "span",
        { title },
        rho.length <= MOST_WITH_NUMBERS ? fixed(value, rho.length > 2 ? 2 : 3) : "",
      );
      cell.style.background = scale.css(value);
      cell.style.color = Math.abs(value) > 0.55 * scale.high ? "white" : "black";
      grid.append(cell);
    })
  );
  const names = part === 0 && rho.length <= MOST_WITH_NAMES ? ` (${basis.join(" ")})` : "";
  return element("div", {}, element("h3", { className: "quiet" }, `${["Re", "Im"][part]} ρ${names}`), grid);
}
