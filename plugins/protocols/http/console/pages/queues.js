// Every queue and stream.

import { askToCreate } from "../dialogs/named.js";
import { QUEUE } from "../dialogs/topology.js";
import { listQueues } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { size } from "../lib/format.js";
import { amount, button, nameLink, queueTags } from "../parts/bits.js";
import { FIGURE, MINOR_FIGURE, tablePage } from "../parts/table.js";

/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function queuesPage(context) {
  return tablePage(context, {
    title: "Queues",
    list: listQueues,
    hasFilter: true,
    tool: () => button("New queue…", () => askToCreate(QUEUE, { durable: true })),
    columns: [
      { label: "Name", sort: "name", cell: (queue) => [nameLink("queue", queue.name), ...queueTags(queue)] },
      { label: "Depth", sort: "depth", ...FIGURE, cell: (queue) => amount(queue.depth) },
      { label: "Ready", sort: "ready", ...MINOR_FIGURE, cell: (queue) => amount(queue.ready) },
      { label: "Unacked", sort: "unacked", ...MINOR_FIGURE, cell: (queue) => amount(queue.unacked) },
      { label: "Consumers", sort: "consumers", ...FIGURE, cell: (queue) => amount(queue.consumers) },
      { label: "Published/s", ...MINOR_FIGURE, cell: ({ rates }) => amount(rates.published) },
      { label: "Delivered/s", ...MINOR_FIGURE, cell: ({ rates }) => amount(rates.delivered) },
      { label: "Size", ...MINOR_FIGURE, cell: ({ bytes }) => h("span", { class: !bytes && "faint" }, size(bytes)) },
    ],
  });
}
