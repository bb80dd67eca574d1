// The walk through the game. Every step is a link, so the address holds the position.

import { colours, rangeView } from "./grid.js";
import { ask, element, likelihood, show, withSuits } from "./page.js";

const addressOf = (steps) => `#explore/${steps.join(".")}`;

export async function explore(path, isWanted) {
  const query = `path=${encodeURIComponent(path)}`;
  const place = await ask(`place?${query}`);
  if (!isWanted()) return;
  const steps = path ? path.split(".") : [];
  const range = place.range && rangeView(place.range, place.choices);
  const heading = element(
    "div.heading",
    {},
    element("h2", {}, place.heading),
    place.table && element("p.table", {}, withSuits(place.table)),
  );
  const side = element(
    "div.side",
    {},
    place.text && element("pre.state", { "aria-label": "Information state" }, place.text),
    place.kind === "cards" ? deck(place.choices, steps) : choices(place, steps),
    range?.total,
    range?.combinations,
  );
  show(trail(place.trail, steps), heading, element(range ? "div.columns" : "div.single", {}, range?.grid, side));
  if (range) ask(`values?${query}`).then(range.addValues, () => {});
}

function trail(names, steps) {
  const links = ["Start", ...names].map((name, length) => {
    const attributes = { href: addressOf(steps.slice(0, length)), "aria-current": length === names.length && "step" };
    return element("li", {}, element("a", attributes, withSuits(name)));
  });
  return element("nav.trail", { "aria-label": "Moves so far" }, element("ol", {}, links));
}

function choices(place, steps) {
  const tones = place.range ? colours(place.range.tones) : [];
  const links = (place.choices ?? []).map((choice, n) => {
    const attributes = { href: addressOf([...steps, choice.step]), "data-first": n === 0 && "" };
    return likelihood("a", attributes, choice, tones[n]);
  });
  const rest = place.left_out > 0 && element("p.note", {}, `${place.left_out} less likely ones are not listed.`);
  return element("div.choices", {}, links, rest);
}

function deck(cards, steps) {
  const ranks = [...new Set(cards.map((card) => card.step[0]))].reverse();
  const links = cards.toReversed().map(({ step, name }, n) => {
    const style = { "--rank": ranks.indexOf(step[0]) + 1, "--suit": "shdc".indexOf(step[1]) + 1 };
    const link = element("a.card", { href: addressOf([...steps, step]), "data-first": n === 0 && "" }, withSuits(name));
    for (const [key, value] of Object.entries(style)) link.style.setProperty(key, value);
    return link;
  });
  return element("div.deck", {}, links);
}
