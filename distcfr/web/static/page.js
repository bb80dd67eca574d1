// What the views share. Text from a game is only ever added as text, and never as markup.

/** An element with these attributes. Those named "on…" are listeners. */
export function element(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const made = name.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", name.slice(4))
    : document.createElement(name);
  made.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) made.addEventListener(key.slice(2), value);
    else if (key === "style") Object.assign(made.style, value);
    else if (value !== undefined && value !== false) made.setAttribute(key, value);
  }
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

/** Moves the token out of the address, which can then be shared, into storage for this host and port. */
export function keepToken() {
  const token = new URLSearchParams(location.search).get("token");
  if (!token) return;
  localStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname + location.hash);
}

/** Asks the server. With a body it is a POST. */
export async function ask(address, body) {
  const token = encodeURIComponent(localStorage.getItem("token"));
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
  const options = body && { method: "POST", body: JSON.stringify(body) };
  const response = await fetch(`/api/${address}`, { headers, ...options }).catch(() => {
    throw new Error("The server does not answer. Is distcfr serve still running?");
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

export function report(error) {
  const problem = document.getElementById("problem");
  problem.textContent = error?.message ?? "";
  problem.hidden = !error;
}

/** Replaces the view. A person who was using the keyboard in it goes on from its first choice. */
export function show(...parts) {
  const main = document.querySelector("main");
  const hadFocus = main.contains(document.activeElement);
  main.replaceChildren(...parts.filter(Boolean));
  if (hadFocus) (main.querySelector("[data-first]") ?? main.querySelector("a, button"))?.focus({ preventScroll: true });
}

export const percent = (share) => `${(100 * share).toFixed(1)}%`;

export const amount = (value, signDisplay = "auto") =>
  value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 3 : 1, signDisplay });

/** Text in which each card has its suit's colour. The symbols tell them apart without that. */
export function withSuits(text) {
  const suits = { "♣": "clubs", "♦": "diamonds", "♥": "hearts", "♠": "spades" };
  return text
    .split(/([2-9TJQKA][♣♦♥♠])/)
    .map((part, n) => (n % 2 ? element(`span.${suits[part[1]]}`, {}, part) : part));
}

/** A name with its probability, over a bar of that length. */
export function likelihood(tag, attributes, { name, probability }, colour) {
  return element(
    `${tag}.likelihood`,
    attributes,
    element("span.fill", { style: { width: percent(probability), background: colour ?? "" } }),
    colour && element("span.swatch", { style: { background: colour } }),
    element("span.name", {}, withSuits(name)),
    element("span.share", {}, percent(probability)),
  );
}
