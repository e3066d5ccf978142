// The messages at the head of a queue. They are fetched when asked for, so they hold still while they are read.

import { browse, Refusal, refused } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { cause, clock, dateAndTime, figure, plain, plural, size, visible } from "../lib/format.js";
import { button, card, nameLink, tag } from "./bits.js";

/** @import { Death, Message } from "../lib/api.js" */

const LIMITS = [10, 100, 1000];
const REASONS = new Map([
  ["rejected", "a consumer rejected it"],
  ["expired", "its time to live ran out"],
  ["overflow", "the queue was full"],
  ["delivery-limit", "it reached the delivery limit"],
]);

/**
 * @param {string} queue
 * @param {() => void} onAsk
 */
export function messageBrowser(queue, onAsk) {
  const [list, note] = [h("div", { class: "messages" }), h("span", { class: "note" })];
  const limit = h(
    "select",
    { "aria-label": "How many" },
    ...LIMITS.map((value) => h("option", { value }, `First ${value}`)),
  );
  let isWanted = true;

  function reload() {
    isWanted = true;
    onAsk();
  }

  /** @param {AbortSignal} signal */
  async function refresh(signal) {
    if (!isWanted) return;
    const found = await browse(queue, Number(limit.value), signal).catch(refused);
    isWanted = false;
    render(note, `as of ${clock(Date.now())}`);
    if (found instanceof Refusal) render(list, h("p", { class: "empty" }, `Cannot browse: ${cause(found)}.`));
    else render(list, !found.length && h("p", { class: "empty" }, "No messages are waiting."), ...found.map(message));
  }

  limit.onchange = reload;
  return { element: card("Waiting messages", [note, limit, button("Refresh", reload)], list), refresh, reload };
}

/** @param {Message} shown */
function message({ number, exchange, key, protocol, priority, deliveries, delayed, headers, deaths, ...content }) {
  const facts = h(
    "p",
    {},
    h("span", { class: "note" }, `#${number}`),
    h("b", { class: "name" }, key ? visible(key) : "(empty key)"),
    h("span", { class: "note" }, "via ", nameLink("exchange", exchange, key)),
    delayed && tag("delayed", "amber"),
    deliveries > 0 && tag(`delivered ${plural(deliveries, "time")}`, "amber"),
    priority > 0 && tag(`priority ${priority}`),
    content.encoding === "base64" && tag("base64"),
    content.truncated && tag("cut short"),
    h("span", { class: "note end" }, [protocol, size(content.size)].filter(Boolean).join(" · ")),
  );
  return h(
    "article",
    { "data-key": number },
    facts,
    ...deaths.map(death),
    pairs("Properties", withDate(content.properties ?? {})),
    pairs("Headers", headers),
    content.size > 0 && h("pre", { class: "body" }, visible(content.body)),
  );
}

/** @param {Death} death */
function death({ queue, reason, count, time }) {
  const when = `${count > 1 ? `${figure(count)} times, first ` : ""}on ${dateAndTime(Date.parse(time))}`;
  const story = h(
    "span",
    { class: "note" },
    "from ",
    nameLink("queue", queue),
    ` ${when}: ${REASONS.get(reason) ?? reason}`,
  );
  return h("p", { class: "death" }, tag("dead letter", "red"), story);
}

/** @param {{ timestamp?: number }} properties */
function withDate(properties) {
  const { timestamp } = properties;
  // A client may send any number, such as milliseconds in place of seconds.
  const isPlausible = timestamp !== undefined && timestamp > 0 && timestamp < 2 ** 32;
  return isPlausible ? { ...properties, timestamp: `${timestamp} (${dateAndTime(timestamp * 1000)})` } : properties;
}

/** @type {(title: string, values: object) => Element | false} */
function pairs(title, values) {
  const lines = Object.entries(values).map(([name, value]) => `${visible(name)}: ${plain(value)}`);
  return lines.length > 0 && h("div", { class: "pairs" }, h("small", {}, title), h("pre", {}, lines.join("\n")));
}
