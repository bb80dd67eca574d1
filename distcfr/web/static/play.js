// A game against the policy. The server keeps the table, and this tab keeps its name.

import { amount, ask, element, likelihood, report, show, withSuits } from "./page.js";

export async function play(isWanted) {
  const name = sessionStorage.getItem("table");
  const view = await (name ? ask(`tables/${name}`).catch(newTableIfClosed) : newTable());
  if (isWanted()) draw(view, isWanted);
}

async function newTable() {
  const view = await ask("tables", {});
  sessionStorage.setItem("table", view.table);
  return view;
}

function newTableIfClosed(error) {
  if (error.status !== 404) throw error;
  return newTable();
}

function draw(view, isWanted) {
  const table = `tables/${sessionStorage.getItem("table")}`;
  let isWaiting = false;

  /** Search can take a second, and a second click meanwhile would be a move in the next turn. */
  async function send(request) {
    if (isWaiting) return;
    isWaiting = true;
    controls.ariaBusy = true;
    try {
      const next = await request().catch(newTableIfClosed);
      report(null);
      if (isWanted()) draw(next, isWanted);
    } catch (error) {
      report(error);
    }
    isWaiting = false;
    controls.ariaBusy = false;
  }

  const move = (action) => send(() => ask(`${table}/moves`, { action }));
  const controls = element(
    "div.controls",
    {},
    view.actions ? turn(view, move, table) : ending(view.winnings, () => send(() => ask(`${table}/hands`, {}))),
  );
  const hands = `${view.hands} hand${view.hands === 1 ? "" : "s"}`;
  const heading = element(
    "div.heading",
    {},
    element("h2", {}, `You are player ${view.seat}`),
    element("p.score", {}, `Score ${amount(view.score, "exceptZero")} after ${hands}`),
  );
  const moves = view.moves.map(({ by, name }) => element("li", {}, element("b", {}, by), " ", name));
  const side = element(
    "div.side",
    {},
    controls,
    element("ol.moves", { "aria-label": "Moves of this hand" }, moves),
    element("button.quiet", { onclick: () => send(newTable) }, "Start again from 0"),
  );
  const state = view.scene ? scene(view.scene) : element("pre.state", {}, view.text || "The game is over.");
  show(heading, element("div.columns.play", {}, state, side));
}

function turn(view, move, table) {
  const buttons = view.actions.map(({ action, name }, n) =>
    element("button", { onclick: () => move(action), "data-first": n === firstSafe(view.actions) && "" }, name),
  );
  const advice = element("div.advice.choices", { "aria-live": "polite" });
  async function advise() {
    const answer = await ask(`${table}/advice`);
    const rows = answer.advice.map((choice) => likelihood("div", {}, choice));
    advice.replaceChildren(...(rows.length ? rows : ["The policy would not have come here."]));
  }
  return [
    element("div.actions", {}, buttons),
    view.sizes && anySize(view.sizes, move),
    element("button.quiet.advise", { onclick: () => advise().catch(report) }, "What would the policy do?"),
    advice,
  ];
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

function ending(winnings, dealAgain) {
  const result = winnings ? `You ${winnings > 0 ? "win" : "lose"} ${amount(Math.abs(winnings))}.` : "A draw.";
  return [
    element("p.result", { role: "status" }, result),
    element("button.next", { onclick: dealAgain, "data-first": "" }, "Next hand"),
  ];
}

function scene({ hands, board, stakes, behind }) {
  const cards = (names) =>
    element(
      "div.cards",
      {},
      names.map((name) =>
        name ? element("span.card", {}, withSuits(name)) : element("span.card.down", { role: "img", "aria-label": "Face down" }),
      ),
    );
  const seat = (who, n) => {
    const chips = `${amount(stakes[n])} in` + (behind ? ` · ${amount(behind[n])} behind` : "");
    return element(`div.seat.${who.toLowerCase()}`, {}, cards(hands[n]), element("p", {}, element("b", {}, who), ` · ${chips}`));
  };
  const middle = element("div.middle", {}, cards(board), element("p.pot", {}, `Pot ${amount(stakes[0] + stakes[1])}`));
  return element("div.felt", {}, seat("Policy", 1), middle, seat("You", 0));
}
