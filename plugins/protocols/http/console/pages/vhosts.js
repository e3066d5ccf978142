// The virtual hosts, with their limits.

import { askToChange, askToCreate, askToDelete } from "../dialogs/named.js";
import { listVhosts } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { figure, plural, visible } from "../lib/format.js";
import { addressOf } from "../lib/place.js";
import { amount, button, listedTag, rowButton } from "../parts/bits.js";
import { ACTIONS, FIGURE, MINOR_FIGURE, tablePage } from "../parts/table.js";
import { forgetVhost } from "../parts/vhosts.js";

/** @import { Kind } from "../dialogs/named.js" */
/** @import { Vhost } from "../lib/api.js" */
/** @import { Context, Page } from "../main.js" */

/** @type {Kind} */
const VHOST = {
  collection: "vhosts",
  noun: "virtual host",
  fields: [
    { key: "description", label: "Description" },
    { key: "limits.max_connections", label: "Max connections", type: "number", isHalf: true },
    { key: "limits.max_queues", label: "Max queues", type: "number", isHalf: true },
  ],
  onDelete: forgetVhost,
};

/** @type {(context: Context) => Page} */
export function vhostsPage(context) {
  return tablePage(context, {
    title: "Virtual hosts",
    section: "vhosts",
    about: "Each has its own exchanges, queues, policies and permissions.",
    list: listVhosts,
    hasFilter: true,
    tool: (user) => user.admin && button("New virtual host…", () => askToCreate(VHOST)),
    columns: [
      { label: "Name", cell: heading },
      { label: "Queues", ...FIGURE, cell: ({ queues, limits }) => usage(queues, limits.max_queues) },
      {
        label: "Connections",
        ...MINOR_FIGURE,
        cell: (vhost) => usage(vhost.connections, vhost.limits.max_connections),
      },
      { label: "Published/s", ...MINOR_FIGURE, cell: ({ rates }) => amount(rates.published) },
      { ...ACTIONS, cell: (vhost, user) => user.admin && !vhost.listed && actions(vhost) },
    ],
  });
}

/** @param {Vhost} vhost */
function heading({ name, listed, description }) {
  const link = h("a", { class: "name", href: `${addressOf(name)}#overview` }, visible(name));
  return [link, listedTag(listed), description && h("div", { class: "note" }, visible(description))];
}

/** @type {(count: number, limit?: number | null) => Element | string} */
function usage(count, limit) {
  return typeof limit === "number" ? `${figure(count)} of ${figure(limit)}` : amount(count);
}

/** @param {Vhost} vhost */
function actions({ name, description, tags, limits, queues }) {
  const loss = `will be deleted for good, with its ${plural(queues, "queue")} and their messages. Its clients are disconnected.`;
  return [
    rowButton("Edit", name, () => askToChange(VHOST, name, { description, tags, limits })),
    name !== "/" && rowButton("Delete", name, () => askToDelete(VHOST, name, loss)),
  ];
}
