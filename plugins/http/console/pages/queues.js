// Every queue and stream.

import { listQueues } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { size } from "../lib/format.js";
import { amount, nameLink, queueTags } from "../parts/bits.js";
import { tablePage } from "../parts/table.js";

/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function queuesPage(context) {
  const [major, minor] = [{ isFigure: true }, { isFigure: true, isMinor: true }];
  return tablePage(context, {
    title: "Queues",
    list: listQueues,
    hasFilter: true,
    columns: [
      { label: "Name", sort: "name", cell: (queue) => [nameLink("queue", queue.name), ...queueTags(queue)] },
      { label: "Depth", sort: "depth", ...major, cell: (queue) => amount(queue.depth) },
      { label: "Ready", sort: "ready", ...minor, cell: (queue) => amount(queue.ready) },
      { label: "Unacked", sort: "unacked", ...minor, cell: (queue) => amount(queue.unacked) },
      { label: "Consumers", sort: "consumers", ...major, cell: (queue) => amount(queue.consumers) },
      { label: "In/s", ...minor, cell: (_, rates) => amount(rates.published) },
      { label: "Out/s", ...minor, cell: (_, rates) => amount(rates.delivered) },
      { label: "Size", ...minor, cell: ({ bytes }) => h("span", { class: !bytes && "faint" }, size(bytes)) },
    ],
  });
}
