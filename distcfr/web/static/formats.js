// How numbers and actions look, everywhere on the page. As in the names of moves, digits are not grouped.

function format(options) {
  const writer = new Intl.NumberFormat("en", { useGrouping: false, signDisplay: "negative", ...options });
  return (number) => (number == null ? "–" : writer.format(number));
}
const decimals = (count) => ({ minimumFractionDigits: count, maximumFractionDigits: count });

/** An exact amount, such as a pot or a stack. */
export const amount = format({ maximumFractionDigits: 6 });
export const signedAmount = format({ maximumFractionDigits: 6, signDisplay: "exceptZero" });

/** An expected amount. */
export const value = format(decimals(2));

export const percent = format({ style: "percent", ...decimals(1) });

/** A reach or a number of combinations is written as 0 only if it is 0. */
export const reachPercent = (share) => (share > 0 && share < 5e-4 ? "<0.1%" : percent(share));
export const combinations = (count) => (count > 0 && count < 0.05 ? "<0.1" : count.toFixed(1));

/** A measured figure of any size, to so many significant digits. */
export function figure(number, digits = 3) {
  const rounded = Number(number.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
}

// Blue, sand, orange to rose, and purple differ in lightness too, and none has to be told red from green.
const COLOURS = { fold: "#86b3e0", call: "#f2e6b1", raise: "#f8a659", "all-in": "#ae7ccf" };
const [QUARTER_POT, THREE_POTS] = ["#fdc26b", "#d9486b"];

/** The colour of an action. Its tone is its kind, or the size of a bet as a share of the pot. */
export function colour(tone) {
  if (typeof tone !== "number") return COLOURS[tone];
  const size = Math.min(Math.max(Math.log(4 * tone) / Math.log(12), 0), 1);
  return `color-mix(in oklab, ${THREE_POTS} ${Math.round(100 * size)}%, ${QUARTER_POT})`;
}
