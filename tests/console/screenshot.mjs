// Makes docs/console.png, after a minute of real traffic: `tests/console/run tests/console/screenshot.mjs`.

import { setTimeout } from "node:timers/promises";
import { parts, shows, suite } from "./harness.mjs";

const TICK_MS = 100;
const bound = (/** @type {string} */ exchange, /** @type {string[]} */ ...keys) =>
  keys.map((key) => ({ exchange, key }));

const { broker, check } = suite({
  exchanges: [
    { name: "orders", type: "topic" },
    { name: "shipping", type: "topic", bindings: bound("orders", "*.*.paid") },
    { name: "failed", type: "fanout" },
  ],
  queues: [
    { name: "billing", durable: true, bindings: bound("orders", "*.*.paid", "*.*.refunded") },
    { name: "fraud-checks", bindings: bound("orders", "*.*.placed") },
    { name: "receipts", bindings: bound("orders", "*.web.paid") },
    { name: "returns", bindings: bound("orders", "*.*.returned") },
    { name: "vat-reports", bindings: bound("orders", "eu.#") },
    { name: "warehouse-rotterdam", bindings: bound("shipping", "eu.#") },
    { name: "warehouse-ohio", bindings: bound("shipping", "us.#") },
    { name: "failures", bindings: bound("failed", "") },
  ],
});

check(
  "the overview is photographed",
  async (page) => {
    const consume = (/** @type {string} */ queue) => broker.smqp([`queue ${queue}`, "subscribe"]);
    await Promise.all(["billing", "fraud-checks", "receipts", "warehouse-rotterdam", "warehouse-ohio"].map(consume));
    const publisher = await broker.smqp(["exchange topic orders"]);
    await page.goto("/#overview?span=60");
    await parts(page).key.fill("eu.store.paid");
    const began = Date.now();
    for (let seconds = 0, reader; seconds < 58; seconds = (Date.now() - began) / 1000) {
      const pace = 5 + 2 * Math.sin(seconds / 5) + Math.sin(seconds / 1.7);
      const keys = [
        "eu.web.placed",
        "us.web.placed",
        "us.store.placed",
        "eu.web.paid",
        "us.store.paid",
        "us.web.refunded",
      ];
      publisher.write(keys.map((key) => `publish ${key} {"order":17}\n`.repeat(pace)).join(""));
      if (seconds > 38 && seconds < 46) publisher.write("publish us.web.payed {}\n".repeat(6));
      if (seconds > 20 && seconds < 26) reader ??= await consume("vat-reports");
      else reader?.destroy();
      await setTimeout(TICK_MS);
    }
    await shows(parts(page).verdict, /3 queues/);
    await page.screenshot({ path: "docs/console.png", fullPage: true });
  },
  { viewport: { width: 1280, height: 720 }, deviceScaleFactor: 1.25 },
);
