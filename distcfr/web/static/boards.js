// The table of a list of boards. Each board leads to its own solution, and a heading sorts by its column.

import { figure, percent, value } from "./formats.js";
import { element, show, withSuits } from "./page.js";
import { ask } from "./server.js";

const SUITS = { c: "♣", d: "♦", h: "♥", s: "♠" };
const TITLES = { exploitability_pot_percent: "exploitability, % of the pot" };
let order = { column: null, sign: 1 };

/** Shows the table, and returns whether some boards are still to be solved. */
export async function boards(signal) {
  const { rows } = await ask("boards", { signal });
  draw(rows);
  return rows.some((row) => row.iterations === undefined);
}

function draw(rows) {
  if (!rows.length) return show(element("p.note", {}, "This policy is not from a list of boards."));
  const columns = [...new Set(rows.flatMap(({ columns }) => columns))];
  const [listed, means] = [rows.filter((row) => row.board !== "mean"), rows.filter((row) => row.board === "mean")];
  const { column: key, sign } = order;
  const rank = (row) => sign * row[key] || (row[key] === 0 ? 0 : Number.MAX_VALUE);
  if (key === "board") listed.sort((one, other) => sign * one.board.localeCompare(other.board));
  else if (key) listed.sort((one, other) => rank(one) - rank(other));
  const heading = (column) => {
    const sortBy = () => {
      order = { column, sign: column === key ? -sign : -1 };
      draw(rows);
    };
    const button = element("button", { onclick: sortBy, "data-first": column === key && "" }, TITLES[column] ?? column);
    return element("th", { scope: "col", "aria-sort": column === key && (sign > 0 ? "ascending" : "descending") }, button);
  };
  const line = (row) =>
    element("tr", {}, element("th", { scope: "row" }, name(row)), columns.slice(1).map((c) => element("td", {}, cell(c, row[c]))));
  const table = element(
    "table",
    {},
    element("thead", {}, element("tr", {}, columns.map(heading))),
    element("tbody", {}, listed.map(line)),
    element("tfoot", {}, means.map(line)),
  );
  const note = "A value is the player's share of the pot, in chips. The mean counts each solved board by its weight.";
  show(element("div.heading", {}, element("h2", {}, "Boards")), element("div.boards", {}, table), element("p.note", {}, note));
}

function name({ board, iterations }) {
  if (board === "mean") return "Mean";
  const cards = withSuits(board.replace(/(.)([cdhs])/g, (_, rank, suit) => rank + SUITS[suit]));
  return iterations === undefined ? cards : element("a", { href: `/?board=${encodeURIComponent(board)}#explore/` }, cards);
}

function cell(column, number) {
  if (column.includes(":") || column.endsWith("equity")) return percent(number);
  return number === undefined || column.endsWith("value") ? value(number) : figure(number, 4);
}
