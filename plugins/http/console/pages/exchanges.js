// Every exchange.

import { listExchanges } from "../lib/api.js";
import { amount, exchangeTags, nameLink } from "../parts/bits.js";
import { tablePage } from "../parts/table.js";

/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function exchangesPage(context) {
  const [major, minor] = [{ isFigure: true }, { isFigure: true, isMinor: true }];
  return tablePage(context, {
    title: "Exchanges",
    list: listExchanges,
    hasFilter: true,
    columns: [
      { label: "Name", cell: (exchange) => [nameLink("exchange", exchange.name), ...exchangeTags(exchange)] },
      { label: "Bindings", ...major, cell: (exchange) => amount(exchange.binding_count) },
      { label: "In/s", ...minor, cell: (_, rates) => amount(rates.published) },
      { label: "Published", ...minor, cell: ({ totals }) => amount(totals.published) },
      { label: "Unroutable", ...major, cell: ({ totals }) => amount(totals.unroutable) },
    ],
  });
}
