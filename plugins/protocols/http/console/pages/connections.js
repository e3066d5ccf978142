// The connected clients.

import { closeConnection, listConnections } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { duration, plain, visible } from "../lib/format.js";
import { rowButton, strong, tag, text } from "../parts/bits.js";
import { ask } from "../parts/dialog.js";
import { form } from "../parts/form.js";
import { report } from "../parts/outcome.js";
import { ACTIONS, MINOR_FIGURE, tablePage } from "../parts/table.js";

/** @import { Connection } from "../lib/api.js" */
/** @import { Context, Page } from "../main.js" */

/** @type {(context: Context) => Page} */
export function connectionsPage(context) {
  return tablePage(context, {
    title: "Connections",
    list: listConnections,
    columns: [
      { label: "Peer", cell: ({ peer, protocol }) => [text(peer), tag(protocol, "blue")] },
      { label: "Name and client", cell: identity },
      { label: "User", isMinor: true, cell: ({ user }) => text(user) },
      { label: "Virtual host", isMinor: true, cell: ({ vhost }) => text(vhost) },
      { label: "Number", ...MINOR_FIGURE, cell: ({ id }) => String(id) },
      { label: "Age", ...MINOR_FIGURE, cell: ({ since }) => duration((Date.now() - Date.parse(since)) / 1000) },
      {
        ...ACTIONS,
        cell: (connection, user) =>
          (user.admin || connection.user === user.name) &&
          rowButton("Close", `connection ${connection.id}`, () => askToClose(connection)),
      },
    ],
  });
}

/** @param {Connection} connection */
function identity({ name, client: { product, version, platform } }) {
  const library = [product, version, platform && `(${plain(platform)})`].filter(Boolean).map(plain).join(" ");
  return [(name || !library) && text(name), library && h("div", { class: "note" }, library)];
}

/** @param {Connection} connection */
function askToClose({ id, name, peer }) {
  const hint = "The client is told this, if its protocol can say it.";
  const [{ element, read }, who] = [form([{ key: "reason", label: "Reason", hint }]), name || peer || String(id)];
  const act = async () => {
    await closeConnection(id, read().reason);
    report(`Closed the connection of ${visible(who)}.`);
  };
  ask(
    { title: "Close this connection?", verb: "Close connection", isDestructive: true, act },
    h("p", {}, strong(who), " is disconnected. What it holds is queued again, and its exclusive queues are deleted."),
    element,
  );
}
