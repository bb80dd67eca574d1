// A game against the policy. The server keeps the table, and this tab keeps its name.

import { amount, signedAmount } from "./formats.js";
import { byRound, element, likelihood, show, showLabel } from "./page.js";
import { cardTable, cellBoard } from "./pictures.js";
import { ask, report } from "./server.js";

// A duplicated tab gets a copy of this one's storage. So the table is stored only while the page is
// away, as during a reload, and a duplicate finds none and opens its own.
let table = JSON.parse(sessionStorage.getItem("table"));
addEventListener("pageshow", () => sessionStorage.removeItem("table"));
addEventListener("pagehide", () => sessionStorage.setItem("table", JSON.stringify(table)));

export async function play(signal) {
  const view = table ? ask(`tables/${table.name}`, { signal }) : newTable(signal);
  draw(await view.catch((error) => recovered(error, signal)), signal);
}

async function newTable(signal) {
  const view = await ask("tables", { body: {}, signal });
  table = { name: view.table };
  return view;
}

/** If the table is lost or has moved on, returns the view to go on from, and leaves a notice that says why. */
async function recovered(error, signal) {
  if (error.status === 404) {
    const notice = `${error.message} This is a new one. The old one ended with: ${table.score}.`;
    const view = await newTable(signal);
    table.notice = notice;
    return view;
  }
  if (error.status !== 409 || !table) throw error;
  table.notice = error.message;
  return ask(`tables/${table.name}`, { signal });
}

function draw(view, signal) {
  const request = (what, more) => ask(`tables/${table.name}/${what}`, { body: { hand: view.hand, turn: view.turn, ...more }, signal });

  /** Search can take a second, and clicks meanwhile are ignored. `work` may return the next view. */
  async function send(work) {
    if (columns.ariaBusy) return;
    columns.ariaBusy = true;
    table.notice = null;
    try {
      const next = await work().catch((error) => recovered(error, signal));
      report("view", null);
      if (next) draw(next, signal);
    } catch (error) {
      report("view", error);
    }
    columns.ariaBusy = null;
  }

  const move = (action) => send(() => request("moves", { action }));
  const advice = element("div.advice.choices", { "aria-live": "polite" });
  async function advise() {
    const rows = (await request("advice")).advice.map((choice) => likelihood("div", {}, choice));
    advice.replaceChildren(...(rows.length ? rows : ["The policy would not have come here."]));
  }
  const controls = view.actions
    ? [
        view.grid ? element("p", {}, "Click a square.") : actionButtons(view.actions, move),
        view.sizes && anySize(view.sizes, move),
        element("button.quiet", { onclick: () => send(advise) }, "What would the policy do?"),
        advice,
      ]
    : ending(view, () => send(() => request("hands")));
  const side = element(
    "div.side",
    {},
    element("div.controls", {}, controls),
    moveList(view.moves),
    element("button.quiet", { onclick: () => send(() => newTable(signal)) }, "Start again from 0"),
  );
  const columns = element("div.columns.play", {}, picture(view, move), side);
  table.score = `Score ${signedAmount(view.score)} after ${view.hands} ${unitOf(view)}${view.hands === 1 ? "" : "s"}`;
  const heading = element("div.heading", {}, element("h2", {}, `You are player ${view.seat}`), element("p.score", {}, table.score));
  showLabel(view.policy);
  show(table.notice && element("p.notice", { role: "status" }, table.notice), heading, columns);
}

function picture({ scene, grid, text, actions = [] }, move) {
  if (scene) return cardTable(scene, ["You", "Policy"]);
  if (!grid) return element("pre.state", {}, text || "The game is over.");
  const legal = actions.map(({ action }) => action);
  const button = (cell) => element("button", { onclick: () => move(cell), "data-first": cell === legal[0] && "" });
  return cellBoard(grid, (cell) => (legal.includes(cell) ? button(cell) : null));
}

function moveList(moves) {
  const item = ({ by, name }) => element("li", {}, element("b", {}, by), " ", name);
  const rounds = byRound(moves).map(([round, within]) => [round && element("h3", {}, round), element("ol", {}, within.map(item))]);
  return element("section.moves", { "aria-label": "Moves of this hand" }, rounds);
}

function actionButtons(actions, move) {
  const buttons = actions.map(({ action, name }, n) =>
    element("button", { onclick: () => move(action), "data-first": n === firstSafe(actions) && "" }, name),
  );
  return element("div.actions", {}, buttons);
}

/** So that Enter, pressed once too often, does not fold. */
const firstSafe = (actions) => (actions.length > 1 && actions[0].name === "fold" ? 1 : 0);

function anySize({ least, most, verb, first_action: firstAction }, move) {
  const limits = { min: least, max: most, value: least, step: 1 };
  const typed = element("input", { type: "number", required: "", "aria-label": "Amount", ...limits });
  const slid = element("input", { type: "range", "aria-label": "Amount, by a slider", ...limits });
  typed.oninput = () => (slid.value = typed.value);
  slid.oninput = () => (typed.value = slid.value);
  function onsubmit(event) {
    event.preventDefault();
    move(firstAction + typed.valueAsNumber - least);
  }
  return element("form.size", { onsubmit }, element("button", {}, verb), typed, slid);
}

const unitOf = (view) => (view.grid ? "game" : "hand");

function ending(view, dealAgain) {
  const { winnings } = view;
  const result = winnings ? `You ${winnings > 0 ? "win" : "lose"} ${amount(Math.abs(winnings))}.` : "A draw.";
  return [
    element("p.result", { role: "status" }, result),
    element("button.next", { onclick: dealAgain, "data-first": "" }, `Next ${unitOf(view)}`),
  ];
}
