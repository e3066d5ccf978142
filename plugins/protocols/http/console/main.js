// Shows the page that the address names, and keeps it up to date.

import { getCluster, NoLeader, Refusal, Silence } from "./lib/api.js";
import { here } from "./lib/place.js";
import { INTERVAL_MS, Poller } from "./lib/poller.js";
import { bridgesPage } from "./pages/bridges.js";
import { clusterPage } from "./pages/cluster.js";
import { connectionsPage } from "./pages/connections.js";
import { consumersPage } from "./pages/consumers.js";
import { exchangePage } from "./pages/exchange.js";
import { exchangesPage } from "./pages/exchanges.js";
import { overviewPage } from "./pages/overview.js";
import { policiesPage } from "./pages/policies.js";
import { queuePage } from "./pages/queue.js";
import { queuesPage } from "./pages/queues.js";
import { usersPage } from "./pages/users.js";
import { vhostsPage } from "./pages/vhosts.js";
import { main, showAbout, showFailure, showLive, showNoLeader, showPage } from "./parts/frame.js";
import { outcome, resetOutcome } from "./parts/outcome.js";
import { overviewOfChosen } from "./parts/vhosts.js";

/** @import { Cluster, Overview } from "./lib/api.js" */
/**
 * @typedef {{ poller: Poller, cluster?: Cluster }} Context
 * @typedef {{ title: string, section: string, elements: Element[], drawWithoutLeader?: () => void,
 *   onChange?: () => void,
 *   refresh: (signal: AbortSignal, overview: Overview) => Promise<void> }} Page
 */

/** @type {Map<string, (context: Context) => Page>} */
const PAGES = new Map([
  ["queues", queuesPage],
  ["queue", queuePage],
  ["exchanges", exchangesPage],
  ["exchange", exchangePage],
  ["connections", connectionsPage],
  ["consumers", consumersPage],
  ["policies", policiesPage],
  ["bridges", bridgesPage],
  ["vhosts", vhostsPage],
  ["users", usersPage],
  ["cluster", clusterPage],
]);

/** @type {Context} */
const context = { poller: new Poller(refresh) };
/** @type {{ overview: Overview, time: number } | undefined} */
let latest;
let mayBeClustered = false;
let page = open();

addEventListener("hashchange", () => {
  page = open();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});

outcome.onchange = () => {
  if (latest) latest.time = -Infinity;
  page.onChange?.();
  context.poller.now();
};

function open() {
  // A chart's first reading must be a fresh one.
  if (latest) latest.time = -Infinity;
  resetOutcome();
  const opened = (PAGES.get(here().page) ?? overviewPage)(context);
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();

  main.replaceChildren(...opened.elements);
  showPage(opened);
  context.poller.now();
  return opened;
}

/** @param {AbortSignal} signal */
async function refresh(signal) {
  try {
    // Typing starts many rounds, which need not each add up every queue.
    if (!latest || performance.now() - latest.time > INTERVAL_MS / 2) {
      latest = { overview: await survey(signal), time: performance.now() };
    }
    showAbout(context.cluster, latest.overview);
    await page.refresh(signal, latest.overview);
    showLive();
    return true;
  } catch (error) {
    if (signal.aborted) return false;
    // A node with no leader may hold a request for longer than the console waits.
    mayBeClustered ||= error instanceof NoLeader || (error instanceof Silence && !latest);
    if (!(error instanceof NoLeader)) return showFailure(error);
    const draw = context.cluster && page.drawWithoutLeader;
    draw?.();
    showAbout(context.cluster);
    showNoLeader(Boolean(draw));
    return true;
  }
}

/**
 * Asks about the cluster first, because a node answers that itself, and at once.
 * @param {AbortSignal} signal
 */
async function survey(signal) {
  if (mayBeClustered) context.cluster = await getCluster(signal).catch(unlessSingle);
  if (context.cluster?.leader === null) throw new NoLeader();
  const overview = await overviewOfChosen(signal);
  mayBeClustered = overview.clustered;
  context.cluster = overview.clustered ? (context.cluster ?? (await getCluster(signal))) : undefined;
  return overview;
}

/** @param {unknown} error */
function unlessSingle(error) {
  if (error instanceof Refusal && error.status === 404) return undefined;
  throw error;
}
