// Chooses the view by the address, and keeps an eye on the run.

import { explore } from "./explore.js";
import { ask, keepToken, report, show } from "./page.js";
import { play } from "./play.js";
import { drawProgress } from "./progress.js";

const POLL_MILLISECONDS = 2000;
let progress = null;
let latestVisit = 0;

function currentView() {
  const [, name, path] = location.hash.match(/^#(play|progress|explore)\/?(.*)/) ?? [];
  return { name: name ?? "explore", path: path ?? "" };
}

async function visit() {
  const { name, path } = currentView();
  const number = ++latestVisit;
  const isWanted = () => number === latestVisit; // An answer may come after the next click.
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.id === `to-${name}` ? "page" : null;
  }
  try {
    if (name === "explore") {
      await explore(path, isWanted);
      document.getElementById("to-explore").hash = `explore/${path}`;
    } else if (name === "play") await play(isWanted);
    else if (progress) drawProgress(progress);
    if (isWanted()) report(null);
  } catch (error) {
    if (!isWanted()) return;
    show();
    report(error);
  }
}

async function poll() {
  try {
    const before = progress;
    progress = await ask("progress");
    const iteration = progress.iteration && `iteration ${progress.iteration.toLocaleString("en")}`;
    const about = [progress.game, progress.algorithm, iteration].filter(Boolean).join(" · ");
    Object.assign(document.getElementById("run"), { textContent: about, title: about });
    const { name } = currentView();
    const hasNewPolicy = before && before.policy_number !== progress.policy_number;
    // A hand that is being played keeps its policy, and the next hand gets the newer one.
    if (hasNewPolicy && (name === "explore" || !before.policy_number)) visit();
    if (name === "progress" && JSON.stringify(before) !== JSON.stringify(progress)) visit();
  } catch (error) {
    report(error);
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

keepToken();
addEventListener("hashchange", visit);
addEventListener("resize", () => currentView().name === "progress" && visit());
visit();
poll();
