// What surrounds every page: the sections, who is logged in, and whether the figures are live.

import { Refusal, Silence } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { cause, clock, duration, visible } from "../lib/format.js";

/** @import { Cluster, Overview } from "../lib/api.js" */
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

/**
 * @param {Cluster | undefined} cluster
 * @param {Overview} [overview] There is none without a leader.
 */
export function showAbout(cluster, overview) {
  offer("cluster", Boolean(cluster));
  if (overview) {
    offer("users", overview.user.admin);
    offer("bridges", overview.user.monitoring || overview.user.policymaker);
  }
  const facts = [
    cluster && `node ${cluster.node}`,
    cluster && cluster.leader !== null && `leader ${cluster.leader}`,
    overview && `v${overview.version} · up ${duration(overview.uptime_seconds)}`,
  ];
  const user = overview?.user.name;
  render(about, user && h("b", {}, visible(user)), facts.filter(Boolean).join(" · "));
}

export function showLive() {
  markFresh();
  showPulse("Live", "green");
  render(trouble);
}

/** @param {boolean} isFresh Whether the page is up to date all the same. */
export function showNoLeader(isFresh) {
  if (isFresh) markFresh();
  showPulse("No leader", "amber");
  const what = h("b", {}, "The cluster has no leader, or this node cannot reach it. Waiting for one. ");
  render(trouble, h("p", {}, what, !isFresh && markStale()));
}

/**
 * Answers whether to try again.
 * @param {unknown} error
 */
export function showFailure(error) {
  const age = markStale();
  if (error instanceof Refusal && error.status === 401) {
    // Each further try would make the browser ask for a password again.
    showPulse("Logged out", "red");
    const again = h("button", { type: "button", onclick: () => location.reload() }, "Log in");
    render(trouble, h("p", {}, h("b", {}, "The broker no longer accepts your login. "), age, again));
    return false;
  }
  const isLost = error instanceof Silence;
  showPulse(isLost ? "Offline" : "Error", "red");
  const what = isLost ? "The connection to the broker is lost. Trying again. " : `Cannot show this: ${cause(error)}. `;
  render(trouble, h("p", {}, h("b", {}, what), age));
  return true;
}

/** @type {(section: string, isOffered: boolean) => void} */
function offer(section, isOffered) {
  document.querySelector(`nav a[href="#${section}"]`)?.toggleAttribute("hidden", !isOffered);
}

function markFresh() {
  updated = Date.now();
  main.className = "";
}

/** Answers with a sentence that gives the page's age, if it shows anything. */
function markStale() {
  if (!updated) return "";
  main.className = "stale";
  return `What is shown is from ${clock(updated)}.`;
}

/**
 * @param {string} text
 * @param {string} tone
 */
function showPulse(text, tone) {
  pulse.className = tone;
  render(pulse, text);
}
