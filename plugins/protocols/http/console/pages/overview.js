// The whole broker: its figures, its traffic and its routes.

import { h, render } from "../lib/dom.js";
import { figure, plural, size } from "../lib/format.js";
import { History } from "../lib/history.js";
import { consumersTile, tile } from "../parts/bits.js";
import { trafficCharts } from "../parts/traffic.js";
import { exchangePicker } from "../route/picker.js";
import { tracer } from "../route/tracer.js";

/** @import { Overview } from "../lib/api.js" */
/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function overviewPage({ poller }) {
  const history = new History();
  const tiles = h("dl", { class: "card tiles" });
  const charts = trafficCharts(history, { name: "unroutable", label: "Unroutable", tone: "red" });
  const picker = exchangePicker(poller);
  const routes = tracer(poller, picker.element);
  return {
    title: "Overview",
    section: "overview",
    elements: [h("h1", { class: "unseen" }, "Overview"), tiles, charts.element, routes.element],
    async refresh(signal, overview) {
      render(tiles, ...figures(overview));
      await history.record(overview, signal);
      charts.draw();
      await routes.refresh(await picker.refresh(signal), overview, signal);
    },
  };
}

/** @param {Overview} overview */
function figures({ totals, user, blocked_publishers: blocked, free_disk_bytes: disk, ...overview }) {
  return [
    tile(
      "Ready",
      figure(overview.ready),
      user.admin ? `waiting in ${plural(overview.queues, "queue")}` : "waiting in your queues",
    ),
    consumersTile(overview),
    tile("Connections", figure(overview.connections), `${plural(blocked, "publisher")} blocked`, blocked > 0),
    tile("Unroutable", figure(totals.unroutable), `of ${figure(totals.published)} published`, totals.unroutable > 0),
    tile(
      "Dropped",
      figure(totals.dropped),
      `${figure(totals.rejected)} rejected, ${figure(totals.dead_lettered)} dead-lettered`,
      totals.dropped > 0,
    ),
    tile(
      "Memory",
      size(overview.memory_bytes),
      `of ${size(overview.memory_limit_bytes)}${disk === null ? "" : ` · disk ${size(disk)} free`}`,
    ),
  ];
}
