// The state of a game as a picture: a card table, or a board of cells.

import { amount } from "./formats.js";
import { element, moveByArrow, withSuits } from "./page.js";

/** A card table with the first of the two `names` at the bottom. `acting` is the seat to point out. */
export function cardTable({ hands, board, stakes, behind }, names, acting) {
  const card = (name) =>
    name ? element("span.card", {}, withSuits(name)) : element("span.card.down", { role: "img", "aria-label": "Face down" });
  const cards = (row) => element("div.cards", {}, row.map(card));
  const seat = (n) => {
    const chips = ` · ${amount(stakes[n])} in` + (behind ? ` · ${amount(behind[n])} behind` : "");
    const words = element("p", {}, element("b", {}, names[n]), chips);
    return element("div.seat", { "aria-label": names[n], "aria-current": n === acting && "true" }, cards(hands[n]), words);
  };
  const middle = element("div.middle", {}, cards(board), element("p.pot", {}, `Pot ${amount(stakes[0] + stakes[1])}`));
  return element("div.felt", {}, seat(1), middle, seat(0));
}

/** A board. `moveOn(cell)` gives the link or button that plays on a cell, if that is legal. */
export function cellBoard({ columns, has_hexagons: hasHexagons, marks, refused, caption }, moveOn) {
  const squares = marks.map((mark, cell) => {
    const [row, column] = [Math.floor(cell / columns), cell % columns];
    const isRefused = refused.includes(cell);
    const square = moveOn(cell) ?? element("span", { role: "img" }, mark, isRefused && element("small", {}, "taken"));
    square.classList.add("square");
    square.dataset.mark = mark;
    square.ariaLabel = [`Row ${row + 1}, column ${column + 1}`, mark, isRefused && "taken"].filter(Boolean).join(", ");
    // Each cell is two tracks wide, so that a row of hexagons can begin half a cell further right.
    square.style.gridArea = `${row + 1} / ${2 * column + 1 + (hasHexagons ? row : 0)} / span 1 / span 2`;
    return square;
  });
  const tracks = 2 * columns + (hasHexagons ? marks.length / columns - 1 : 0);
  const attributes = { role: "group", "aria-label": "Board", style: { "--tracks": tracks }, onkeydown: moveByArrow };
  return element("div.side", {}, element(hasHexagons ? "div.board.hex" : "div.board", attributes, squares), element("p.note", {}, caption));
}
