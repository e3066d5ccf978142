// Using it by keyboard, on a narrow screen, and in the dark.

import assert from "node:assert/strict";
import { parts, SHOP, shows, suite } from "./harness.mjs";

/** @import { Locator, Page } from "playwright-core" */

const LONG = "long".repeat(60);
const { broker, check } = suite({
  ...SHOP,
  queues: [...SHOP.queues, { name: LONG, bindings: [{ exchange: "orders", key: LONG }] }],
  policies: [{ name: LONG, pattern: LONG, set: { ttl: "1h" } }],
});
const PLACES = [
  "overview?key=jp.shipped",
  "queues",
  `queue?name=${LONG}`,
  "exchanges",
  "exchange?name=regions",
  "connections",
  "consumers",
  "policies",
  "bridges",
  "vhosts",
];

/** @param {Locator} locator */
const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);

/** @type {(page: Page, target: Locator) => Promise<void>} */
async function tabTo(page, target) {
  for (let presses = 0; !(await hasFocus(target)); presses++) {
    assert.ok(presses < 40, `Tab does not reach ${target}`);
    await page.keyboard.press("Tab");
  }
  assert.equal(await target.evaluate((element) => getComputedStyle(element).outlineStyle), "solid");
}

/** @type {(page: Page, place: string) => Promise<void>} */
async function visit(page, place) {
  await page.goto("about:blank");
  await page.goto(`/#${place}`);
  await shows(page.locator("#pulse"), ["Live"]);
}

check("a message is traced, published and purged without a pointer", async (page) => {
  const { key, verdict, lit, button, bodies, outcome } = parts(page);
  const { keyboard } = page;
  await visit(page, "overview");
  await keyboard.press("Tab");
  await shows(page.locator(":focus"), ["Skip to content"]);
  await keyboard.press("Enter");
  await keyboard.press("Tab");
  assert.ok(await hasFocus(page.getByLabel("Time span").first()));
  await tabTo(page, key);
  await keyboard.type("us.shipped");
  await shows(lit, ["orders", "shipping", "parcels"]);
  await tabTo(page, page.getByRole("radio", { checked: true }));
  await keyboard.press("ArrowDown");
  await keyboard.press("ArrowDown");
  await shows(lit, ["shipping", "parcels"]);
  await keyboard.press("Shift+Tab");
  await keyboard.press("Enter");
  await keyboard.type("by keyboard");
  await tabTo(page, button("Publish"));
  await keyboard.press("Enter");
  await shows(outcome, /Published to 1 queue/);
  assert.ok(await hasFocus(button("Publish…")));

  await tabTo(page, verdict.getByRole("link"));
  await keyboard.press("Enter");
  await shows(bodies, ["by keyboard"]);
  await tabTo(page, button("Purge…"));
  await keyboard.press("Enter");
  assert.ok(await hasFocus(button("Cancel")));
  await keyboard.press("Escape");
  await keyboard.press("Enter");
  await tabTo(page, button("Purge"));
  await keyboard.press("Enter");
  await shows(outcome, /Purged 1 message/);
});

check("the focus stays on a row that moves, and in the table when the row goes", async (page) => {
  const { rows } = parts(page);
  const link = page.getByRole("link", { name: "tight" });
  await page.goto("/#queues?sort=depth");
  await tabTo(page, link);
  await broker.publish("default", "tight", "to the top");
  await shows(rows, /^tight\n/);
  assert.ok(await hasFocus(link));
  await broker.call("queues/tight", { method: "DELETE" });
  await link.waitFor({ state: "detached" });
  assert.ok(await hasFocus(page.locator("div:has(> table)")));
});

check(
  "every page fits a phone, and names its controls",
  async (page) => {
    await broker.publish("orders", LONG, LONG);
    for (const place of PLACES) {
      await visit(page, place);
      const overflowing = await page
        .locator("html, .card, .picture")
        .evaluateAll((elements) =>
          elements
            .filter((element) => element.scrollWidth > element.clientWidth + 1)
            .map((element) => `${element.tagName}.${element.className}`),
        );
      assert.deepEqual(overflowing, [], place);
      const outline = await page.locator("body").ariaSnapshot();
      assert.doesNotMatch(outline, /- (textbox|button|link|radio|combobox|img)(:| \[|$)/m, place);
    }
  },
  { viewport: { width: 340, height: 700 } },
);

check("the colours follow the system's, and text stands out in both", async (page) => {
  await visit(page, PLACES[0]);
  /** @type {(selector: string, property: "color" | "backgroundColor") => Promise<number>} */
  async function luminance(selector, property) {
    const colour = await page
      .locator(selector)
      .first()
      .evaluate((element, name) => getComputedStyle(element)[name], property);
    const [red, green, blue] = (colour.match(/\d+/g) ?? []).map(
      (part) => ((Number(part) / 255 + 0.055) / 1.055) ** 2.4,
    );
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  }
  for (const colorScheme of /** @type {const} */ (["light", "dark"])) {
    await page.emulateMedia({ colorScheme });
    const ground = await luminance("body", "backgroundColor");
    assert.equal(ground > 0.5, colorScheme === "light");
    for (const selector of ["h2", ".tiles dt", "#pulse", ".verdict b"]) {
      const ink = await luminance(selector, "color");
      assert.ok((Math.max(ink, ground) + 0.05) / (Math.min(ink, ground) + 0.05) >= 4.5, `${selector}, ${colorScheme}`);
    }
  }
});
