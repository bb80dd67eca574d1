// Requests to the server, and what the page says when they are slow or fail.

const lateRequests = new Set();
const problems = { view: null, run: null };

/** Moves the token out of the address, which can then be shared, into storage for this host and port. */
export function keepToken() {
  const token = new URLSearchParams(location.search).get("token");
  if (!token) return;
  localStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname + location.hash);
}

/**
 * Asks the server. With a `body` it is a POST, and `signal` gives the request up.
 * After `patience` milliseconds the page says that it is waiting. With null it never does.
 */
export async function ask(address, { body, signal, patience = 700 } = {}) {
  const token = encodeURIComponent(localStorage.getItem("token"));
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
  const options = body && { method: "POST", body: JSON.stringify(body) };
  const [url, board] = [new URL(`/api/${address}`, location), new URLSearchParams(location.search).get("board")];
  if (board) url.searchParams.set("board", board);
  const timer = patience && setTimeout(() => setLate(timer, true), patience);
  let response, answer;
  try {
    response = await fetch(url, { headers, signal, ...options });
    answer = await response.json();
  } catch {
    signal?.throwIfAborted();
    throw new Error("The server does not answer. Is distcfr serve still running?");
  } finally {
    clearTimeout(timer);
    setLate(timer, false);
  }
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

function setLate(request, isLate) {
  lateRequests[isLate ? "add" : "delete"](request);
  document.getElementById("waiting").hidden = !lateRequests.size;
}

/** Shows an error of the "view" or of the "run", until null is reported for the same one. */
export function report(subject, error) {
  if (error?.name === "AbortError") return;
  problems[subject] = error?.message;
  const [line, text] = [document.getElementById("problem"), problems.view ?? problems.run ?? ""];
  if (line.textContent !== text) line.textContent = text; // A screen reader reads every change out.
  line.hidden = !text;
}

export const viewHasFailed = () => Boolean(problems.view);
