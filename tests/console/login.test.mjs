// Behind Basic authentication, with all permissions, few and none.

import assert from "node:assert/strict";
import { hashPassword } from "./broker.mjs";
import { parts, SHOP, shows, suite } from "./harness.mjs";

const password = "correct-horse";
const password_hash = hashPassword(password);
const users = [
  { name: "root", password_hash, admin: true },
  { name: "clerk", password_hash, read: "^(orders|billing)$", write: "^parcels$" },
  { name: "guest", password_hash },
];
const { broker, check } = suite({ ...SHOP, users });
const as = (/** @type {string} */ username) => ({ httpCredentials: { username, password } });

check("a login is asked for, and one in the address works", async (page) => {
  const { status, headers } = await fetch(broker.url);
  assert.equal(status, 401);
  assert.match(headers.get("www-authenticate") ?? "", /^Basic /);
  await page.goto(`http://root:${password}@${broker.addresses.http}/#overview?key=nowhere`);
  await shows(page.locator("#about b"), ["root"]);
  await shows(parts(page).verdict, /^Unroutable/);
});

check(
  "a user sees their own part, and is told what they may not do",
  async (page) => {
    const { key, verdict, drawnQueues, rows, button, dialog } = parts(page);
    await page.goto("/");
    await shows(drawnQueues, ["billing"]);
    await key.fill("eu.cancelled");
    await shows(verdict, /^It would reach no queue that you can see/);
    await button("Publish…").click();
    await button("Publish").click();
    await shows(dialog.getByRole("alert"), /user `clerk` may not write to exchange `orders`/);
    await page.goto("/#queues");
    await shows(rows, ["billing", "parcels"]);
    await page.getByRole("link", { name: "parcels" }).click();
    await shows(page.locator(".messages"), /Cannot browse: .*may not read from queue `parcels`/);
    await button("Publish…").click();
    await button("Publish").click();
    await shows(parts(page).tile("Ready"), ["1"]);
    await button("Purge…").click();
    await button("Purge").click();
    await shows(dialog.getByRole("alert"), /may not read from/);
    await page.goto("/#policies");
    await shows(page.locator(".empty"), ["No policies."]);
    assert.equal(await page.getByRole("button").count(), 0);
    await shows(page.getByRole("navigation").getByRole("link"), /Consumers\nPolicies\nVirtual hosts$/);
  },
  { ...as("clerk"), expected: /status of 403/ },
);

check(
  "a user with no permissions gets empty pages, and no error",
  async (page) => {
    await page.goto("/");
    await shows(page.locator(".picture .name, .remark"), ["default", "no bindings"]);
    await page.goto("/#queues");
    await shows(page.locator(".empty"), ["No queues."]);
  },
  as("guest"),
);

check(
  "a user who is removed is told so",
  async (page) => {
    await page.goto("/#queues");
    await shows(page.locator("#pulse"), ["Live"]);
    await broker.stop();
    await broker.start({ users: users.slice(0, 1) });
    await shows(parts(page).trouble, /no longer accepts your login/);
    await parts(page).button("Log in").waitFor();
  },
  { ...as("clerk"), expected: /net::ERR_|status of 401/ },
);
