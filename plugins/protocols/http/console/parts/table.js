// A long table, which the broker filters, sorts and cuts into pages.

import { classes, h, render } from "../lib/dom.js";
import { figure } from "../lib/format.js";
import { amend, here } from "../lib/place.js";
import { field } from "./bits.js";
import { outcome } from "./outcome.js";
import { fetchPage, pager } from "./pager.js";

/** @import { Caller, Listing, Query } from "../lib/api.js" */
/** @import { Child } from "../lib/dom.js" */
/** @import { Context, Page } from "../main.js" */

/**
 * @template Item
 * @typedef {object} Column
 * @property {string} label
 * @property {(item: Item, user: Caller) => Child | Child[]} cell
 * @property {string} [sort] The API's name for this order. A figure sorts most first.
 * @property {boolean} [isFigure]
 * @property {boolean} [isMinor] A narrow screen leaves it out.
 * @property {boolean} [isActions]
 */

export const FIGURE = { isFigure: true };
export const MINOR_FIGURE = { isFigure: true, isMinor: true };
export const ACTIONS = { label: "Actions", isActions: true };
const ROWS = 50;

/**
 * @template {object} Item
 * @param {{ title: string, columns: Column<Item>[], items: Item[], user: Caller, order?: string,
 *   onSort?: () => void }} options
 */
export function table({ title, columns, items, user, order = "name", onSort }) {
  const style = (/** @type {Column<Item>} */ { isFigure, isMinor, isActions }) =>
    classes({ figure: isFigure, minor: isMinor, actions: isActions });

  /** @param {Column<Item>} column */
  function heading(column) {
    const { label, sort, isFigure, isActions } = column;
    const onclick = () => {
      amend({ sort, page: undefined });
      onSort?.();
    };
    const direction = sort === order && (isFigure ? "descending" : "ascending");
    const content = sort
      ? h("button", { type: "button", onclick }, label)
      : h("span", { class: isActions && "unseen" }, label);
    return h("th", { scope: "col", class: style(column), "aria-sort": direction }, content);
  }

  /** @param {Item & { id?: number, name?: string | null }} item */
  function row(item) {
    const cells = columns.map((column) => h("td", { class: style(column) }, ...[column.cell(item, user)].flat()));
    return h("tr", { "data-key": item.id ?? item.name ?? undefined }, ...cells);
  }

  const head = h("thead", {}, h("tr", {}, ...columns.map(heading)));
  return h("table", { "aria-label": title }, head, h("tbody", {}, ...items.map(row)));
}

/**
 * @template {object} Item
 * @param {Context} context
 * @param {{ title: string, section?: string, about?: string, columns: Column<Item>[], hasFilter?: boolean,
 *   list: (query: Query, signal: AbortSignal) => Promise<Listing<Item>>, tool?: (user: Caller) => Child }} options
 * @returns {Page}
 */
export function tablePage({ poller }, { title, section, about, list, columns, hasFilter, tool }) {
  const [things, again] = [title.toLowerCase(), () => poller.now()];
  const [count, tools] = [h("span", { class: "count" }), h("span")];
  const search = hasFilter && field("Filter by name", "filter", () => poller.soon()).element;
  const body = h("div", { class: "card flush", tabindex: -1 });

  /** @type {Page["refresh"]} */
  async function refresh(signal, { user }) {
    const { params } = here();
    const filter = hasFilter ? params.filter : undefined;
    const sort = columns.find(({ sort }) => sort && sort === params.sort)?.sort;
    const fetched = await fetchPage(ROWS, (window) => list({ ...window, name: filter, sort }, signal));
    render(count, figure(fetched.total));
    render(tools, tool?.(user));
    render(
      body,
      table({ title, columns, items: fetched.items, user, order: sort, onSort: again }),
      !fetched.total && h("p", { class: "empty" }, filter ? `No ${things} match the filter.` : `No ${things}.`),
      pager(fetched, again),
    );
  }

  const header = h("div", { class: "title" }, h("h1", {}, title), count, search, tools);
  const elements = [header, outcome, body, ...(about ? [h("p", { class: "note" }, about)] : [])];
  return { title, section: section ?? things, elements, refresh };
}
