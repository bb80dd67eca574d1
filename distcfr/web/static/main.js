// Chooses the view by the address, and keeps an eye on the run.

import { boards } from "./boards.js";
import { explore } from "./explore.js";
import { show, showLabel } from "./page.js";
import { play } from "./play.js";
import { drawProgress } from "./progress.js";
import { ask, keepToken, report, viewHasFailed } from "./server.js";

const POLL_MILLISECONDS = 2000;
let progress = null;
let wasUnreachable = false;
let exploredPolicy = null;
let hasUnsolvedBoards = false;
let latestVisit = new AbortController();
let openVisits = 0;

const currentView = () => location.hash.match(/^#(boards|play|progress)/)?.[1] ?? "explore";

async function visit() {
  const view = currentView();
  latestVisit.abort(); // An answer to the last click must not come after this one's.
  const { signal } = (latestVisit = new AbortController());
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.id === `to-${view}` ? "page" : null;
  }
  openVisits++;
  try {
    if (view === "explore") exploredPolicy = await explore(signal);
    else if (view === "boards") hasUnsolvedBoards = await boards(signal);
    else if (view === "play") await play(signal);
    else drawProgress(progress);
    report("view", null);
  } catch (error) {
    if (!signal.aborted) show();
    report("view", error);
  }
  openVisits--;
}

async function poll() {
  try {
    const [before, now] = [progress, await ask("progress", { patience: 4000 })];
    progress = now;
    report("run", now.problem && new Error(now.problem));
    if (!now.policy) showLabel(now.run);
    document.getElementById("to-boards").hidden = !now.has_boards;
    const isOutdated = {
      boards: hasUnsolvedBoards,
      explore: exploredPolicy?.id !== now.policy?.id,
      play: wasUnreachable, // A hand keeps its policy, but a server that is back may have lost the table.
      progress: JSON.stringify(before) !== JSON.stringify(now),
    }[currentView()];
    if ((isOutdated || viewHasFailed()) && !openVisits) visit();
    wasUnreachable = false;
  } catch (error) {
    wasUnreachable = true;
    report("run", error);
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

/** The second click of a double click, or a key that is held down, would make a move that has not been seen. */
function ignoreRepeat(event) {
  const isRepeat = event.detail > 1 || (event.repeat && event.key === "Enter");
  if (!isRepeat || !event.target.closest("a, button")) return;
  event.preventDefault();
  event.stopPropagation();
}

keepToken();
for (const type of ["click", "keydown"]) document.querySelector("main").addEventListener(type, ignoreRepeat, true);
addEventListener("hashchange", visit);
addEventListener("resize", () => currentView() === "progress" && visit());
visit();
poll();
