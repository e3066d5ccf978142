// One queue: what became of its messages, those that still wait, and how they get here.

import { askToMove, askToPublish, askToPurge, askToRedrive } from "../dialogs/messages.js";
import { askToDelete } from "../dialogs/named.js";
import { QUEUE } from "../dialogs/topology.js";
import { getQueue } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { figure, plain, plural, size, visible } from "../lib/format.js";
import { History } from "../lib/history.js";
import { here, linkTo } from "../lib/place.js";
import { bindingsCard } from "../parts/bindings.js";
import { button, card, consumersTile, nameLink, queueTags, tile } from "../parts/bits.js";
import { CONSUMER_COLUMNS, consumerLister } from "../parts/consumers.js";
import { messageBrowser } from "../parts/messages.js";
import { outcome } from "../parts/outcome.js";
import { fetchPage, pager } from "../parts/pager.js";
import { table } from "../parts/table.js";
import { trafficCharts } from "../parts/traffic.js";

/** @import { Queue } from "../lib/api.js" */
/** @import { Child } from "../lib/dom.js" */
/** @import { Context, Page } from "../main.js" */

const CONSUMERS = 10;
const SETTINGS = [
  "max_length",
  "max_bytes",
  "max_age",
  "ttl",
  "expires",
  "max_priority",
  "delivery_limit",
  "retry_backoff",
  "single_active_consumer",
  "consumer_timeout",
  "store_transient",
  "auto_delete",
];

/** @type {(context: Context) => Page} */
export function queuePage({ poller }) {
  const { name = "" } = here().params;
  const [history, listConsumers, again] = [new History(name), consumerLister(), () => poller.now()];
  const charts = trafficCharts(history, { name: "dropped", label: "Dropped", tone: "red" });
  const [messages, bindings] = [messageBrowser(name, again), bindingsCard(poller, "Bindings", "queue", name)];
  const [tags, buttons, tiles] = [h("span"), h("span", { class: "end" }), h("dl", { class: "card tiles" })];
  const [readers, settings] = [h("div", { class: "inset" }), h("dl", { class: "facts" })];
  const left = h("div", { class: "stack" }, card("Consumers", [], readers), messages.element);
  const right = h("div", { class: "stack" }, bindings.element, card("Settings", [], settings));
  return {
    title: name,
    section: "queues",
    elements: [
      h("div", { class: "title" }, h("h1", { class: "name" }, visible(name)), tags, buttons),
      outcome,
      tiles,
      charts.element,
      h("div", { class: "pair uneven" }, left, right),
    ],
    onChange: messages.reload,
    async refresh(signal, { user }) {
      const queue = await getQueue(name, signal);
      const [consumers] = await Promise.all([
        fetchPage(CONSUMERS, (window) => listConsumers({ ...window, queue: name }, signal)),
        history.record(queue, signal),
        bindings.refresh(signal),
        messages.refresh(signal),
      ]);
      charts.draw();
      render(tags, ...queueTags(queue));
      render(buttons, ...actions(queue));
      render(tiles, ...figures(queue));
      render(
        readers,
        consumers.total
          ? table({ title: "Consumers", columns: CONSUMER_COLUMNS, items: consumers.items, user })
          : h("p", { class: "note" }, "None."),
        pager(consumers, again),
      );
      render(settings, ...describe(queue));
    },
  };
}

/** @param {Queue} queue */
function actions({ name, kind, depth, ready, delayed }) {
  const loss = `will be deleted for good, with its ${plural(depth, "message")} and its bindings.`;
  const removals = [
    button("Redrive…", () => askToRedrive(name)),
    button("Move…", () => askToMove(name)),
    button("Purge…", () => askToPurge(name, ready + delayed)),
  ];
  return [
    button("Publish…", () => askToPublish("default", name)),
    ...(kind === "queue" ? removals : []),
    button("Delete…", () => askToDelete(QUEUE, name, loss, "#queues")),
  ];
}

/** @param {Queue} queue */
function figures(queue) {
  const { published, rejected, delivered, redelivered, acknowledged, dead_lettered, dropped } = queue.totals;
  return [
    tile("Ready", figure(queue.ready), `${size(queue.bytes)} waiting`),
    consumersTile(queue),
    tile("Published", figure(published), `${figure(rejected)} rejected when it was full`, rejected > 0),
    tile("Delivered", figure(delivered), `${figure(acknowledged)} acknowledged, ${figure(redelivered)} redelivered`),
    tile("Dead-lettered", figure(dead_lettered), "sent on to another queue", dead_lettered > 0),
    tile("Dropped", figure(dropped), "deleted, never consumed", dropped > 0),
  ];
}

/** @type {(term: Child, ...description: Child[]) => Element} */
function fact(term, ...description) {
  return h("div", {}, h("dt", {}, term), h("dd", { class: "name" }, ...description));
}

/**
 * The settings that are in force, under their names in the YAML.
 * @param {Queue} queue
 */
function describe({ effective: queue, policy }) {
  const { kind, durable, overflow, dead_letter: dead } = queue;
  const written = (/** @type {string} */ name) => [queue[name] ?? []].flat().map(plain).join(", ");
  const isSet = (/** @type {string} */ name) => written(name) && (queue[name] || name === "max_length");
  return [
    policy && fact("policy", h("a", { href: linkTo("policies", { filter: policy }) }, visible(policy))),
    fact("durable", String(durable)),
    ...SETTINGS.filter(isSet).map((name) => fact(name, written(name))),
    kind === "queue" && (queue.max_length ?? queue.max_bytes) !== null && fact("overflow", overflow),
    dead &&
      fact(
        "dead_letter",
        nameLink("exchange", dead.exchange, dead.key ?? undefined),
        dead.key && ` with key ${visible(dead.key)}`,
      ),
  ];
}
