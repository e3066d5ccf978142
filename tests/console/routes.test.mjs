// Finding out where a message goes, and where it went.

import assert from "node:assert/strict";
import { parts, SHOP, shows, suite } from "./harness.mjs";

const { broker, check } = suite(SHOP);

check("a key lights up its route, and only that", async (page) => {
  const { key, verdict, lit, drawnQueues } = parts(page);
  await page.goto("/");
  await shows(drawnQueues, ["billing", "parcels", "strays", "europe"]);
  await shows(lit, []);
  await key.fill("eu.paid");
  await shows(verdict, ["It would reach 2 queues: billing, europe."]);
  await shows(lit, ["orders", "billing", "europe"]);
  await shows(page.locator(".key.lit"), ["*.paid", "eu.*"]);
  const [paid, refunded] = await Promise.all((await page.locator(".either .key").all()).map((it) => it.boundingBox()));
  assert.ok(paid && refunded && refunded.y >= paid.y + paid.height, "alternatives are drawn in parallel");
  await key.fill("us.shipped");
  await shows(lit, ["orders", "shipping", "parcels"]);
  await key.fill("jp.shipped");
  await shows(lit, ["orders", "shipping", "lost", "strays"]);
  await shows(verdict, /No binding of shipping matches, so it turns to its alternate, lost/);
  await page.reload();
  await shows(lit, ["orders", "shipping", "lost", "strays"]);
  assert.equal((await broker.call("overview")).totals.published, 0);
});

check("an unroutable key is called that", async (page) => {
  const { key, verdict, button, outcome } = parts(page);
  await page.goto("/#exchange?name=orders");
  await key.click();
  await key.press("Enter");
  await shows(verdict, ["Unroutable. No binding matches, so the message would be dropped."]);
  await shows(page.locator(".node.stuck .name"), ["orders"]);
  await button("Publish…").click();
  await button("Publish").click();
  await shows(outcome, /it was unroutable: no queue got it/);
  await shows(parts(page).tile("Unroutable"), ["1"]);
});

check(
  "names and headers route too, and a mistake is explained",
  async (page) => {
    const { key, verdict, lit } = parts(page);
    await page.goto("/");
    await page.getByRole("radiogroup").getByText("default").first().click();
    await key.fill("log");
    await shows(lit, ["default", "log"]);
    await page.getByRole("radiogroup").getByText("regions").click();
    await page.getByLabel("Headers", { exact: true }).fill('{"region": "eu"}');
    await shows(lit, ["regions", "europe"]);
    await page.getByLabel("Headers", { exact: true }).fill("{");
    await shows(verdict, /^Cannot trace this: .*headers/);
    await shows(lit, []);
  },
  { expected: /status of 400/ },
);

check("a message is published, followed to its queue, browsed and purged", async (page) => {
  const { verdict, button, outcome, bodies, dialog } = parts(page);
  await page.goto("/#overview?exchange=orders&key=us.paid");
  await button("Publish…").click();
  await page.getByRole("dialog").getByLabel("Body").fill("order 17");
  await button("Publish").click();
  await shows(outcome, /Published to 1 queue\./);
  await shows(page.locator(".node.queue.lit small"), ["1 ready"]);
  await verdict.getByRole("link", { name: "billing" }).click();
  await shows(bodies, ["order 17"]);
  await shows(page.getByRole("region", { name: "Bindings" }).locator("dd.name"), ["*.paid", "*.refunded"]);

  await button("Purge…").click();
  await shows(dialog, /billing has 1 message waiting/);
  await button("Cancel").click();
  assert.equal(await broker.ready("billing"), 1);
  await button("Purge…").click();
  await button("Purge").click();
  await shows(outcome, /Purged 1 message\./);
  await shows(bodies, []);
  assert.equal(await broker.ready("billing"), 0);
});

check("a dead letter says where it died, and that queue where it sends them", async (page) => {
  for (const body of ["first", "second"]) await broker.publish("default", "brief", body);
  await page.goto("/#queue?name=strays");
  await shows(page.locator(".death .note"), /^from brief on \d+ \w+ 20\d\d.* \d\d:\d\d:\d\d: the queue was full$/);
  await page.locator(".messages").getByRole("link", { name: "brief" }).last().click();
  await shows(parts(page).tile("Dead-lettered"), ["1"]);
  const settings = ["durablefalse", "max_length1", "overflowdrop-oldest", "dead_letterlost"];
  await shows(page.getByRole("region", { name: "Settings" }).locator("dl > div"), settings);
});

check(
  "a refused publish keeps what was typed",
  async (page) => {
    const { button, dialog } = parts(page);
    await broker.publish("default", "tight", "first");
    await page.goto("/#queue?name=tight");
    await button("Publish…").click();
    await page.getByRole("dialog").getByLabel("Body").fill("second");
    await button("Publish").click();
    await shows(dialog.getByRole("alert"), /^Refused: .*full/);
    assert.equal(await page.getByRole("dialog").getByLabel("Body").inputValue(), "second");
  },
  { expected: /status of 429/ },
);

check("a stream is browsed, further on request, and has no purge", async (page) => {
  const { bodies, button } = parts(page);
  const entries = Array.from({ length: 12 }, (_, index) => `entry ${index}`);
  await broker.smqp(["exchange default default", ...entries.map((entry) => `publish log ${entry}`)]);
  await page.goto("/#queue?name=log");
  await shows(bodies, entries.slice(0, 10));
  await page.getByLabel("How many").selectOption("100");
  await shows(bodies, entries);
  assert.equal(await button("Purge…").count(), 0);
});

check("a body is traced through a filter", async (page) => {
  const bindings = [{ exchange: "sieve", key: "body.amount > 100" }];
  await broker.call("exchanges/sieve", { method: "PUT", body: JSON.stringify({ type: "filter" }) });
  await broker.call("queues/large", { method: "PUT", body: JSON.stringify({ bindings }) });
  const { lit } = parts(page);
  await page.goto("/");
  await page.getByRole("radiogroup").getByText("sieve").click();
  await page.getByLabel("Body", { exact: true }).fill('{"amount": 120}');
  await shows(lit, ["sieve", "large"]);
});
