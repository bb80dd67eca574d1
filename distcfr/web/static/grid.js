// A range as a grid of ranks. A cell is coloured by action, and filled as high as its reach.

import { amount, element, percent, withSuits } from "./page.js";

// Blue, sand, and orange to purple differ in lightness too, and none has to be told red from green.
const FOLD = "#86b3e0";
const CALL = "#f2e6b1";
const [SMALLEST_RAISE, LARGEST_RAISE] = ["#f8a659", "#ae6cc4"];

let chosenCell = 0; // It outlasts a click, so that one hand can be followed through the game.

/** For each action. Its tone is 0 for a fold, 1 for a call, and 2 for a raise. */
export function colours(tones) {
  const first = tones.indexOf(2);
  return tones.map((tone, n) => {
    const size = (100 * (n - first)) / Math.max(tones.length - first - 1, 1);
    return [FOLD, CALL][tone] ?? `color-mix(in oklab, ${LARGEST_RAISE} ${size}%, ${SMALLEST_RAISE})`;
  });
}

export function rangeView(range, choices) {
  const side = range.ranks.length;
  const tones = colours(range.tones);
  const handsIn = Array.from({ length: side * side }, () => []);
  range.cells.forEach((cell, hand) => handsIn[cell].push(hand));
  const combinations = element("section.combinations", { "aria-live": "polite" });
  let values = {};

  const nameOf = (cell) => {
    const [row, column] = [Math.floor(cell / side), cell % side];
    const kind = row < column ? "s" : row > column ? "o" : "";
    return range.ranks[Math.min(row, column)] + range.ranks[Math.max(row, column)] + kind;
  };

  function choose(cell) {
    cells[chosenCell]?.setAttribute("tabindex", -1);
    chosenCell = cell;
    cells[cell].setAttribute("tabindex", 0);
    combinations.replaceChildren(table(nameOf(cell), handsIn[cell], range, choices, tones, values));
  }

  function moveByKey(event) {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -side, ArrowDown: side }[event.key];
    if (!step) return;
    event.preventDefault();
    cells[chosenCell + step]?.focus();
  }

  const cells = handsIn.map((hands, cell) => {
    const reach = sum(hands.map((hand) => range.reach[hand]));
    const shares = tones.map((_, n) => sum(hands.map((h) => range.reach[h] * range.strategy[h][n])) / reach || 0);
    const said = reach ? choices.map(({ name }, n) => `${name} ${percent(shares[n])}`).join(", ") : "not in the range";
    const pick = () => choose(cell);
    const listeners = { onmouseenter: pick, onfocus: pick, onclick: pick };
    const fill = bar(shares, tones);
    fill.style.height = percent(reach && reach / hands.length);
    const attributes = { tabindex: -1, "aria-label": `${nameOf(cell)}: ${said}`, ...listeners };
    return element(reach ? "button.cell" : "button.cell.empty", attributes, fill, element("span", {}, nameOf(cell)));
  });
  choose(handsIn[chosenCell]?.length ? chosenCell : Math.max(handsIn.findIndex((hands) => hands.length), 0));

  const style = { gridTemplateColumns: `repeat(${side}, minmax(0, 1fr))` };
  return {
    grid: element("div.grid", { role: "group", "aria-label": "Hands. Arrow keys move among them.", style, onkeydown: moveByKey }, cells),
    total: element("p.note", {}, `${amount(sum(range.reach))} of ${amount(range.hands.length)} combinations come here.`),
    combinations,
    addValues(known) {
      values = known;
      if (combinations.isConnected) choose(chosenCell);
    },
  };
}

function table(name, hands, range, choices, tones, values) {
  if (!hands.length) return element("p.note", {}, `${name} is not in this range.`);
  const hasValues = Object.keys(values).length > 0;
  const titles = choices.map((choice, n) =>
    element("th", { scope: "col", style: { boxShadow: `inset 0 -4px ${tones[n]}` } }, choice.name.replace(/.* all-in$/, "all-in")),
  );
  const rows = hands.toReversed().map((hand) => {
    const value = values[range.hands[hand]];
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, withSuits(range.hands[hand])),
      element("td.reach", {}, percent(range.reach[hand])),
      range.strategy[hand].map((share) => element(share < 5e-4 ? "td.share.none" : "td.share", {}, percent(share))),
      hasValues && element("td.value", {}, value === undefined ? "–" : amount(value)),
    );
  });
  const header = element("tr", {}, element("th", {}, name), element("th", {}, "Reach"), titles, hasValues && element("th", {}, "Value"));
  return element("table", {}, element("thead", {}, header), element("tbody", {}, rows));
}

function bar(shares, tones) {
  const parts = shares.map((share, n) => element("i", { style: { width: `${100 * share}%`, background: tones[n] } }));
  return element("span.bar", {}, parts.toReversed());
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
