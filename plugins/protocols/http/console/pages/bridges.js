// The bridges of the chosen virtual host, and how they are doing.

import { askToCreate, askToDelete } from "../dialogs/named.js";
import { listBridges } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { plain, visible } from "../lib/format.js";
import { amount, button, listedTag, rowButton, tag, text } from "../parts/bits.js";
import { ACTIONS, FIGURE, tablePage } from "../parts/table.js";

/** @import { Kind } from "../dialogs/named.js" */
/** @import { Bridge, Settings } from "../lib/api.js" */
/** @import { Context, Page } from "../main.js" */

const TONES = new Map([
  ["running", "green"],
  ["retrying", "red"],
]);
const URL_FIELD = { example: "amqp://user:password@host/vhost", hint: "Leave it empty for this broker." };

/** @type {Kind} */
const BRIDGE = {
  collection: "bridges",
  noun: "bridge",
  fields: [
    { key: "from.url", label: "From the broker", ...URL_FIELD },
    { key: "from.queue", label: "From the queue", isRequired: true },
    { key: "to.url", label: "To the broker", ...URL_FIELD },
    { key: "to.queue", label: "To the queue" },
    { key: "to.exchange", label: "Or to the exchange", isHalf: true },
    { key: "to.key", label: "With the key", isHalf: true },
  ],
  warning: "It starts at once, and takes the messages out of its source.",
};

/** @type {(context: Context) => Page} */
export function bridgesPage(context) {
  const loss = "stops. The messages that it has not moved stay in its source.";
  return tablePage(context, {
    title: "Bridges",
    about: "A bridge moves messages from a queue to a queue or an exchange, here or on another AMQP broker.",
    list: listBridges,
    hasFilter: true,
    tool: (user) => user.admin && button("New bridge…", () => askToCreate(BRIDGE)),
    columns: [
      { label: "Name", cell: heading },
      { label: "From", isMinor: true, cell: ({ options }) => end(options.from) },
      { label: "To", isMinor: true, cell: ({ options }) => end(options.to) },
      { label: "Moved", ...FIGURE, cell: ({ messages }) => amount(messages) },
      {
        ...ACTIONS,
        cell: ({ name, listed }, user) =>
          user.admin && !listed && rowButton("Delete", name, () => askToDelete(BRIDGE, name, loss)),
      },
    ],
  });
}

/** @param {Bridge} bridge */
function heading({ name, state, listed, error }) {
  const why = error && h("div", { class: "note red" }, visible(error));
  return [text(name), tag(state, TONES.get(state)), listedTag(listed), why];
}

/** @param {Settings} end */
function end({ url, vhost, queue, exchange, key } = {}) {
  const broker = url ? [url].flat().join(", ") : `this broker${vhost ? `, in ${vhost}` : ""}`;
  return [
    text(queue ?? exchange),
    exchange !== undefined && tag("exchange"),
    key !== undefined && tag(`key ${plain(key)}`),
    h("div", { class: "note" }, visible(broker)),
  ];
}
