// The pair of charts, for the whole broker or for one queue.

import { h } from "../lib/dom.js";
import { chart } from "./chart.js";

/** @import { History } from "../lib/history.js" */
/** @import { Series } from "./chart.js" */

/**
 * @param {History} history
 * @param {Series} losses The rate that is drawn in red.
 */
export function trafficCharts(history, losses) {
  const draw = () => charts.forEach((chart) => chart.draw());
  /** @type {Series[][]} */
  const [rates, depths] = [
    [
      { name: "published", label: "Published", tone: "blue" },
      { name: "delivered", label: "Delivered", tone: "green" },
      losses,
    ],
    [
      { name: "ready", label: "Ready", tone: "blue" },
      { name: "unacked", label: "Unacked", tone: "green" },
      { name: "delayed", label: "Delayed", tone: "amber" },
    ],
  ];
  const charts = [chart("Messages a second", history, rates, draw), chart("Depth", history, depths, draw)];
  const element = h("div", { class: "pair" }, ...charts.map(({ element }) => element));
  return { element, draw };
}
