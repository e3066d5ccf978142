// The line that says how the last change went. There is one, and each page gives it a place.

import { h, render } from "../lib/dom.js";
import { clock } from "../lib/format.js";

export const outcome = h("p", { role: "status", class: "verdict" });
/** @type {string | undefined} The address at which it is to be read. */
let shownAt;

/**
 * Also sends the event `change`, on which the page is brought up to date.
 * @param {string} text
 * @param {{ tone?: string, goTo?: string }} options
 */
export function report(text, { tone = "green", goTo } = {}) {
  outcome.className = `verdict ${tone}`;
  render(outcome, `${clock(Date.now())} · ${text}`);
  shownAt = goTo;
  if (goTo) location.hash = goTo;
  else outcome.dispatchEvent(new Event("change"));
}

/** Empties it for a new page, unless the change led there. */
export function resetOutcome() {
  if (shownAt !== location.hash) render(outcome);
  shownAt = undefined;
}
