// What surrounds every page: the sections, who is logged in, and whether the figures are live.

import { Refusal, Silence } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { cause, clock, duration, visible } from "../lib/format.js";

/** @import { Overview } from "../lib/api.js" */
/** @import { Page } from "../main.js" */

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
export const main = byId("main");
const [skip, about, pulse, trouble] = ["skip", "about", "pulse", "trouble"].map(byId);
/** @type {number | undefined} When the page that is shown was last brought up to date. */
let updated;

// The fragment names the page, so the link must not change it.
skip.onclick = (event) => {
  event.preventDefault();
  main.focus();
};

/** @param {Page} page */
export function showPage({ title, section }) {
  document.title = `${visible(title)} · Postyard`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${section}` ? "page" : null;
  }
  updated = undefined;
  main.className = "unfilled";
  render(trouble);
}

/** @param {Overview} overview */
export function showLive({ version, uptime_seconds, user }) {
  updated = Date.now();
  main.className = "";
  render(about, user.name && h("b", {}, visible(user.name)), `v${version} · up ${duration(uptime_seconds)}`);
  showPulse("Live", "green");
  render(trouble);
}

/**
 * Answers whether to try again.
 * @param {unknown} error
 */
export function showFailure(error) {
  const age = updated && `What is shown is from ${clock(updated)}.`;
  if (updated) main.className = "stale";
  if (error instanceof Refusal && error.status === 401) {
    // Each further try would make the browser ask for a password again.
    showPulse("Logged out", "red");
    const again = h("button", { type: "button", onclick: () => location.reload() }, "Log in");
    render(trouble, h("p", {}, h("b", {}, "The broker no longer accepts your login. "), age || "", again));
    return false;
  }
  const isLost = error instanceof Silence;
  showPulse(isLost ? "Offline" : "Error", "red");
  const what = isLost ? "The connection to the broker is lost. Trying again. " : `Cannot show this: ${cause(error)}. `;
  render(trouble, h("p", {}, h("b", {}, what), age || ""));
  return true;
}

/**
 * @param {string} text
 * @param {string} tone
 */
function showPulse(text, tone) {
  pulse.className = tone;
  render(pulse, text);
}
