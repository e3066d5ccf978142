// A cluster's nodes, and the time in which they have no leader. The real cluster has one node; a stand-in adds more.

import assert from "node:assert/strict";
import { parts, SHOP, shows, suite } from "./harness.mjs";

/** @import { Page } from "playwright-core" */

const { check } = suite({
  ...SHOP,
  cluster: { node: 1, secret: "known only to this test", nodes: { 1: "127.0.0.1:0" } },
});
const UNAVAILABLE = { expected: /status of 503/ };

/** @param {number | null} leader */
function view(leader) {
  const nodes = [
    { id: 1, address: "10.0.0.1:21001", role: "follower", reachable: true, lag: 0 },
    { id: 2, address: "10.0.0.2:21001", role: "follower", reachable: true, lag: 0 },
    { id: 3, address: "<b>:21001", role: "follower", reachable: false, lag: 1234 },
    { id: 4, address: "10.0.0.4:21001", role: "learner", reachable: null, lag: null },
  ].map((node) => (node.id === leader ? { ...node, role: "leader" } : node));
  return { node: 1, leader, term: 7, nodes };
}

/**
 * Answers as node 1 does. Change the `leader` of the result to hold an election.
 * @param {Page} page
 * @param {number | null} leader
 */
async function standIn(page, leader) {
  const node = { leader };
  await page.route("**/api/**", (route) => {
    const { pathname } = new URL(route.request().url());
    if (pathname === "/api/cluster") return route.fulfill({ json: view(node.leader) });
    if (node.leader === null) return route.fulfill({ status: 503, json: { error: "no leader" } });
    return route.continue();
  });
  return node;
}

check("a real node shows itself as the leader", async (page) => {
  await page.goto("/#cluster");
  await shows(page.locator("tbody tr"), /^1leaderthis node127\.0\.0\.1:\d+reachable\d+$/);
  await shows(page.locator("#about"), /^node 1 · leader 1 · v/);
});

check(
  "each node is shown with its role, link and lag, even on a narrow screen",
  async (page) => {
    const { tile } = parts(page);
    await standIn(page, 2);
    await page.goto("/");
    await shows(page.locator("#about"), /^node 1 · leader 2 · v/);
    await page.getByRole("link", { name: "Cluster" }).click();
    await shows(page.locator("tbody tr"), [
      "1followerthis node10.0.0.1:21001reachable0",
      "2leader10.0.0.2:21001reachable0",
      "3follower<b>:21001unreachable1,234",
      "4learner10.0.0.4:21001––",
    ]);
    await shows(tile("Leader"), ["2"]);
    await shows(tile("Unreachable"), ["1"]);
    await shows(page.locator(".tiles"), /3 voters, of which it needs 2/);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
    assert.ok(await page.getByRole("table").evaluate((table) => table.getBoundingClientRect().right <= 320));
  },
  { viewport: { width: 320, height: 640 } },
);

check(
  "an election is shown as one, with the nodes still live, and the page picks up after it",
  async (page) => {
    const { trouble, rows, tile } = parts(page);
    const node = await standIn(page, 2);
    await page.goto("/#queues?filter=bill");
    await shows(rows, ["billing"]);
    node.leader = null;
    await shows(trouble, /^The cluster has no leader.*What is shown is from \d\d:/);
    await shows(page.locator("#pulse"), ["No leader"]);
    await shows(page.locator("main.stale h1"), ["Queues"]);
    await page.getByRole("link", { name: "Cluster" }).click();
    await shows(tile("Leader"), ["None"]);
    await shows(tile("Unreachable"), ["–"]);
    assert.equal(await page.locator("main").getAttribute("class"), "");
    node.leader = 1;
    await shows(tile("Leader"), ["1"]);
    await shows(trouble, [""]);
    await shows(page.locator("#pulse"), ["Live"]);
  },
  UNAVAILABLE,
);

check(
  "a page that is opened during an election finds the cluster",
  async (page) => {
    const { trouble, tile } = parts(page);
    const node = await standIn(page, null);
    await page.goto("/");
    await shows(trouble, /^The cluster has no leader/);
    await page.getByRole("link", { name: "Cluster" }).waitFor();
    node.leader = 2;
    await shows(tile("Ready"), ["0"]);
    await shows(trouble, [""]);
  },
  UNAVAILABLE,
);
