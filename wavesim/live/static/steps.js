// The unit and the fine step that a knob starts with.

import { unitFor, UNITS } from "./units.js";

/** A coarse step is so many fine ones. */
export const COARSE = 10;

const DEGREE = UNITS.angle.deg;
/** For a field that is zero or not given, and so has no size to go by. */
const OF_NOTHING = {
  length: { unit: "mm", step: 1e-4 },
  power: { unit: "mW", step: 1e-5 },
  irradiance: { unit: "W/m²", step: 1e-6 },
  time: { unit: "ms", step: 1e-4 },
  frequency: { unit: "MHz", step: 1e6 },
  number: { unit: "", step: 0.01 },
};

/** Gives { unit, step }, with the step in SI units. */
export function firstSteps({ address, kind, dimension, value }) {
  const field = address.slice(address.indexOf("."));
  const size = Math.abs(value ?? 0);
  if (kind === "whole") return { unit: "", step: 1 };
  if (dimension === "angle") {
    if (field.startsWith(".zernike.")) return { unit: "waves", step: UNITS.angle.waves / 100 };
    // A good mirror mount resolves about 10 µrad, and a rotation mount is marked in degrees.
    if (!/\.(tilt\.\w+|wedge|divergence)$/.test(field)) return { unit: "deg", step: DEGREE };
    return size < DEGREE ? { unit: "mrad", step: 1e-5 } : { unit: "deg", step: DEGREE / 10 };
  }
  // A micrometer screw is marked every 10 µm.
  if (field.startsWith(".shift.")) return { unit: size < 1e-3 ? "µm" : "mm", step: 1e-5 };
  if (field.startsWith(".at.")) return { unit: "mm", step: 1e-4 };
  if (size === 0) {
    const isOptical = dimension === "length" && /zernike\.|wavelength|linewidth|spectrum|figure|_path|cut_/.test(field);
    return isOptical ? { unit: "nm", step: 1e-9 } : { ...OF_NOTHING[dimension] };
  }
  const unit = unitFor(size, dimension);
  return { unit: unit === "m" ? "mm" : unit, step: 10 ** (Math.floor(Math.log10(size) + 1e-9) - 2) };
}
