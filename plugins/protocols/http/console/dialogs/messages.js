// Publishing, purging, moving and redriving messages.

import { publish, purge, transfer } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { figure, plural, visible } from "../lib/format.js";
import { strong, textInput } from "../parts/bits.js";
import { ask } from "../parts/dialog.js";
import { form } from "../parts/form.js";
import { report } from "../parts/outcome.js";

/** @import { Transfer } from "../lib/api.js" */
/** @import { Field } from "../parts/form.js" */

/** @type {Field} */
const COUNT = { key: "count", label: "How many", type: "number", hint: "Leave it empty for all that are waiting." };
const NAMED_QUEUES = 5;

/** @type {(exchange: string, key: string) => void} */
export function askToPublish(exchange, key) {
  const [keyInput, body] = [textInput(key), h("textarea", { rows: 6, spellcheck: "false", autofocus: true })];
  const act = async () => {
    const { routed } = await publish(exchange, keyInput.value, body.value);
    if (routed) report(`Published to ${plural(routed, "queue")}.`);
    else report("Published, but it was unroutable: no queue got it.", { tone: "red" });
  };
  ask(
    { title: "Publish a message", verb: "Publish", act },
    h("p", {}, "To the exchange ", strong(exchange)),
    h("label", {}, "Routing key", keyInput),
    h("label", {}, "Body", body),
  );
}

/** @type {(queue: string, waiting: number) => void} */
export function askToPurge(queue, waiting) {
  const act = async () => report(`Purged ${plural((await purge(queue)).purged, "message")}.`);
  ask(
    { title: "Purge this queue?", verb: "Purge", isDestructive: true, act },
    h("p", {}, strong(queue), ` has ${plural(waiting, "message")} waiting.`),
    h("p", {}, "Whatever is waiting will be deleted for good. Messages that consumers hold are kept."),
  );
}

/** @param {string} queue */
export function askToRedrive(queue) {
  const what = h("p", {}, "Each dead letter in ", strong(queue), " goes back to the queue where it died.");
  askToTransfer(queue, "redrive", { title: "Redrive dead letters", verb: "Redrive" }, what, [COUNT]);
}

/** @param {string} queue */
export function askToMove(queue) {
  const what = h("p", {}, "Messages leave ", strong(queue), " from its head, and join the end of another queue.");
  /** @type {Field} */
  const to = { key: "to", label: "To the queue", suggest: "queues", isRequired: true };
  askToTransfer(queue, "move", { title: "Move messages", verb: "Move" }, what, [to, COUNT]);
}

/**
 * @param {string} queue
 * @param {"move" | "redrive"} how
 * @param {{ title: string, verb: string }} words
 * @param {Element} explanation
 * @param {Field[]} fields
 */
function askToTransfer(queue, how, words, explanation, fields) {
  const [{ element, read }, progress] = [form(fields), h("p", { class: "progress" })];

  /** @param {AbortSignal} closed */
  async function act(closed) {
    let moved = 0;
    const show = (/** @type {Transfer} */ now) => {
      moved = now.moved;
      const bar = h("progress", { value: moved, max: now.total, "aria-label": "Moved" });
      render(progress, bar, `${figure(moved)} of ${figure(now.total)}`);
    };
    try {
      const result = await transfer(queue, how, read(), show, closed);
      report(summary(result), { tone: result.error ? "red" : result.left.length ? "amber" : "green" });
    } catch (error) {
      if (!closed.aborted) throw error;
      report(`Stopped after moving at least ${plural(moved, "message")}. The rest stay here.`, { tone: "amber" });
    }
  }

  ask({ ...words, act }, explanation, element, progress);
}

/** @param {Transfer} result */
function summary({ moved, queues, left, error }) {
  const places = queues.slice(0, NAMED_QUEUES).map(({ queue, count }) => `${figure(count)} to ${queue}`);
  if (queues.length > NAMED_QUEUES) places.push(`and to ${plural(queues.length - NAMED_QUEUES, "more queue")}`);
  const where = queues.length > 1 ? `: ${places.join(", ")}` : queues.map(({ queue }) => ` to ${queue}`).join("");
  const sentences = [
    `Moved ${plural(moved, "message")}${where}.`,
    ...left.map(({ reason, count }) => `${figure(count)} stayed: ${reason}.`),
    error && `It stopped early: ${error}.`,
  ];
  return visible(sentences.filter(Boolean).join(" "));
}
