// The picture of an exchange's bindings, in which a routing key lights up its route.

import { askToPublish } from "../dialogs/messages.js";
import { getRoute, Refusal, refused } from "../lib/api.js";
import { classes, h, render } from "../lib/dom.js";
import { cause } from "../lib/format.js";
import { amend, here } from "../lib/place.js";
import { card, field } from "../parts/bits.js";
import { outcome } from "../parts/outcome.js";
import { pager } from "../parts/pager.js";
import { picture } from "./picture.js";
import { fetchTree } from "./tree.js";
import { verdict } from "./verdict.js";

/** @import { Exchange, Overview } from "../lib/api.js" */
/** @import { Child } from "../lib/dom.js" */
/** @import { Poller } from "../lib/poller.js" */
/** @import { Tree } from "./tree.js" */

const HINT = "Type a routing key to light up its route, or press Enter for the empty key. Nothing is published.";
const KEY_ONLY_TYPES = ["default", "direct", "fanout", "topic"];

/**
 * @param {Poller} poller
 * @param {Element} [picker]
 */
export function tracer(poller, picker) {
  const typed = () => poller.soon();
  const [key, headers, properties, body, search] = [
    field("Routing key", "key", typed),
    field("Headers", "headers", typed),
    field("Properties", "properties", typed),
    field("Body", "body", typed),
    field("Filter bindings", "filter", typed),
  ];
  const publish = h("button", { type: "button" }, "Publish…");
  const [words, drawing, pages] = [h("p", { class: "verdict", role: "status" }), h("div"), h("div", { class: "end" })];
  key.input.className = "wide";
  headers.input.placeholder = '{"region": "eu"}';
  properties.input.placeholder = '{"id": "order-17"}';
  body.input.placeholder = '{"amount": 120}';
  const contents = [headers, properties, body];
  key.input.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    amend({ key: key.input.value });
    poller.now();
  };

  /** @type {(tone: string, ...text: Child[]) => void} */
  function say(tone, ...text) {
    words.className = `verdict ${tone}`;
    render(words, ...text);
  }

  /**
   * @param {Exchange | Refusal | undefined} exchange
   * @param {Overview} overview
   * @param {AbortSignal} signal
   */
  async function refresh(exchange, { user }, signal) {
    if (!exchange || exchange instanceof Refusal) {
      say("amber", exchange ? `Cannot show this: ${cause(exchange)}.` : "No exchange matches.");
      publish.hidden = true;
      for (const { element } of [...contents, search]) element.hidden = true;
      render(drawing);
      return render(pages);
    }
    const { params } = here();
    const traced = params.key ?? ((params.headers ?? params.properties ?? params.body) && "");
    const query = { key: traced, headers: params.headers, properties: params.properties };
    const answer =
      traced === undefined ? undefined : await getRoute(exchange.name, query, params.body, signal).catch(refused);
    const route = answer instanceof Refusal ? undefined : answer;
    const { tree, page } = await fetchTree(exchange, route, params.filter, signal);

    if (route) {
      const { tone, words } = verdict(exchange, route, user.admin);
      say(tone, ...words);
    } else {
      say(answer ? "red" : "", answer ? `Cannot trace this: ${cause(answer)}.` : HINT);
    }
    drawing.className = classes({ picture: true, traced: route });
    render(drawing, picture(tree, route && traced, Boolean(params.filter)));
    render(
      pages,
      pager(page, () => poller.now()),
    );
    for (const content of contents) offer(content, readsContents(tree));
    offer(search, page.pages > 1);
    publish.hidden = exchange.internal;
    publish.onclick = () => askToPublish(exchange.name, key.input.value);
  }

  const stage = h("div", { class: "stage" }, words, outcome, drawing, h("footer", {}, search.element, pages));
  const tools = [key.element, publish, h("div", { class: "contents" }, ...contents.map(({ element }) => element))];
  return { element: card("Where would a message go?", tools, h("div", { class: "tracer" }, picker, stage)), refresh };
}

/**
 * Hides a field that is of no use, unless it is in use.
 * @param {ReturnType<typeof field>} field
 * @param {boolean} isUseful
 */
function offer({ input, element }, isUseful) {
  element.hidden = !isUseful && !input.value && input !== document.activeElement;
}

/**
 * Whether an exchange in the tree may look at more than the key.
 * @type {(tree: Tree) => boolean}
 */
function readsContents({ exchange, branches }) {
  const mayRead = !KEY_ONLY_TYPES.includes(exchange.type.toLowerCase());
  return mayRead || branches.some(({ tree }) => tree && readsContents(tree));
}
