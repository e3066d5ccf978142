// The management API, as /api/openapi.json describes it.

import { chosenVhost } from "./place.js";

/**
 * @typedef {Record<string, number>} Totals
 * @typedef {Record<string, any>} Settings As the YAML file spells them.
 * @typedef {"queues" | "exchanges" | "vhosts" | "users" | "permissions" | "policies" | "bridges"} Collection
 * @typedef {{ name: string | null, admin: boolean, monitoring: boolean, policymaker: boolean }} Caller
 * @typedef {{ version: string, uptime_seconds: number, user: Caller,
 *   connections: number, queues: number, ready: number, delayed: number, unacked: number, consumers: number,
 *   blocked_publishers: number, memory_bytes: number, memory_limit_bytes: number, free_disk_bytes: number | null,
 *   totals: Totals, clustered: boolean, vhost: string, vhosts: number }} Overview
 * @typedef {{ id: number, address: string, role: string, reachable: boolean | null, lag: number | null }} Member
 * @typedef {{ node: number, leader: number | null, term: number, nodes: Member[] }} Cluster
 * @typedef {{ id: number, protocol: string, peer: string | null, user: string | null, since: string,
 *   vhost: string | null, name: string | null, client: Record<string, unknown> }} Connection
 * @typedef {{ queue: string, connection: number | null, tag: string, prefetch: number, unacked: number,
 *   priority: number, exclusive: boolean, active: boolean, acknowledges: boolean }} Consumer
 * @typedef {{ name: string, kind: "queue" | "stream", durable: boolean, exclusive: boolean, policy: string | null,
 *   effective: Settings, depth: number, ready: number, delayed: number, unacked: number, bytes: number,
 *   consumers: number, blocked_publishers: number, totals: Totals, rates: Totals }} Queue
 * @typedef {{ name: string, type: string, durable: boolean, internal: boolean, options: Settings,
 *   policy: string | null, effective: { alternate: string | null }, binding_count: number, totals: Totals,
 *   rates: Totals, arrivals: Totals, routes_by_queue_name: boolean }} Exchange
 * @typedef {{ exchange: string, key: string, key_base64?: string, arguments: object, queue?: string,
 *   to_exchange?: string }} Binding
 * @typedef {{ queues: string[], bindings: Binding[], alternates: { exchange: string, alternate: string }[] }} Route
 * @typedef {{ number: number, exchange: string, key: string, protocol: string, priority: number, deliveries: number,
 *   delayed: boolean, headers: object, properties?: object,
 *   deaths: Death[], size: number,
 *   body: string, encoding: "utf-8" | "base64", truncated: boolean }} Message
 * @typedef {{ queue: string, reason: string, count: number, time: string }} Death
 * @typedef {{ total: number, moved: number, queues: { queue: string, count: number }[],
 *   left: { reason: string, count: number }[], done: boolean, error: string | null }} Transfer
 * @typedef {{ since_ms: number,
 *   intervals: { start_ms: number, end_ms: number, counts: Totals, depth: Totals | null }[] }} Past
 * @typedef {{ name: string, description: string, tags: string[], listed: boolean, connections: number, queues: number,
 *   limits: { max_connections?: number | null, max_queues?: number | null }, rates: Totals }} Vhost
 * @typedef {{ configure: string, write: string, read: string, topics?: object[] }} Permissions
 * @typedef {{ name: string, admin: boolean, tags: string[], vhosts: Record<string, Permissions>,
 *   listed: boolean }} User
 * @typedef {{ name: string, pattern: string, apply_to: string, priority: number, set: Settings, rules?: string,
 *   arguments: object, listed: boolean }} Policy
 * @typedef {{ name: string, options: Settings, listed: boolean, state: string, error: string | null,
 *   messages: number }} Bridge
 * @typedef {Record<string, string | number | undefined>} Query
 */

/**
 * @template Item
 * @typedef {{ items: Item[], total: number }} Listing
 */

const TIMEOUT_MS = 10_000;
/** For a request that is not about the chosen virtual host. */
const EVERYWHERE = { vhost: undefined };
const LEADERLESS = /^(no leader|the leader did not answer)/;
// Not the page's own address, which may hold a password: `fetch` refuses those.
const BASE = new URL("api/", location.origin + location.pathname);

/** The broker, or the console on its behalf, has said no. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** There was no answer. */
export class Silence extends Error {}

/** The node that was asked has no leader to pass the request to. */
export class NoLeader extends Error {}

/** @type {(signal: AbortSignal) => Promise<Cluster>} */
export const getCluster = (signal) => value(["cluster"], EVERYWHERE, { signal });

/** @type {(signal: AbortSignal) => Promise<Overview>} */
export async function getOverview(signal) {
  const { user, roles, ...figures } = await value(["overview"], {}, { signal });
  return { ...figures, user: { ...user, ...roles } };
}

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Connection>>} */
export const listConnections = (query, signal) => call(["connections"], { ...query, ...EVERYWHERE }, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Consumer>>} */
export const listConsumers = (query, signal) => call(["consumers"], query, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Vhost>>} */
export const listVhosts = (query, signal) => call(["vhosts"], { ...query, ...EVERYWHERE }, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<User>>} */
export const listUsers = (query, signal) => call(["users"], { ...query, ...EVERYWHERE }, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Policy>>} */
export const listPolicies = (query, signal) => call(["policies"], query, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Bridge>>} */
export const listBridges = (query, signal) => call(["bridges"], query, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Queue>>} */
export const listQueues = (query, signal) => call(["queues"], query, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Exchange>>} */
export const listExchanges = (query, signal) => call(["exchanges"], query, { signal });

/** @type {(query: Query, signal: AbortSignal) => Promise<Listing<Binding>>} */
export const listBindings = (query, signal) => call(["bindings"], query, { signal });

/** @type {(name: string, signal: AbortSignal) => Promise<Queue>} */
export const getQueue = (name, signal) => value(["queues", name], {}, { signal });

/** @type {(name: string, signal: AbortSignal) => Promise<Exchange>} */
export const getExchange = (name, signal) => value(["exchanges", name], {}, { signal });

/** @type {(exchange: string, query: Query, body: string | undefined, signal: AbortSignal) => Promise<Route>} */
export const getRoute = (exchange, query, body, signal) =>
  value(["exchanges", exchange, "route"], query, body ? { method: "POST", body, signal } : { signal });

/** @type {(queue: string | undefined, signal: AbortSignal) => Promise<Past>} */
export const getHistory = (queue, signal) => value(["history"], { queue }, { signal });

/** @type {() => Promise<{ name: string }[]>} */
export const getExchangeTypes = () => value(["exchange-types"], {}, {});

/** @type {(collection: Collection, limit?: number, containing?: string) => Promise<string[]>} */
export async function listNames(collection, limit = 10_000, containing = undefined) {
  const query = { name: containing, limit, ...(collection === "vhosts" && EVERYWHERE) };
  return (await value([collection], query, {})).map((/** @type {{ name: string }} */ { name }) => name);
}

/** @type {(collection: Collection, name: string) => Promise<boolean>} */
export async function exists(collection, name) {
  const found = await value([collection, name], {}, {}).catch(refused);
  if (found instanceof Refusal && found.status !== 404) throw found;
  return !(found instanceof Refusal);
}

/** @type {(collection: Collection, name: string, settings: Settings, query?: Query) => Promise<unknown>} */
export const put = (collection, name, settings, query = {}) =>
  value([collection, name], query, { method: "PUT", body: JSON.stringify(settings) });

/** @type {(collection: Collection, name: string, query?: Query) => Promise<void>} */
export const remove = (collection, name, query = {}) => value([collection, name], query, { method: "DELETE" });

/** @type {(binding: Settings) => Promise<Binding>} */
export const bind = (binding) => value(["bindings"], {}, { method: "POST", body: JSON.stringify(binding) });

/** @type {(binding: Binding) => Promise<void>} */
export const unbind = (binding) => value(["bindings"], {}, { method: "DELETE", body: JSON.stringify(binding) });

/** @type {(id: number, reason?: string) => Promise<void>} */
export const closeConnection = (id, reason) =>
  value(["connections", String(id)], { reason, ...EVERYWHERE }, { method: "DELETE" });

/** @type {(queue: string, limit: number, signal: AbortSignal) => Promise<Message[]>} */
export const browse = (queue, limit, signal) => value(["queues", queue, "messages"], { limit }, { signal });

/** @type {(queue: string) => Promise<{ purged: number }>} */
export const purge = (queue) => value(["queues", queue, "messages"], {}, { method: "DELETE" });

/** @type {(exchange: string, key: string, body: string) => Promise<{ routed: number }>} */
export const publish = (exchange, key, body) =>
  value(["exchanges", exchange, "publish"], { key, timeout: "5s" }, { method: "POST", body });

/**
 * Moves or redrives messages. It has no timeout, and `signal` stops it.
 * @param {string} queue
 * @param {"move" | "redrive"} how
 * @param {Query} query
 * @param {(progress: Transfer) => void} onProgress
 * @param {AbortSignal} signal
 * @returns {Promise<Transfer>}
 */
export async function transfer(queue, how, query, onProgress, signal) {
  const response = await send(["queues", queue, how], { ...query, progress: "true" }, { method: "POST", signal });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ;) {
    const chunk = await reader?.read().catch(silence);
    if (!chunk || chunk.done) silence();
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop() ?? "";
    for (const progress of lines.map((line) => JSON.parse(line))) {
      if (progress.done) return progress;
      onProgress(progress);
    }
  }
}

/**
 * For `catch`: makes a refusal an outcome, unless it asks for a login.
 * @param {unknown} error
 */
export function refused(error) {
  if (error instanceof Refusal && error.status !== 401) return error;
  throw error;
}

/** @param {Parameters<typeof call>} request */
async function value(...request) {
  return (await call(...request)).items;
}

/** @param {Parameters<typeof send>} request */
async function call(...[path, query, options]) {
  const signal = AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(options.signal ? [options.signal] : [])]);
  const response = await send(path, query, { ...options, signal });
  return { items: await json(response), total: Number(response.headers.get("x-total-count")) };
}

/**
 * Throws unless the answer is a success.
 * @param {string[]} path
 * @param {Query} query
 * @param {RequestInit} options
 */
async function send(path, query, options) {
  // A browser resolves these even when they are escaped: purging `.` would delete the queue `messages`.
  const unsayable = path.find((part) => ["", ".", ".."].includes(part));
  if (unsayable !== undefined) throw new Refusal(400, `a browser cannot put the name \`${unsayable}\` in a path`);
  const url = new URL(path.map(encodeURIComponent).join("/"), BASE);
  for (const [name, given] of Object.entries({ vhost: chosenVhost(), ...query })) {
    if (given !== undefined) url.searchParams.set(name, String(given));
  }

  const response = await fetch(url, { ...options, cache: "no-store" }).catch(silence);
  if (response.ok) return response;
  const { error = `the server answered ${response.status}` } = (await json(response)) ?? {};
  throw response.status === 503 && LEADERLESS.test(error) ? new NoLeader(error) : new Refusal(response.status, error);
}

/** @param {Response} response */
async function json(response) {
  const text = await response.text().catch(silence);
  return response.headers.get("content-type")?.startsWith("application/json") ? JSON.parse(text) : undefined;
}

/** @type {(cause?: unknown) => never} */
function silence(cause) {
  throw new Silence("the broker did not answer", { cause });
}
