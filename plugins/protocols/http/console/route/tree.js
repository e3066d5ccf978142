// Fetches what lies downstream of an exchange: a bounded part of it, with a route always in that part.

import { getExchange, getQueue, listBindings, listQueues, Refusal, refused } from "../lib/api.js";
import { condition, destination } from "../parts/bits.js";
import { fetchPage } from "../parts/pager.js";

/** @import { Binding, Exchange, Listing, Queue, Route } from "../lib/api.js" */
/** @import { Window } from "../parts/pager.js" */

/**
 * @typedef {object} Branch One step from an exchange, by any number of bindings.
 * @property {"queue" | "exchange"} kind
 * @property {string} name
 * @property {{ text: string, isLit: boolean }[]} conditions
 * @property {boolean} isLit
 * @property {boolean} [isAlternate]
 * @property {Queue} [queue]
 * @property {Tree} [tree] Missing if the exchange is drawn elsewhere, or there is no room for it.
 *
 * @typedef {object} Tree
 * @property {Exchange} exchange
 * @property {Branch[]} branches
 * @property {number} hiddenMatches Bindings on the route that are not among the branches.
 * @property {number} total How many bindings it has.
 * @property {number} listed How many of those are drawn.
 */

const ROOT_BINDINGS = 12;
const NESTED_BINDINGS = 4;
const NESTED_EXCHANGES = 6;

/**
 * @param {Exchange} root
 * @param {Route | undefined} route
 * @param {string | undefined} filter It applies to the root's bindings.
 * @param {AbortSignal} signal
 */
export async function fetchTree(root, route, filter, signal) {
  const page = await fetchPage(ROOT_BINDINGS, (window) => listWays(root, window, filter, signal));
  const tree = grow(root, page, route, ROOT_BINDINGS, filter);
  const [branches, opened] = [[...tree.branches], new Set([root.name])];

  while (opened.size <= NESTED_EXCHANGES) {
    const closed = branches.filter(({ kind, name }) => kind === "exchange" && !opened.has(name));
    const next = closed.find(({ isLit }) => isLit) ?? closed.at(0);
    if (!next) break;
    opened.add(next.name);
    const exchange = await getExchange(next.name, signal).catch(refused);
    if (exchange instanceof Refusal) continue;
    const ways = await listWays(exchange, { limit: NESTED_BINDINGS, offset: 0 }, undefined, signal);
    next.tree = grow(exchange, ways, route, NESTED_BINDINGS);
    branches.push(...next.tree.branches);
  }

  const measure = async (/** @type {Branch} */ branch) => {
    const queue = await getQueue(branch.name, signal).catch(refused);
    if (!(queue instanceof Refusal)) branch.queue = queue;
  };
  await Promise.all(branches.filter(({ kind }) => kind === "queue").map(measure));
  return { tree, page };
}

/**
 * An exchange's bindings, and after them the queues that it reaches by name.
 * @param {Exchange} exchange
 * @param {Window} window
 * @param {string | undefined} filter
 * @param {AbortSignal} signal
 * @returns {Promise<Listing<Binding>>}
 */
async function listWays({ name: exchange, routes_by_queue_name }, { limit, offset }, filter, signal) {
  const bound = await listBindings({ exchange, limit, offset, filter }, signal);
  if (!routes_by_queue_name) return bound;
  const queues = await listQueues({ limit, offset: Math.max(offset - bound.total, 0), name: filter }, signal);
  const byName = queues.items.map(({ name }) => ({ exchange, key: name, arguments: {}, queue: name }));
  return { items: [...bound.items, ...byName].slice(0, limit), total: bound.total + queues.total };
}

/**
 * Matches that are not among the listed bindings go on top, up to `limit` of them.
 * @param {Exchange} exchange
 * @param {Listing<Binding>} listing
 * @param {Route | undefined} route
 * @param {number} limit
 * @returns {Tree}
 */
function grow(exchange, { items, total }, route, limit, filter = "") {
  const matches = route?.bindings.filter((binding) => binding.exchange === exchange.name) ?? [];
  const [lit, listed] = [new Set(matches.map(identity)), new Set(items.map(identity))];
  const unlisted = matches.filter((binding) => !listed.has(identity(binding)));
  const room = Math.max(limit - (matches.length - unlisted.length), 0);
  const pinned = unlisted
    .filter((binding) =>
      [binding.key, destination(binding)[1]].some((text) => text.toLowerCase().includes(filter.toLowerCase())),
    )
    .slice(0, room);

  /** @type {Map<string, Branch>} */
  const branches = new Map();
  for (const binding of [...pinned, ...items]) {
    const [[kind, name], isLit] = [destination(binding), lit.has(identity(binding))];
    const branch = branches.get(`${kind} ${name}`) ?? { kind, name, conditions: [], isLit };
    branch.conditions.push({ text: condition(binding), isLit });
    branch.isLit ||= isLit;
    branches.set(`${kind} ${name}`, branch);
  }
  const { alternate } = exchange.effective;
  if (alternate !== null) {
    const isLit = route?.alternates.some((turn) => turn.exchange === exchange.name) ?? false;
    const conditions = [{ text: "otherwise", isLit }];
    branches.set("alternate", { kind: "exchange", name: alternate, conditions, isLit, isAlternate: true });
  }
  return {
    exchange,
    branches: [...branches.values()],
    hiddenMatches: unlisted.length - pinned.length,
    total,
    listed: items.length + pinned.length,
  };
}

/** @param {Binding} binding */
function identity({ key, key_base64, arguments: given, queue, to_exchange }) {
  return JSON.stringify([key, key_base64, given, queue, to_exchange]);
}
