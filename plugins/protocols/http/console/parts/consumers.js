// The columns that describe consumers, on their own page and on a queue's.

import { listConnections, listConsumers } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { figure } from "../lib/format.js";
import { amount, tag, text } from "./bits.js";
import { FIGURE } from "./table.js";

/** @import { Connection, Consumer, Listing, Query } from "../lib/api.js" */
/** @import { Column } from "./table.js" */
/** @typedef {Consumer & { client?: Connection }} Row */

/** @type {Column<Row>[]} */
export const CONSUMER_COLUMNS = [
  { label: "Client", cell: (consumer) => [...client(consumer), ...tags(consumer)] },
  { label: "Tag", isMinor: true, cell: (consumer) => text(consumer.tag) },
  { label: "Prefetch", ...FIGURE, cell: ({ prefetch }) => (prefetch < 2 ** 32 - 1 ? figure(prefetch) : "no limit") },
  { label: "Holds", ...FIGURE, cell: ({ unacked }) => amount(unacked) },
];

/** Makes a function that lists consumers with their connections. It asks for those only when it meets a new one. */
export function consumerLister() {
  /** @type {Map<number | null, Connection | undefined>} */
  let known = new Map();
  /** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Row>>} */
  return async (query, signal) => {
    const { items, total } = await listConsumers(query, signal);
    const ids = items.map(({ connection }) => connection);
    if (ids.some((id) => id !== null && !known.has(id))) {
      const { items: connections } = await listConnections({ limit: 10_000 }, signal);
      known = new Map(ids.map((id) => [id, connections.find((connection) => connection.id === id)]));
    }
    return { items: items.map((item) => ({ ...item, client: known.get(item.connection) })), total };
  };
}

/** @param {Row} consumer */
function client({ connection, client }) {
  if (client) return [text(client.name || client.peer), tag(client.protocol, "blue")];
  return [h("span", { class: "faint" }, connection === null ? "the broker itself" : `connection ${connection}`)];
}

/** @param {Consumer} consumer */
function tags({ active, exclusive, acknowledges, priority, prefetch, unacked }) {
  return [
    !active && tag("standby"),
    exclusive && tag("exclusive"),
    !acknowledges && tag("no acks"),
    priority !== 0 && tag(`priority ${priority}`),
    unacked >= prefetch && tag("at its prefetch", "amber"),
  ];
}
