// Every exchange.

import { askToCreate } from "../dialogs/named.js";
import { EXCHANGE } from "../dialogs/topology.js";
import { getExchangeTypes, listExchanges } from "../lib/api.js";
import { amount, button, exchangeTags, nameLink } from "../parts/bits.js";
import { prepare } from "../parts/dialog.js";
import { FIGURE, MINOR_FIGURE, tablePage } from "../parts/table.js";

/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function exchangesPage(context) {
  return tablePage(context, {
    title: "Exchanges",
    list: listExchanges,
    hasFilter: true,
    tool: () => button("New exchange…", prepare(create)),
    columns: [
      { label: "Name", cell: (exchange) => [nameLink("exchange", exchange.name), ...exchangeTags(exchange)] },
      { label: "Bindings", ...FIGURE, cell: (exchange) => amount(exchange.binding_count) },
      { label: "Published/s", ...MINOR_FIGURE, cell: ({ rates }) => amount(rates.published) },
      { label: "Published", ...MINOR_FIGURE, cell: ({ totals }) => amount(totals.published) },
      { label: "From exchanges", ...MINOR_FIGURE, cell: ({ arrivals }) => amount(arrivals.from_exchanges) },
      { label: "Dead letters", ...MINOR_FIGURE, cell: ({ arrivals }) => amount(arrivals.dead_letters) },
      { label: "Unroutable", ...FIGURE, cell: ({ totals }) => amount(totals.unroutable) },
    ],
  });
}

async function create() {
  const type = { key: "type", label: "Type", choices: (await getExchangeTypes()).map(({ name }) => name) };
  askToCreate({ ...EXCHANGE, fields: [type, ...EXCHANGE.fields] }, { type: "topic", durable: true });
}
