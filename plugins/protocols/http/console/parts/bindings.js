// A card that lists the bindings at one end of a queue or an exchange, and adds and removes them.

import { askToBind, askToUnbind } from "../dialogs/bindings.js";
import { listBindings } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { visible } from "../lib/format.js";
import { button, card, condition, destination, nameLink, rowButton, tag } from "./bits.js";
import { fetchPage, pager } from "./pager.js";

/** @import { Binding } from "../lib/api.js" */
/** @import { Poller } from "../lib/poller.js" */

const LISTED = 10;

/**
 * @param {Poller} poller
 * @param {string} title
 * @param {"exchange" | "queue" | "to_exchange"} end Which end of the bindings has this name.
 * @param {string} name
 */
export function bindingsCard(poller, title, end, name) {
  const [list, pageParam] = [h("div"), `${end}_page`];

  /** @param {Binding} binding */
  function row(binding) {
    const [kind, other] =
      end === "exchange" ? destination(binding) : /** @type {const} */ (["exchange", binding.exchange]);
    const key = condition(binding) || "(empty key)";
    return h(
      "div",
      { "data-key": JSON.stringify(binding) },
      h("dt", {}, nameLink(kind, other), end === "exchange" && kind === "exchange" && tag("exchange")),
      h("dd", { class: "name end" }, key),
      h(
        "dd",
        {},
        rowButton("Unbind", `${visible(other)} ${key}`, () => askToUnbind(binding)),
      ),
    );
  }

  /** @param {AbortSignal} signal */
  async function refresh(signal) {
    const fetched = await fetchPage(LISTED, (window) => listBindings({ ...window, [end]: name }, signal), pageParam);
    const none = end === "queue" ? "None. It is reached only by its name." : "None.";
    render(
      list,
      fetched.total ? h("dl", { class: "facts" }, ...fetched.items.map(row)) : h("p", { class: "note" }, none),
      pager(fetched, () => poller.now()),
    );
  }

  return { element: card(title, [button("Bind…", () => askToBind(end, name))], list), refresh };
}
