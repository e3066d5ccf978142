// Shows the page that the address names, and keeps it up to date.

import { getOverview } from "./lib/api.js";
import { History } from "./lib/history.js";
import { here } from "./lib/place.js";
import { INTERVAL_MS, Poller } from "./lib/poller.js";
import { connectionsPage } from "./pages/connections.js";
import { exchangePage } from "./pages/exchange.js";
import { exchangesPage } from "./pages/exchanges.js";
import { overviewPage } from "./pages/overview.js";
import { queuePage } from "./pages/queue.js";
import { queuesPage } from "./pages/queues.js";
import { main, showFailure, showLive, showPage } from "./parts/frame.js";

/** @import { Overview } from "./lib/api.js" */
/**
 * @typedef {{ poller: Poller, history: History }} Context
 * @typedef {{ title: string, section: string, elements: Element[],
 *   refresh: (signal: AbortSignal, overview: Overview) => Promise<void> }} Page
 */

/** @type {Map<string, (context: Context) => Page>} */
const PAGES = new Map([
  ["queues", queuesPage],
  ["queue", queuePage],
  ["exchanges", exchangesPage],
  ["exchange", exchangePage],
  ["connections", connectionsPage],
]);

const context = { poller: new Poller(refresh), history: new History() };
/** @type {{ overview: Overview, time: number } | undefined} */
let latest;
let page = open();

addEventListener("hashchange", () => {
  page = open();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});

function open() {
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
      const overview = await getOverview(signal);
      const { totals, ready, unacked, delayed } = overview;
      context.history.record(totals, { ready, unacked, delayed });
      latest = { overview, time: performance.now() };
    }
    await page.refresh(signal, latest.overview);
    showLive(latest.overview);
    return true;
  } catch (error) {
    return !signal.aborted && showFailure(error);
  }
}
