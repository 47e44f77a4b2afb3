// The four live charts.

import { byId, element, show, svg } from "./dom.js";
import * as format from "./format.js";
import { Rates, WINDOW_SECONDS } from "./rates.js";

const rates = new Rates();

export function showCharts(totals) {
  rates.add(totals);
  const p99 = rates.points.at(-1)?.p99;
  const counter = (title, tone, key, total) =>
    chart({
      title,
      tone,
      keys: [key],
      write: (rate) => `${format.number(rate)}/s`,
      leastTop: 1,
      detail: `${total.toLocaleString("en")} since the start`,
    });
  show(
    byId("charts"),
    counter("Requests", "accent", "requests", totals.requests),
    chart({
      title: "Median latency",
      tone: "other",
      keys: ["median", "p99"],
      write: format.latency,
      leastTop: 0.001,
      detail: p99 == null ? "no calls just now" : `p99 ${format.latency(p99)} (thin line)`,
    }),
    counter("Errors", "bad", "errors", totals.errors),
    counter("Duplicates stopped", "good", "duplicates", totals.duplicates_stopped),
  );
}

function chart({ title, tone, keys, write, leastTop, detail }) {
  const { points } = rates;
  const now = points.at(-1)?.[keys[0]];
  const peak = Math.max(0, ...points.flatMap((point) => keys.map((key) => point[key] ?? 0)));
  const top = roundUp(Math.max(peak, leastTop));
  const seconds = shownSeconds(points);
  const [first, second] = keys.map((key) => runs(points, key, seconds, top));

  const label = `${title} over ${format.span(seconds)}, at most ${write(peak)}`;
  const plot = svg("svg", { class: tone, viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": label });
  plot.append(
    svg("path", { class: "grid", d: "M0,0H100M0,50H100M0,100H100" }),
    svg("path", { class: "area", d: first.map(area).join("") }),
    svg("path", { class: "line", d: first.map(line).join("") }),
    svg("path", { class: "second", d: (second ?? []).map(line).join("") }),
  );
  return element(
    "figure.panel",
    element("figcaption", title),
    element("p.reading", element("strong", now == null ? "–" : write(now))),
    element("small", detail),
    element("p.axis.above", write(top)),
    plot,
    element("p.axis", element("span", `${format.span(seconds)} ago`), element("span", "now")),
  );
}

/** The axis widens in steps, so that a page just opened is not mostly empty. */
function shownSeconds(points) {
  const known = points.length ? points.at(-1).time - points[0].time : 0;
  return [15, 30, 60].find((seconds) => seconds >= known) ?? WINDOW_SECONDS;
}

/** Unbroken stretches of [x, y], each from 0 to 100. */
function runs(points, key, seconds, top) {
  const found = [[]];
  for (const point of points) {
    const place = [1 - (points.at(-1).time - point.time) / seconds, 1 - point[key] / top];
    if (point[key] === null) found.push([]);
    else found.at(-1).push(place.map((share) => (100 * share).toFixed(1)));
  }
  return found.filter((run) => run.length);
}

const line = (run) => `M${run[0]}L${run.join(" ")}`;
const area = (run) => `${line(run)}V100H${run[0][0]}Z`;

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 3, 5].find((step) => step * power >= value) ?? 10);
}
