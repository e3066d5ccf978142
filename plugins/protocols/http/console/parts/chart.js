// A line chart of a history. Its legend gives the latest figures, or those under the pointer.

import { h, render, svg } from "../lib/dom.js";
import { clock, compact, figure } from "../lib/format.js";
import { KEPT_MS } from "../lib/history.js";
import { amend, here } from "../lib/place.js";

/** @import { History, Point } from "../lib/history.js" */
/** @typedef {{ name: string, label: string, tone: "blue" | "green" | "amber" | "red" }} Series */

const SPANS = [
  { ms: 60_000, label: "minute" },
  { ms: 5 * 60_000, label: "5 minutes" },
  { ms: 15 * 60_000, label: "15 minutes" },
  { ms: KEPT_MS, label: "hour" },
];

/**
 * @param {string} title
 * @param {History} history
 * @param {Series[]} series The first is shaded.
 * @param {() => void} onSpan
 */
export function chart(title, history, series, onSpan) {
  const [legend, plot, scale, time] = [h("dl"), h("div"), h("div"), h("span", { "aria-hidden": "true" })];
  const options = SPANS.map(({ ms, label }) => h("option", { value: ms / 1000 }, `Last ${label}`));
  const chooser = h("select", { "aria-label": `Time span of ${title}` }, ...options);
  /** @type {number | undefined} How far across the pointer is, from 0 to 1. */
  let pointer;

  function draw() {
    const end = history.points.at(-1)?.time ?? 0;
    const { ms: span, label: spanLabel } = chooseSpan(end - (history.points[0]?.time ?? 0));
    // The point before the span is kept, so that the lines reach the left edge.
    const points = history.points.slice(Math.max(history.points.findIndex(({ time }) => time > end - span) - 1, 0));
    const top = roundUp(Math.max(...points.flatMap(({ figures }) => series.map(({ name }) => figures[name] ?? 0))));
    const across = (/** @type {Point} */ point) => Math.max(100 - ((end - point.time) / span) * 100, 0);
    const marked = points.find((point) => pointer !== undefined && across(point) >= pointer * 100 - 1);
    const shown = marked ?? points.at(-1);

    const lines = series.map(({ name, tone }, index) => {
      const paths = runs(points, name).flatMap((run) => {
        const steps = run.map((point) => `${across(point)},${100 - ((point.figures[name] ?? 0) / top) * 100}`);
        const floor = `V100H${across(run[0])}Z`;
        return [
          index === 0 && svg("path", { class: "shade", d: `M${steps.join("L")}${floor}` }),
          svg("path", { class: "line", d: `M${steps.join("L")}h0` }),
        ];
      });
      return svg("g", { class: tone }, ...paths);
    });
    const grid = svg("path", { class: "grid", d: "M0,0H100M0,50H100M0,100H100" });
    const mark = marked && svg("path", { class: "mark", d: `M${across(marked)},0V100` });
    const label = `${title}, over the last ${spanLabel}`;
    const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": label };
    render(plot, svg("svg", frame, grid, ...lines.reverse(), mark));
    render(scale, ...[top, top / 2, 0].map((value) => h("span", {}, compact(value))));
    render(time, marked ? clock(marked.time) : "now");
    if (Number(chooser.value) * 1000 !== span) chooser.value = String(span / 1000);
    render(
      legend,
      ...series.map(({ name, label, tone }) =>
        h("div", { class: tone }, h("dt", {}, label), h("dd", {}, figure(shown?.figures[name]))),
      ),
    );
  }

  plot.onpointermove = plot.onpointerleave = ({ type, clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    pointer = type === "pointermove" ? (clientX - left) / width : undefined;
    draw();
  };
  chooser.onchange = () => {
    amend({ span: chooser.value });
    onSpan();
  };
  [legend.className, plot.className, scale.className] = ["legend", "plot", "scale"];
  scale.ariaHidden = "true";
  const element = h(
    "section",
    { class: "card chart", "aria-label": title },
    h("header", {}, h("h2", {}, title), legend),
    h("div", { class: "axes" }, scale, plot, h("div", { class: "times" }, chooser, time)),
  );
  return { element, draw };
}

/** @param {number} known How much history there is. Unless the address names a span, all of it is shown. */
function chooseSpan(known) {
  const asked = SPANS.find(({ ms }) => ms === Number(here().params.span) * 1000);
  return asked ?? SPANS.find(({ ms }) => ms >= known) ?? SPANS[SPANS.length - 1];
}

/**
 * The unbroken stretches in which a figure is known.
 * @param {Point[]} points
 * @param {string} name
 */
function runs(points, name) {
  /** @type {Point[][]} */
  const found = [[]];
  for (const point of points) {
    const isKnown = point.figures[name] !== undefined;
    if (!isKnown) found.push([]);
    if (isKnown) found.at(-1)?.push(point);
  }
  return found.filter((run) => run.length);
}

/**
 * A round number that is no less than this one.
 * @param {number} value
 */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 2)));
  return unit * ([1.2, 1.6, 2, 3, 4, 6, 8].find((step) => step * unit >= Math.max(value, 2)) ?? 10);
}
