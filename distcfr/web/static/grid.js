// A range as a grid of ranks, and the table of one cell's combinations.

import { colour, percent, reachPercent, value } from "./formats.js";
import { element, moveByArrow, withSuits } from "./page.js";

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/**
 * A cell is coloured by action. It is full if each combination that the board leaves it is as likely
 * as the node's likeliest hand. `preview` is told which cell to describe, and `choose` which to keep.
 */
export function handGrid({ range, choices }, wanted, { preview, choose }) {
  const ranks = [...range.ranks];
  const names = ranks.flatMap((one, row) =>
    ranks.map((other, column) => (row < column ? `${one}${other}s` : row > column ? `${other}${one}o` : one + other)),
  );
  const handsIn = Map.groupBy(range.hands.keys(), (hand) => range.hands[hand][1]);
  const likeliest = Math.max(...range.reach, 0);
  const reachOf = (name) => sum((handsIn.get(name) ?? []).map((hand) => range.reach[hand]));
  let chosen = names.includes(wanted) ? wanted : (names.find(reachOf) ?? range.hands[0]?.[1] ?? names[0]);

  function mark(name) {
    chosen = name;
    cells.forEach((cell, n) => Object.assign(cell, { tabIndex: names[n] === name ? 0 : -1, ariaPressed: names[n] === name }));
    preview(name);
  }

  function pick(name, isByPointer) {
    mark(name);
    choose(name, isByPointer);
  }

  const cells = names.map((name) => {
    const reach = reachOf(name);
    const listeners = {
      onpointerenter: ({ pointerType }) => pointerType === "mouse" && preview(name),
      onclick: () => pick(name, true),
    };
    if (!reach) {
      const why = handsIn.has(name) ? "does not come here" : absence(name, range);
      return element("button.cell.empty", { "aria-label": `${name}: ${why}`, ...listeners }, element("span", {}, name));
    }
    const shares = choices.map((_, n) => sum(handsIn.get(name).map((hand) => range.reach[hand] * range.strategy[hand][n])) / reach);
    const parts = choices.map(({ tone }, n) => element("i", { style: { width: `${100 * shares[n]}%`, background: colour(tone) } }));
    const bar = element("span.bar", { style: { height: `${(100 * reach) / (range.sizes[name] * likeliest)}%` } }, parts.reverse());
    const said = choices.map((choice, n) => `${choice.name} ${percent(shares[n])}`).join(", ");
    return element("button.cell", { "aria-label": `${name}: ${said}`, ...listeners }, bar, element("span", {}, name));
  });
  mark(chosen);

  const attributes = {
    role: "group",
    "aria-label": "Hands. Arrow keys move among them.",
    style: { "grid-template-columns": `repeat(${ranks.length}, minmax(0, 1fr))` },
    onpointerleave: () => preview(chosen),
    onkeydown(event) {
      const cell = moveByArrow(event);
      if (cell) pick(names[cells.indexOf(cell)], false);
    },
  };
  const scale = likeliest > 0 && element("p.note.scale", {}, `In a full cell, every combination has a reach of ${reachPercent(likeliest)}.`);
  return element("div", {}, element("div.grid", attributes, cells), scale);
}

/** Why a cell has no combination at all. */
const absence = (name, range) => (range.blocked.some(([, cell]) => cell === name) ? "blocked by the board" : "not in this range");

export function handTable(name, { range, choices }, { equities, values }) {
  const hands = [...range.hands.keys()].filter((hand) => range.hands[hand][1] === name);
  if (!hands.length) return [element("p.note", {}, `${name} is ${absence(name, range)}.`)];
  const title = (text, style = {}) => element("th", { scope: "col", style }, text);
  const titles = choices.map(({ name, tone }) => title(tone === "all-in" ? tone : name, { "box-shadow": `inset 0 -4px ${colour(tone)}` }));
  const rows = hands.map((hand) =>
    element(
      range.reach[hand] ? "tr" : "tr.absent",
      {},
      element("th", { scope: "row" }, withSuits(range.hands[hand][0])),
      element("td.reach", {}, reachPercent(range.reach[hand])),
      element("td.equity", {}, percent(equities.hands?.[hand])),
      element("td.value", {}, value(values.hands?.[hand])),
      range.strategy[hand].map((share, n) => actionCell(share, values.actions?.[hand], n)),
    ),
  );
  const header = element("tr", {}, [name, "Reach", "Equity", "Value"].map((text) => title(text)), titles);
  const blocked = range.blocked.filter(([, cell]) => cell === name).map(([hand]) => hand);
  const notes = [
    values.actions && "Under each action's probability is its value, and the best is bold. ",
    blocked.length > 0 && withSuits(`The board blocks ${blocked.join(", ")}.`),
  ];
  return [element("table", {}, element("thead", {}, header), element("tbody", {}, rows)), element("p.note", {}, notes)];
}

/** The probability of a hand's action `n`, over its value if `worths` has those of all its actions. */
function actionCell(share, worths, n) {
  const isBest = worths?.[n] != null && value(worths[n]) === value(Math.max(...worths));
  return element(
    "td.action",
    {},
    element(share < 5e-4 ? "span.share.none" : "span.share", {}, percent(share)),
    worths && element(isBest ? "span.worth.best" : "span.worth", {}, value(worths[n])),
  );
}
