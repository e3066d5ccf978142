// A modal form that does one thing, and stays open to say why if that fails.

import { Refusal, Silence } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { cause } from "../lib/format.js";
import { report } from "./outcome.js";

/** @import { Child } from "../lib/dom.js" */

/**
 * @param {{ title: string, verb: string, isDestructive?: boolean, act: (closed: AbortSignal) => Promise<void> }} options
 * @param {Child[]} content
 */
export function ask({ title, verb, isDestructive, act }, ...content) {
  // A second click may come while the first still waits for the broker.
  if (document.querySelector("dialog[open]")) return;
  const dialog = h("dialog", { "aria-label": title });
  const closing = new AbortController();
  const failure = h("p", { class: "verdict red", role: "alert" });
  const cancel = h("button", { type: "button", autofocus: isDestructive, onclick: () => dialog.close() }, "Cancel");
  const submit = h("button", { class: isDestructive ? "danger" : "primary" }, verb);
  const form = h("form", {}, h("h2", {}, title), ...content, failure, h("footer", {}, cancel, submit));

  form.onsubmit = async (event) => {
    event.preventDefault();
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    render(failure);
    try {
      await act(closing.signal);
      dialog.close();
    } catch (error) {
      if (dialog.open) render(failure, explain(error));
      else report(explain(error), { tone: "red" });
      failure.scrollIntoView({ block: "nearest" });
      submit.ariaDisabled = null;
    }
  };
  dialog.onclose = () => {
    closing.abort();
    dialog.remove();
  };
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
}

/**
 * Makes a click handler for a dialog that has to ask the broker for something before it opens.
 * @param {() => Promise<void>} open
 */
export function prepare(open) {
  return () => void open().catch((error) => report(`Cannot open this: ${cause(error)}.`, { tone: "red" }));
}

/** @param {unknown} error */
function explain(error) {
  if (error instanceof Silence) return "The broker did not answer, so it may or may not be done.";
  return error instanceof Refusal
    ? `Refused: ${cause(error)}.`
    : `${cause(error).replace(/^./, (first) => first.toUpperCase())}.`;
}
