// Fetching one page of a long list, and the buttons that turn it.

import { h } from "../lib/dom.js";
import { figure } from "../lib/format.js";
import { amend, here } from "../lib/place.js";

/** @import { Listing } from "../lib/api.js" */
/** @typedef {{ limit: number, offset: number }} Window */

/**
 * The page that the address names, or the last one if the list has become shorter than that.
 * @template Item
 * @param {number} limit
 * @param {(window: Window) => Promise<Listing<Item>>} list
 * @param {string} param Where the address keeps the page.
 */
export async function fetchPage(limit, list, param = "page") {
  const asked = Number(here().params[param]);
  let page = Number.isInteger(asked) && asked > 0 && asked < 1e9 ? asked : 1;
  let listing = await list({ limit, offset: (page - 1) * limit });
  const pages = Math.max(Math.ceil(listing.total / limit), 1);
  if (page > pages) {
    page = pages;
    listing = await list({ limit, offset: (page - 1) * limit });
  }
  return { ...listing, page, pages, param, offset: (page - 1) * limit };
}

/**
 * @param {Listing<unknown> & { page: number, pages: number, offset: number, param: string }} fetched
 * @param {() => void} onTurn
 */
export function pager({ items, total, page, pages, offset, param }, onTurn) {
  /** @type {(label: string, to: number) => Element} */
  const button = (label, to) => {
    const onclick = () => {
      amend({ [param]: to > 1 ? String(to) : undefined });
      onTurn();
    };
    // One that was really disabled would lose the focus.
    return h("button", { type: "button", "aria-disabled": String(to === page), onclick }, label);
  };
  return (
    pages > 1 &&
    h(
      "div",
      { class: "pager", role: "group", "aria-label": "Pages" },
      h("span", {}, `${figure(offset + 1)}–${figure(offset + items.length)} of ${figure(total)}`),
      button("First", 1),
      button("Previous", Math.max(page - 1, 1)),
      button("Next", Math.min(page + 1, pages)),
      button("Last", pages),
    )
  );
}
