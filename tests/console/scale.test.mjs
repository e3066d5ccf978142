// Ten thousand queues, all bound to one exchange.

import assert from "node:assert/strict";
import { parts, shows, suite } from "./harness.mjs";

const name = (/** @type {number} */ number) => `q${String(number).padStart(4, "0")}`;
const names = (/** @type {number} */ first, /** @type {number} */ count) =>
  Array.from({ length: count }, (_, index) => name(first + index));

const { broker, check } = suite({
  exchanges: [{ name: "wide", type: "topic" }, ...names(0, 100).map((name) => ({ name, type: "fanout" }))],
  queues: names(0, 10_000).map((name) => ({
    name,
    bindings: [{ exchange: "wide", key: `#.${name}.#` }, { exchange: "q0000" }],
  })),
});

check("the table is paged, filtered and sorted", async (page) => {
  const { rows, button } = parts(page);
  await broker.publish("wide", "q7777.q8888", "one");
  await broker.publish("wide", "q8888", "two");
  await broker.smqp(["queue q6000", "subscribe"]);
  await page.goto("/#queues");
  await shows(rows, names(0, 50));
  await button("Next").click();
  await shows(rows, names(50, 50));
  await button("Last").click();
  await shows(page.locator(".pager span"), ["9,951–10,000 of 10,000"]);
  await button("Depth").click();
  await shows(rows, ["q8888", "q7777", ...names(0, 48)]);
  await button("Consumers").click();
  await shows(rows, ["q6000", ...names(0, 49)]);
  await page.getByLabel("Filter by name").fill("q432");
  await shows(rows, names(4320, 10));
  await page.goto("/#queues?page=999");
  await shows(rows, names(9950, 50));
});

check("the picture is paged and filtered, and a route is drawn whatever its page", async (page) => {
  const { key, lit, drawnQueues, button } = parts(page);
  await page.goto("/");
  await page.getByLabel("Find an exchange").fill("wide");
  await page.getByRole("radiogroup").getByText("wide").click();
  await shows(page.locator(".node.exchange .name"), ["wide"]);
  await button("Next").click();
  await shows(drawnQueues, names(12, 12));
  await key.fill("q9876");
  await shows(lit, ["wide", "q9876"]);
  await key.fill("");
  await page.getByLabel("Filter bindings").fill("q555");
  await shows(drawnQueues, names(5550, 10));
});

check("a route to every queue is summed up", async (page) => {
  const { verdict, lit } = parts(page);
  await page.goto("/#exchange?name=q0000&key=any");
  await shows(verdict, /^It would reach 10,000 queues: q0000, .* and 9,995 more\.$/);
  await shows(lit, ["q0000", ...names(0, 12)]);
  await shows(page.locator(".remark"), ["9,988 more bindings on the route"]);
  assert.ok((await page.locator("*").count()) < 500);
});
