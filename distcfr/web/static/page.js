// What the views share. Text from a game is only ever added as text, and never as markup.

import { colour, percent } from "./formats.js";

/** An element with these attributes. Those named "on…" are listeners. */
export function element(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const made = name.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", name.slice(4))
    : document.createElement(name);
  made.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) made.addEventListener(key.slice(2), value);
    else if (key === "style") for (const property of Object.entries(value)) made.style.setProperty(...property);
    else if (value !== undefined && value !== false) made.setAttribute(key, value);
  }
  made.append(...children.flat(Infinity).filter(Boolean));
  return made;
}

/** Replaces the view. A person who was using the keyboard in it goes on from its first choice. */
export function show(...parts) {
  const main = document.querySelector("main");
  const hadFocus = main.contains(document.activeElement);
  main.replaceChildren(...parts.filter(Boolean));
  if (hadFocus) (main.querySelector("[data-first]") ?? main.querySelector("a, button"))?.focus({ preventScroll: true });
}

/** Writes in the header which policy the view shows. */
export function showLabel({ game, algorithm, iteration }) {
  Object.assign(document.getElementById("game"), { textContent: game, title: game });
  const parts = [algorithm, iteration && `policy of iteration ${iteration}`].filter(Boolean);
  document.getElementById("made-by").textContent = parts.map((part) => ` · ${part}`).join("");
}

/** Text in which each card has its suit's colour. The symbols tell them apart without that. */
export function withSuits(text) {
  const suits = { "♣": "clubs", "♦": "diamonds", "♥": "hearts", "♠": "spades" };
  return text
    .split(/([2-9TJQKA][♣♦♥♠])/)
    .map((part, n) => (n % 2 ? element(`span.${suits[part[1]]}`, {}, part) : part));
}

/** A name with its probability, over a bar of that length. */
export function likelihood(tag, attributes, { name, probability, tone }) {
  return element(
    `${tag}.likelihood`,
    { style: { "--tone": colour(tone) ?? "" }, ...attributes },
    element("span.fill", { style: { width: `${100 * probability}%` } }),
    tone && element("span.swatch"),
    element("span.name", {}, withSuits(name)),
    element("span.share", {}, percent(probability)),
  );
}

/** Splits a list of moves into pairs of a round's name and its moves. */
export const byRound = (moves) => [...Map.groupBy(moves, (move) => move.round)];

/** Moves the focus to the nearest link or button of this group in an arrow's direction, and returns it. */
export function moveByArrow(event) {
  const [right, down] = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key] ?? [];
  // With a modifier, an arrow is the browser's: Alt+Left goes back.
  if (right === undefined || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return null;
  event.preventDefault();
  const from = event.target.getBoundingClientRect();
  const distance = (item) => {
    const to = item.getBoundingClientRect();
    const [x, y] = [to.x - from.x, to.y - from.y];
    const [along, across] = [x * right + y * down, Math.abs(x * down + y * right)];
    return along > 1 ? along + 100 * across : Infinity;
  };
  const items = [event.target, ...event.currentTarget.querySelectorAll("a, button")];
  const nearest = items.reduce((best, item) => (distance(item) < distance(best) ? item : best));
  nearest.focus();
  return nearest;
}
