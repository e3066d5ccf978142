// One exchange, and where it sends messages.

import { askToDelete } from "../dialogs/named.js";
import { EXCHANGE } from "../dialogs/topology.js";
import { getExchange } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { figure, plural, settingPairs, visible } from "../lib/format.js";
import { here } from "../lib/place.js";
import { bindingsCard } from "../parts/bindings.js";
import { button, exchangeTags, tile } from "../parts/bits.js";
import { tracer } from "../route/tracer.js";

/** @import { Exchange } from "../lib/api.js" */
/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function exchangePage({ poller }) {
  const { name = "" } = here().params;
  const [tags, buttons, tiles] = [h("span"), h("span", { class: "end" }), h("dl", { class: "card tiles" })];
  const [routes, options] = [tracer(poller), h("p", { class: "note name" })];
  const bindings = [
    bindingsCard(poller, "Bindings from this exchange", "exchange", name),
    bindingsCard(poller, "Bindings to this exchange", "to_exchange", name),
  ];
  return {
    title: name,
    section: "exchanges",
    elements: [
      h("div", { class: "title" }, h("h1", { class: "name" }, visible(name)), tags, buttons),
      options,
      tiles,
      routes.element,
      h("div", { class: "pair" }, ...bindings.map(({ element }) => element)),
    ],
    async refresh(signal, overview) {
      const exchange = await getExchange(name, signal);
      const loss = `will be deleted, with its ${plural(exchange.binding_count, "binding")}. Queues keep their messages.`;
      render(tags, ...exchangeTags(exchange));
      render(buttons, name !== "default" && button("Delete…", () => askToDelete(EXCHANGE, name, loss, "#exchanges")));
      render(options, visible(settingPairs(exchange.options).join(" · ")));
      options.hidden = !options.textContent;
      render(tiles, ...figures(exchange));
      await Promise.all([
        routes.refresh(exchange, overview, signal),
        ...bindings.map(({ refresh }) => refresh(signal)),
      ]);
    },
  };
}

/** @param {Exchange} exchange */
function figures({ totals, rates, arrivals, binding_count, routes_by_queue_name }) {
  return [
    tile("Published", figure(totals.published), `by clients, now ${figure(rates.published)} a second`),
    tile("From exchanges", figure(arrivals.from_exchanges), "by a binding, or as an alternate"),
    tile("Dead letters", figure(arrivals.dead_letters), "sent here by queues"),
    tile("Unroutable", figure(totals.unroutable), "published, but reached no queue", totals.unroutable > 0),
    totals.refused > 0 && tile("Refused", figure(totals.refused), "by the exchange's type", true),
    tile(
      "Bindings",
      figure(binding_count),
      routes_by_queue_name ? "and every queue by its name" : "from this exchange",
    ),
  ];
}
