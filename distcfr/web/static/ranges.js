// A node with whole ranges: both players' totals, the actions, the grid, and the table of one hand.

import { amount, combinations, percent, value } from "./formats.js";
import { handGrid, handTable } from "./grid.js";
import { element, likelihood } from "./page.js";
import { ask, report } from "./server.js";

export function rangesView(place, { steps, links, cards, hand, keepHand, signal }) {
  const queryOf = (path) => `path=${encodeURIComponent(path.join("."))}`;
  const figures = { equities: {}, values: {} };
  const [totals, copied, details] = [element("div.totals"), element("div.copied"), element("section.combinations")];
  let shownCell = null;

  const copyButton = (title, player, path) =>
    element("button.copy", { "aria-label": `Copy the range: ${title}`, onclick: ({ target }) => copy(target, player, path) }, "Copy");

  async function copy(button, player, path) {
    const answer = await ask(`ranges/${player}?${queryOf(path)}`, { signal }).catch((error) => report("view", error));
    if (!answer) return;
    try {
      await navigator.clipboard.writeText(answer.text);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy"), 1500);
    } catch {
      // A browser gives a page from another machine no clipboard, so the person copies the text.
      copied.replaceChildren(element("textarea", { readonly: "", rows: 3, "aria-label": "The range, to copy" }, answer.text));
      copied.firstChild.select();
    }
  }

  function drawDetails(cell) {
    shownCell = cell;
    details.replaceChildren(...handTable(cell, place, figures));
  }

  const seatButtons = place.seats.map(({ name }, player) => copyButton(name, player, steps));
  function drawFigures() {
    const focused = totals.contains(document.activeElement) && document.activeElement;
    totals.replaceChildren(seatTable(place, figures, seatButtons), figuresNote(figures, () => load("values", "&slow")));
    if (focused) focused.focus();
    if (shownCell) drawDetails(shownCell);
  }

  /** Equities and values come after the rest, each as soon as the server has it. */
  async function load(kind, options = "") {
    figures[kind] = { isPending: true };
    drawFigures();
    const request = ask(`${kind}?${queryOf(steps)}${options}`, { signal, patience: null });
    const answer = await request.catch((error) => ({ policy: place.policy, note: `No ${kind}. ${error.message}` }));
    if (answer.policy.id !== place.policy.id) return; // The newer policy is about to be shown.
    figures[kind] = answer;
    drawFigures();
  }

  load("equities");
  load("values");
  if (!place.range) return element("div.single.side", {}, totals, copied, cards);

  const choices = place.choices.map((choice, n) =>
    element("div.choice", {}, likelihood("a", links[n], choice), copyButton(choice.name, place.player, [...steps, choice.step])),
  );
  function choose(cell, isByPointer) {
    keepHand(cell);
    const isBelowTheGrid = details.offsetTop > grid.offsetTop + grid.offsetHeight;
    if (isByPointer && isBelowTheGrid) details.scrollIntoView({ block: "nearest" });
  }
  const grid = handGrid(place, hand, { preview: drawDetails, choose });
  return element("div.columns.ranges", {}, grid, element("div.side", {}, totals, element("div.choices", {}, choices), copied, details));
}

function seatTable({ seats, player }, { equities, values }, buttons) {
  const hasStacks = seats[0].stack !== null;
  const titles = ["Player", hasStacks && "Stack", "Combos", "Equity", "Value"].filter(Boolean);
  const total = (figures, format, seat) => (figures.isPending ? "…" : format(figures.totals?.[seat]));
  const rows = seats.map((seat, n) =>
    element(
      "tr",
      { "aria-current": n === player && "true" },
      element("th", { scope: "row" }, seat.name),
      hasStacks && element("td.stack", {}, amount(seat.stack)),
      element("td.count", {}, combinations(seat.combinations)),
      element("td.equity", {}, total(equities, percent, n)),
      element("td.value", {}, total(values, value, n)),
      element("td", {}, buttons[n]),
    ),
  );
  const header = element("tr", {}, titles.map((title) => element("th", { scope: "col" }, title)), element("td"));
  return element("table.seats", {}, element("thead", {}, header), element("tbody", {}, rows));
}

function figuresNote({ equities, values }, computeValues) {
  const sentences = [
    values.isPending ? "Computing the values…" : values.note,
    equities.note,
    equities.is_sampled && "Equities are estimated from a sample of boards.",
    values.is_slow && "The values here can take minutes. ",
  ];
  const button = values.is_slow && element("button.quiet", { onclick: computeValues }, "Compute the values");
  return element("p.note", {}, sentences.filter(Boolean).join(" "), button);
}
