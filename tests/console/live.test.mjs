// Following a broker as it changes, and when it goes away.

import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { parts, SHOP, shows, suite } from "./harness.mjs";

const { broker, check } = suite(SHOP);

check("the charts follow the traffic", async (page) => {
  const legend = (/** @type {string} */ label) => page.locator(`.legend div:has(dt:text-is("${label}")) dd`);
  await page.goto("/");
  await shows(legend("Ready"), ["0"]);
  // The rate shows for one round only, so the page itself watches for it.
  const rate = await page.evaluateHandle(() => {
    const rate = { hasShown: false };
    const isPublished = (/** @type {Element} */ label) => label.textContent === "Published";
    new MutationObserver(() => {
      const label = [...document.querySelectorAll(".legend dt")].find(isPublished);
      rate.hasShown ||= /^[1-9]/.test(label?.parentElement?.querySelector("dd")?.textContent ?? "");
    }).observe(document.body, { childList: true, characterData: true, subtree: true });
    return rate;
  });
  await broker.smqp(["exchange topic orders", ...Array(500).fill("publish us.paid order")]);
  await page.waitForFunction((rate) => rate.hasShown, rate);
  await shows(legend("Ready"), ["500"]);
  await shows(parts(page).tile("Ready"), ["500"]);
  const depth = page.getByRole("region", { name: "Depth" });
  await shows(depth.locator(".scale span"), ["600", "300", "0"]);
  assert.match((await depth.locator(".blue .line").getAttribute("d")) ?? "", /^M[\d.]+,100L.*100,16\.6\d+h0$/);
  await depth.locator(".plot").hover({ position: { x: 5, y: 5 } });
  await shows(legend("Ready"), ["0"]);
});

check("a chart begins with what happened before the page was opened", async (page) => {
  while ((await broker.call("history?queue=billing")).intervals.length < 2) await setTimeout(100);
  await page.goto("/#queue?name=billing");
  const rates = page.getByRole("region", { name: "Messages a second" });
  // Nothing moves now, so only the 500 messages of the last test can raise the scale above 2.
  await shows(rates.locator(".scale span").first(), /^\d\d+$/);
  await rates.getByLabel("Time span").selectOption("Last hour");
  await page.getByRole("img", { name: "Depth, over the last hour" }).waitFor();
});

check("exchanges and connections are listed", async (page) => {
  const { rows } = parts(page);
  const socket = await broker.smqp([]);
  await page.goto("/#exchanges");
  await shows(rows, ["default", "lost", "orders", "regions", "shipping", "topics"]);
  await page.getByLabel("Filter by name").fill("ship");
  await shows(rows, ["shipping"]);
  await page.getByRole("link", { name: "Connections" }).click();
  const row = page.getByRole("row").filter({ hasText: `127.0.0.1:${socket.localPort}smqp` });
  await row.waitFor();
  socket.destroy();
  await row.waitFor({ state: "detached" });
});

check("a hidden page asks for nothing", async (page) => {
  const setHidden = (/** @type {boolean} */ value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  await page.clock.install();
  await page.goto("/#queues");
  await shows(page.locator("#pulse"), ["Live"]);
  await setHidden(true);
  const calls = await page.evaluateHandle(() => {
    const [calls, original] = [{ count: 0 }, fetch];
    window.fetch = (...request) => (calls.count++, original(...request));
    return calls;
  });
  await page.clock.runFor(60_000);
  assert.deepEqual(await calls.jsonValue(), { count: 0 });
  await setHidden(false);
  await page.waitForFunction((calls) => calls.count > 0, calls);
});

check(
  "a missing queue is named, until it exists",
  async (page) => {
    const { trouble, tile } = parts(page);
    await page.goto("/#queue?name=late");
    await shows(trouble, /^Cannot show this: .*late/);
    await broker.smqp(["queue late"]);
    await shows(tile("Ready"), ["0"]);
    await shows(trouble, [""]);
  },
  { expected: /status of 404/ },
);

check(
  "a lost connection is shown, and picked up again",
  async (page) => {
    const { trouble, rows } = parts(page);
    await page.goto("/#queues?filter=bill");
    await shows(rows, ["billing"]);
    await broker.stop();
    await shows(trouble, /connection to the broker is lost.*What is shown is from \d\d:/);
    await shows(page.locator("#pulse"), ["Offline"]);
    await shows(rows, ["billing"]);
    await broker.start({ queues: [{ name: "billboards" }] });
    await shows(rows, ["billboards"]);
    await shows(trouble, [""]);
  },
  { expected: /net::ERR_/ },
);

check("a single broker shows no cluster, and does not ask for one", async (page) => {
  await page.goto("/#cluster");
  await shows(page.locator("main .empty"), ["This broker is not part of a cluster."]);
  await shows(page.getByRole("navigation").getByRole("link"), /Virtual hosts\nUsers$/);
});
