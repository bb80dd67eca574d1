// The walk through the game. Every step is a link, so the address holds the position and the chosen hand.

import { amount, percent } from "./formats.js";
import { byRound, element, likelihood, moveByArrow, show, showLabel, withSuits } from "./page.js";
import { cardTable, cellBoard } from "./pictures.js";
import { rangesView } from "./ranges.js";
import { ask } from "./server.js";

/** Reads an address such as #explore/1.2.Jh?hand=AKs. */
function position() {
  const [, path = "", hand] = location.hash.match(/^#explore\/?([^?]*)(?:\?hand=(\w+))?/) ?? [];
  return { path, hand };
}

const addressOf = (path, hand) => `#explore/${path}${hand ? `?hand=${hand}` : ""}`;
const linkTo = (steps) => ({ href: addressOf(steps.join("."), position().hand), "data-path": steps.join(".") });

/** Puts a hand in the address and in every link, so that it stays chosen through the game. */
function keepHand(hand) {
  history.replaceState(null, "", addressOf(position().path, hand));
  document.getElementById("to-explore").hash = location.hash;
  for (const link of document.querySelectorAll("a[data-path]")) link.hash = addressOf(link.dataset.path, hand);
}

/** Shows the position in the address, and returns the label of the policy that it shows. */
export async function explore(signal) {
  // If the position does not exist, the link in the header leads back to the start.
  document.getElementById("to-explore").hash = addressOf("");
  const place = await ask(`place?path=${encodeURIComponent(position().path)}`, { signal });
  const { path, hand } = position();
  const steps = path ? path.split(".") : [];
  const links = (place.choices ?? []).map((choice, n) => ({ ...linkTo([...steps, choice.step]), "data-first": n === 0 && "" }));
  const heading = element(
    "div.heading",
    {},
    element("h2", {}, place.heading ?? result(place.winnings)),
    place.board?.length > 0 && element("p.dealt", {}, "Board ", withSuits(place.board.join(" "))),
    place.seats && element("p.pot", {}, `Pot ${amount(place.pot)}`),
  );
  const cards = place.kind === "cards" && deck(place.choices, links);
  const body = place.seats ? rangesView(place, { steps, links, cards, hand, keepHand, signal }) : stateView(place, links);
  showLabel(place.policy);
  show(trail(place.trail, steps), heading, place.note && element("p.notice", {}, withSuits(place.note)), locks(place.locks), body);
  document.getElementById("to-explore").hash = addressOf(path, hand);
  return place.policy;
}

/** The locks that hold at this node stand first, and the others are folded away. */
function locks(all = []) {
  const [here, others] = [true, false].map((wanted) => all.filter((lock) => lock.is_here === wanted));
  const summary = element("summary", {}, `${others.length} lock(s) elsewhere, which this solution also plays against`);
  const elsewhere = others.length > 0 && element("details.note", {}, summary, others.map(({ text }) => element("p", {}, text)));
  return all.length > 0 && element("div.locks", {}, here.map(({ text }) => element("p.notice", {}, `Locked. ${text}`)), elsewhere);
}

function result(winnings) {
  const winner = winnings[0] > winnings[1] ? 0 : 1;
  if (winnings[0] === winnings[1]) return "A draw";
  return `Player ${winner} wins ${amount(winnings[winner])}, and player ${1 - winner} loses ${amount(-winnings[1 - winner])}`;
}

function trail(moves, steps) {
  const link = ({ name, length }) => {
    const attributes = { ...linkTo(steps.slice(0, length)), "aria-current": length === steps.length && "step" };
    return element("li", {}, element("a", attributes, withSuits(name)));
  };
  const all = [{ name: "Start", round: "" }, ...moves].map((move, length) => ({ ...move, length }));
  const rounds = byRound(all).map(([round, within]) =>
    element("section", {}, round && element("h3", {}, round), element("ol", {}, within.map(link))),
  );
  return element("nav.trail", { "aria-label": "Moves so far" }, rounds);
}

/** One state of a game, and what the policy or chance does in it. */
function stateView({ scene, grid, text, player, choices = [], left_out: leftOut }, links) {
  const square = (cell) => {
    const n = choices.findIndex(({ step }) => step === String(cell));
    return n < 0 ? null : element("a", links[n], element("small", {}, percent(choices[n].probability)));
  };
  const picture = scene ? cardTable(scene, ["Player 0", "Player 1"], player) : grid && cellBoard(grid, square);
  const side = element(
    "div.side",
    {},
    text && element("pre.state", { "aria-label": "Information state" }, text),
    element("div.choices", {}, choices.map((choice, n) => likelihood("a", links[n], choice))),
    leftOut > 0 && element("p.note", {}, `${leftOut} less likely ones are not listed.`),
  );
  return element(picture ? "div.columns" : "div.single", {}, picture, side);
}

function deck(cards, links) {
  const ranks = [...new Set(cards.map((card) => card.step[0]))].reverse();
  const picks = cards.map(({ step, name }, n) => {
    const style = { "--rank": ranks.indexOf(step[0]) + 1, "--suit": "shdc".indexOf(step[1]) + 1 };
    return element("a.card", { ...links[n], style, "data-first": n === cards.length - 1 && "" }, withSuits(name));
  });
  return element("div.deck", { role: "group", "aria-label": "Cards. Arrow keys move among them.", onkeydown: moveByArrow }, picks.reverse());
}
