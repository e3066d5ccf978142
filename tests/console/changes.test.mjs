// Changing the broker: its topology, messages, clients, virtual hosts, policies, bridges and users.

import assert from "node:assert/strict";
import { once } from "node:events";
import { parts, SHOP, shows, suite } from "./harness.mjs";

const { broker, check } = suite(SHOP);
/** Before anything is created, the console asks whether its name is free. */
const CREATES = { expected: /status of 40[04]/ };

check(
  "an exchange and a queue are created, bound, unbound and deleted",
  async (page) => {
    const { submit, outcome, dialog, button, tile } = parts(page);
    await page.goto("/#exchanges");
    await submit("New exchange…", "Create", { Name: "payments-once", Type: "x-message-deduplication" });
    await shows(page.locator(".title .tag"), ["x-message-deduplication", "durable"]);
    const name = page.locator(".node.exchange .name");
    assert.ok(await name.evaluate((it) => it.scrollWidth <= it.clientWidth), "a long type leaves the name whole");
    await page.goto("/#queues");
    await submit("New queue…", "Create", { Name: "tight" });
    await shows(dialog.getByRole("alert"), ["Refused: the queue `tight` exists already."]);
    await button("Cancel").click();
    await submit("New queue…", "Create", { Name: "made", "Message time to live": "soon", "Max length": "7" });
    await shows(dialog.getByRole("alert"), /^Refused: invalid ttl: /);
    await dialog.getByLabel("Message time to live").fill("1h");
    await button("Create").click();
    await shows(outcome, /Created the queue made\./);
    const { durable, ttl, max_length } = await broker.call("queues/made");
    assert.deepEqual([durable, ttl, max_length], [true, "1h", 7]);

    await submit("Bind…", "Bind", { "From the exchange": "payments-once", "Binding key": "k" });
    await shows(outcome, /Bound made to payments-once\./);
    await broker.publish("payments-once", "k", "through the new binding");
    await submit("Unbind payments-once k", "Unbind");
    await shows(page.getByRole("region", { name: "Bindings" }), /None/);
    await shows(tile("Ready"), ["1"]);
    await submit("Delete…", "Delete");
    await shows(outcome, /Deleted the queue made\./);
    await page.goto("/#exchange?name=payments-once");
    await shows(tile("Published"), ["1"]);
    await submit("Delete…", "Delete");
    await shows(outcome, /Deleted the exchange payments-once\./);
    assert.deepEqual(
      [await broker.call("queues?name=made"), await broker.call("exchanges?name=payments-once")],
      [[], []],
    );
  },
  CREATES,
);

check("dead letters are counted at their exchange, and redriven; other messages are moved", async (page) => {
  const { submit, outcome, tile, bodies } = parts(page);
  await broker.publish("orders", "jp.shipped", "stray");
  for (const body of ["dead", "alive"]) await broker.publish("default", "brief", body);
  await page.goto("/#exchange?name=lost");
  await shows(tile("Dead letters"), ["1"]);
  await shows(tile("From exchanges"), ["1"]);
  await broker.call("queues/brief/messages", { method: "DELETE" });
  await page.goto("/#queue?name=strays");
  await submit("Redrive…", "Redrive");
  await shows(outcome, /Moved 1 message to brief\. 1 stayed: not a dead letter\.$/);
  await shows(bodies, ["stray"]);
  await submit("Move…", "Move", { "To the queue": "parcels" });
  await shows(outcome, /Moved 1 message to parcels\.$/);
  assert.deepEqual(await Promise.all(["strays", "brief", "parcels"].map((name) => broker.ready(name))), [0, 1, 1]);
});

check("a consumer shows what it holds, until its connection is closed", async (page) => {
  const { submit, button } = parts(page);
  const socket = await broker.smqp(["queue billing", "subscribe ack 2"]);
  const [peer, closed] = [`127.0.0.1:${socket.localPort}`, once(socket.ref().resume(), "close")];
  for (const body of ["1", "2", "3"]) await broker.publish("default", "billing", body);
  await page.goto("/#consumers");
  await shows(page.locator("td:not(.minor)"), ["billing", `${peer}smqpat its prefetch`, "2", "2"]);
  const [{ connection }] = await broker.call("consumers");
  await page.goto("/#connections");
  await submit(`Close connection ${connection}`, "Close connection");
  await closed;
  await button(`Close connection ${connection}`).waitFor({ state: "detached" });
});

check(
  "a policy and a bridge are made, and an edit keeps what the form does not show",
  async (page) => {
    const { submit, outcome, rows } = parts(page);
    await page.goto("/#policies");
    await submit("New policy…", "Create", { Name: "cap", "For names that match": "^europe$", "Max length": "5" });
    await shows(rows, ["cap"]);
    assert.equal((await broker.call("queues/europe")).effective.max_length, 5);
    const set = { max_length: 6, max_bytes: 1000, consumer_timeout: "5m" };
    await broker.call("policies/cap", { method: "PUT", body: JSON.stringify({ pattern: "^europe$", set }) });
    await page.reload();
    await submit("Edit cap", "Save", { "Max length": "", "Dead-letter exchange": "lost" });
    await shows(page.locator("td.minor .name"), [
      "consumer_timeout: 5m",
      "dead_letter.exchange: lost",
      "max_bytes: 1000",
    ]);
    await submit("Delete cap", "Delete");
    await shows(rows, []);

    await broker.publish("default", "europe", "across");
    await page.goto("/#bridges");
    await submit("New bridge…", "Create", { Name: "over", "From the queue": "europe", "To the queue": "tight" });
    await shows(page.locator("td.figure"), ["1"]);
    await submit("Delete over", "Delete");
    await shows(outcome, /Deleted the bridge over/);
    assert.deepEqual([await broker.call("bridges"), await broker.ready("tight")], [[], 1]);
  },
  CREATES,
);

// This is last, because the broker asks for a login from here on.
check(
  "the first user is an admin, who adds another to a new virtual host",
  async (page) => {
    const { submit, outcome, rows } = parts(page);
    const statusOfClerk = async () => {
      const headers = { authorization: `Basic ${btoa("clerk:me-too")}` };
      return (await fetch(`${broker.url}api/queues?vhost=shop`, { headers })).status;
    };
    await page.goto("/#vhosts");
    await submit("New virtual host…", "Create", { Name: "shop", "Max queues": "9" });
    await shows(page.getByRole("row", { name: "shop" }), /0 of 9/);
    await page.getByRole("link", { name: "Users" }).click();
    await submit("New user…", "Create", { Name: "root", Password: "change-me" });
    await shows(page.locator("#about b"), ["root"]);
    await shows(rows, ["root"]);
    await submit("New user…", "Create", { Name: "clerk", Password: "me-too" });
    await submit("Grant clerk", "Save", { "Virtual host": "shop", Configure: "" });
    await shows(page.locator(".grant .note"), ["configure –", "write .*", "read .*"]);
    assert.equal(await statusOfClerk(), 200);
    await submit("Revoke clerk in shop", "Revoke");
    await shows(outcome, /Revoked/);
    assert.equal(await statusOfClerk(), 403);
    await submit("Delete clerk", "Delete");
    await shows(rows, ["root"]);

    await page.goto("/?vhost=shop#vhosts");
    await submit("Delete shop", "Delete");
    await shows(rows, ["/"]);
  },
  { expected: /status of 40[14]/, httpCredentials: { username: "root", password: "change-me" } },
);
