// Numbers for reading. The server reads whatever is typed, and knows many more units than these.

/** The size of each in SI units, from small to large. */
export const UNITS = {
  length: { nm: 1e-9, µm: 1e-6, mm: 1e-3, m: 1 },
  angle: { nrad: 1e-9, µrad: 1e-6, mrad: 1e-3, deg: Math.PI / 180, rad: 1, waves: 2 * Math.PI },
  power: { fW: 1e-15, pW: 1e-12, nW: 1e-9, µW: 1e-6, mW: 1e-3, W: 1 },
  irradiance: { "W/m²": 1 },
  time: { ns: 1e-9, µs: 1e-6, ms: 1e-3, s: 1 },
  frequency: { Hz: 1, kHz: 1e3, MHz: 1e6, GHz: 1e9, THz: 1e12 },
  number: { "": 1 },
};

/** The largest unit in which a size is at least 1. */
export function unitFor(size, dimension) {
  const names = Object.keys(UNITS[dimension]);
  return names.findLast((name) => Math.abs(size) >= 0.9999 * UNITS[dimension][name]) ?? names[0];
}

/** With at most so many significant digits. */
export function rounded(number, digits = 4) {
  const value = Number(number.toPrecision(digits));
  const isExtreme = value !== 0 && (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e7);
  return isExtreme ? value.toExponential().replace("e+", "e") : String(value);
}

/** Such as "632.8 nm". */
export function pretty(value, dimension, digits = 4, unit = unitFor(value || 1, dimension)) {
  return `${rounded(value / UNITS[dimension][unit], digits)} ${unit}`.trim();
}

/** A power that changes as one watches: its trailing zeros stay, so that the digits hold still. */
export function watts(power) {
  const unit = unitFor(power, "power");
  return power < 1e-18 ? pretty(power, "power", 2, "W") : `${(power / UNITS.power[unit]).toPrecision(4)} ${unit}`;
}

/** To so many decimals, and never as −0. */
export function fixed(number, decimals) {
  return (Number(number.toFixed(decimals)) + 0).toFixed(decimals);
}

/** About `count` round numbers from `low` to `high`. */
export function ticks(low, high, count) {
  if (!(high > low)) return [];
  const rough = (high - low) / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => 1.4 * factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}
