// Every consumer, and what it holds.

import { nameLink } from "../parts/bits.js";
import { CONSUMER_COLUMNS, consumerLister } from "../parts/consumers.js";
import { tablePage } from "../parts/table.js";

/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function consumersPage(context) {
  return tablePage(context, {
    title: "Consumers",
    about: "A consumer holds a message until it acknowledges it, and gets no more while it holds its prefetch.",
    list: consumerLister(),
    columns: [{ label: "Queue", cell: ({ queue }) => nameLink("queue", queue) }, ...CONSUMER_COLUMNS],
  });
}
