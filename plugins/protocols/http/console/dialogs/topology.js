// The settings that the dialogs offer for queues and exchanges.

import { linkTo } from "../lib/place.js";

/** @import { Field } from "../parts/form.js" */
/** @import { Kind } from "./named.js" */

const OVERFLOWS = ["", "block", "reject", "reject-dead-letter", "drop-oldest", "delete"];

/** @type {Field} */
const DURABLE = { key: "durable", label: "Durable: it survives a restart", type: "check" };

/** @type {Field[]} What a queue can declare, and a policy can add. */
export const QUEUE_SETTINGS = /** @type {Field[]} */ ([
  { key: "max_length", label: "Max length", type: "number" },
  { key: "overflow", label: "When it is full", choices: OVERFLOWS },
  { key: "ttl", label: "Message time to live", example: "1h" },
  { key: "max_bytes", label: "Max bytes", example: "64MiB" },
  { key: "max_age", label: "Max age, in a stream", example: "7d" },
  { key: "expires", label: "Delete if unused for", example: "30m" },
  { key: "delivery_limit", label: "Delivery limit", type: "number" },
  { key: "retry_backoff", label: "Waits before retries", type: "list", example: "1s, 10s" },
  { key: "dead_letter.exchange", label: "Dead-letter exchange", suggest: "exchanges" },
  { key: "dead_letter.key", label: "Dead-letter key" },
]).map((field) => ({ ...field, isHalf: true }));

/** @type {Field} */
export const ALTERNATE = {
  key: "alternate",
  label: "Alternate exchange",
  suggest: "exchanges",
  hint: "It gets the messages that match no binding.",
};

/** @type {Kind} */
export const QUEUE = {
  collection: "queues",
  noun: "queue",
  fields: [{ key: "kind", label: "Kind", choices: ["queue", "stream"] }, DURABLE, ...QUEUE_SETTINGS],
  pageOf: (name) => linkTo("queue", { name }),
};

/** @type {Kind} The field for its type is added once the broker has listed the types. */
export const EXCHANGE = {
  collection: "exchanges",
  noun: "exchange",
  fields: [
    DURABLE,
    { key: "internal", label: "Internal: clients cannot publish to it", type: "check" },
    ALTERNATE,
    { key: "options", label: "Options of the type", type: "json", example: '{"x-cache-size": 1000}' },
  ],
  pageOf: (name) => linkTo("exchange", { name }),
};
