// The run's curve. Both axes are logarithmic where the figures allow it.

import { figure } from "./formats.js";
import { element, show, showLabel } from "./page.js";

const TITLES = {
  nash_conv_mbb: "NashConv, in thousandths of a big blind",
  exploitability_pot_percent: "Exploitability, as a percentage of the pot",
  exploitability: "Exploitability",
  "lbr/exploitability_mbb": "What local best response wins, in thousandths of a big blind",
  "match/against_earlier": "What each policy wins from the one before",
};
const STATES = {
  training: "The run is training",
  ended: "The run has ended",
  silent: "The run gives no sign of life, and may have been killed",
  unknown: "Waiting for a sign that the run is still training",
};
const MARGIN = { right: 28, top: 14, bottom: 46 };
const DIGIT_WIDTH = 8.5;

export function drawProgress(progress) {
  if (!progress) return show();
  const { metric, points, policy, run, status, iteration: reached } = progress;
  showLabel(policy ?? run);
  if (!run) return show(element("p.note", {}, "This policy has no run folder, and so no curve."));
  const state = status && element("p.status", {}, STATES[status], reached && `. It has reached iteration ${reached}`, ".");
  if (!points.length) return show(state, element("p.note", {}, "The run has no figures yet."));
  const [seconds, latest, iteration] = points.at(-1);
  const summary = `${figure(latest)} after ${figure(seconds)} s, at iteration ${iteration}`;
  const heading = element("div.heading", {}, element("h2", {}, TITLES[metric] ?? metric), element("p.latest", {}, summary));
  show(heading, state, chart(points, summary));
}

function chart(points, summary) {
  const width = Math.min(document.querySelector("main").clientWidth - 32, 900);
  const height = Math.max(260, width / 2);
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const tickLabel = (tick) => figure(tick, 10);
  const y = axis(points.map((point) => point[1]), bottom, MARGIN.top);
  const left = 16 + DIGIT_WIDTH * Math.max(...y.ticks.map((tick) => tickLabel(tick).length));
  const x = axis(points.map((point) => point[0]), left, right);
  const label = (text, attributes) => element("svg:text", attributes, text);
  return element(
    "svg:svg.chart",
    { width, height, role: "img", "aria-label": summary },
    x.ticks.flatMap((tick) => [
      element("svg:line", { x1: x.place(tick), x2: x.place(tick), y1: MARGIN.top, y2: bottom }),
      label(tickLabel(tick), { x: x.place(tick), y: bottom + 18, "text-anchor": "middle" }),
    ]),
    y.ticks.flatMap((tick) => [
      element("svg:line", { x1: left, x2: right, y1: y.place(tick), y2: y.place(tick) }),
      label(tickLabel(tick), { x: left - 8, y: y.place(tick) + 4, "text-anchor": "end" }),
    ]),
    label("Seconds", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }),
    element("svg:polyline", { points: points.map(([t, value]) => `${x.place(t)},${y.place(value)}`).join(" ") }),
    points.map(([t, value, iteration]) =>
      element(
        "svg:circle",
        { cx: x.place(t), cy: y.place(value), r: points.length > 60 ? 2 : 3.5 },
        element("svg:title", {}, `${figure(value)} at iteration ${iteration}`),
      ),
    ),
  );
}

/** Round ticks that cover the values, and the place of a value between `start` and `end`. */
function axis(values, start, end) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const isLogarithmic = least > 0 && most / least > 20;
  const scaled = isLogarithmic ? Math.log10 : (value) => value;
  const span = scaled(most) - scaled(least) || Math.abs(most) || 1;
  const power = 10 ** Math.floor(Math.log10(span / 4));
  const round = [1, 2, 5, 10].map((factor) => factor * power).find((size) => span / size <= 6);
  const step = isLogarithmic ? Math.max(round, 1) : round;
  const first = Math.floor(scaled(least) / step);
  const count = Math.max(Math.ceil(scaled(most) / step) - first, 1);
  const marks = Array.from({ length: count + 1 }, (_, n) => (first + n) * step);
  return {
    ticks: marks.map((mark) => (isLogarithmic ? 10 ** mark : mark)),
    place: (value) => start + ((end - start) * (scaled(value) - marks[0])) / (count * step),
  };
}
