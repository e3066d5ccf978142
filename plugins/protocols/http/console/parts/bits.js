// Small pieces that several pages show.

import { classes, h } from "../lib/dom.js";
import { figure, plain, plural, visible } from "../lib/format.js";
import { amend, here, linkTo } from "../lib/place.js";

/** @import { Binding, Exchange, Queue } from "../lib/api.js" */
/** @import { Child } from "../lib/dom.js" */

/**
 * A link to a queue or an exchange.
 * @param {"queue" | "exchange"} kind
 * @param {string} name
 * @param {string} [key] A routing key to trace there.
 */
export function nameLink(kind, name, key) {
  const shown = visible(name);
  return h("a", { class: "name", href: linkTo(kind, { name, key }), title: shown }, shown);
}

/**
 * @param {string} label
 * @param {string} tone
 */
export function tag(label, tone = "") {
  return h("span", { class: `tag ${tone}` }, label);
}

/** @param {string | null | undefined} value Somebody's own text, or a dash. */
export function text(value) {
  return h("span", { class: value ? "name" : "faint" }, visible(value || "–"));
}

/** @param {string} name */
export function strong(name) {
  return h("b", { class: "name" }, visible(name));
}

/** @param {boolean} isListed Whether only the configuration file can change it. */
export function listedTag(isListed) {
  return isListed && tag("in the YAML file");
}

/** @type {(label: string, onclick: () => void) => Element} */
export function button(label, onclick) {
  return h("button", { type: "button", "data-key": label, onclick }, label);
}

/** @type {(verb: string, subject: string, onclick: () => void) => Element} */
export function rowButton(verb, subject, onclick) {
  const label = `${verb} ${visible(subject)}`;
  return h("button", { type: "button", class: "quiet", "data-key": verb, "aria-label": label, onclick }, `${verb}…`);
}

/** @param {number | undefined} value Zero is faint, so that the rest stand out. */
export function amount(value) {
  return h("span", { class: classes({ faint: !value }) }, figure(value));
}

/**
 * @param {string} label
 * @param {string} value
 * @param {string} note
 * @param {boolean} isWorrying
 */
export function tile(label, value, note, isWorrying = false) {
  const figure = h("dd", { class: classes({ value: true, amber: isWorrying }) }, value);
  // A line breaks between phrases if it can.
  const phrases = note.split(/(?<=, )/).map((phrase) => h("span", {}, phrase));
  return h("div", {}, h("dt", {}, label), figure, h("dd", {}, ...phrases));
}

/** @param {{ consumers: number, unacked: number }} figures */
export function consumersTile({ consumers, unacked }) {
  return tile("Consumers", figure(consumers), `holding ${plural(unacked, "message")}`);
}

/**
 * @param {string} title
 * @param {Child[]} tools These go beside the title.
 * @param {Child[]} content
 */
export function card(title, tools, ...content) {
  const header = h("header", {}, h("h2", {}, title), ...tools);
  return h("section", { class: "card", "aria-label": title, tabindex: -1 }, header, ...content);
}

/**
 * A text field whose value is kept in the address. A change turns back to the first page.
 * @param {string} label
 * @param {string} param
 * @param {() => void} onChange
 */
export function field(label, param, onChange) {
  const input = textInput(here().params[param] ?? "");
  input.oninput = () => {
    amend({ [param]: input.value || undefined, page: undefined });
    onChange();
  };
  return { input, element: h("label", { class: "field" }, h("span", {}, label), input) };
}

/** @param {string} value */
export function textInput(value) {
  return h("input", { type: "text", value, autocomplete: "off", autocapitalize: "none", spellcheck: "false" });
}

/**
 * Why a queue's messages might not be moving.
 * @param {Queue} queue
 */
export function queueWarning({ kind, blocked_publishers, effective: { max_length }, ready, consumers }) {
  if (blocked_publishers) return tag(`blocks ${plural(blocked_publishers, "publisher")}`, "red");
  if (kind === "stream") return false;
  if (max_length !== null && ready >= max_length) return tag("full", "red");
  return ready > 0 && !consumers && tag("no consumer", "amber");
}

/** @param {Queue} queue */
export function queueTags(queue) {
  const kind = queue.kind === "stream" ? tag("stream") : queue.durable && tag("durable");
  return [kind, queue.exclusive && tag("exclusive"), queueWarning(queue)];
}

/** @param {Exchange} exchange */
export function exchangeTags({ type, durable, internal, policy }) {
  return [
    tag(type, "blue"),
    durable && tag("durable"),
    internal && tag("internal"),
    policy && tag(`policy ${visible(policy)}`),
  ];
}

/** @type {(binding: Binding) => ["queue" | "exchange", string]} */
export function destination({ queue, to_exchange = "" }) {
  return queue === undefined ? ["exchange", to_exchange] : ["queue", queue];
}

/**
 * What a binding asks of a message.
 * @param {Binding} binding
 */
export function condition({ key, arguments: given }) {
  const pairs = Object.entries(given).map(([name, value]) => `${visible(name)}=${plain(value)}`);
  return [visible(key), ...pairs].filter(Boolean).join(" ");
}
