// A broker and a browser for each file, and a page for each test.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { chromium } from "playwright-core";
import { Broker } from "./broker.mjs";

/** @import { Browser, BrowserContextOptions, Locator, Page } from "playwright-core" */

const DEADLINE_MS = 60_000;
const OFFLINE = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export const SHOP = {
  exchanges: [
    { name: "orders", type: "topic" },
    { name: "shipping", type: "direct", alternate: "lost", bindings: [{ exchange: "orders", key: "*.shipped" }] },
    { name: "lost", type: "fanout" },
    { name: "regions", type: "headers" },
  ],
  queues: [
    { name: "billing", bindings: ["*.paid", "*.refunded"].map((key) => ({ exchange: "orders", key })) },
    {
      name: "europe",
      bindings: [
        { exchange: "orders", key: "eu.*" },
        { exchange: "regions", arguments: { region: "eu" } },
      ],
    },
    { name: "parcels", bindings: [{ exchange: "shipping", key: "us.shipped" }] },
    { name: "strays", bindings: [{ exchange: "lost" }] },
    { name: "brief", max_length: 1, overflow: "drop-oldest", dead_letter: { exchange: "lost" } },
    { name: "tight", max_length: 1, overflow: "reject" },
    { name: "log", kind: "stream" },
  ],
};

export function launch() {
  return chromium.launch({ executablePath: process.env.CHROMIUM, args: OFFLINE });
}

/** @param {object} config */
export function suite(config) {
  const broker = new Broker();
  /** @type {Browser} */
  let browser;
  before(() => Promise.all([broker.start(config), launch().then((launched) => (browser = launched))]));
  after(() => Promise.all([broker.remove(), browser.close()]));

  /**
   * A test that also fails on a request to anywhere else, on a dialog from `alert`, and on any error that the
   * browser logs, a breach of the security policy included, unless `expected` matches it.
   * @param {string} name
   * @param {(page: Page) => Promise<void>} body
   * @param {BrowserContextOptions & { expected?: RegExp }} options
   */
  function check(name, body, { expected, ...options } = {}) {
    test(name, async () => {
      const context = await browser.newContext({ baseURL: broker.url, ...options });
      /** @type {string[]} */
      const faults = [];
      context.setDefaultTimeout(DEADLINE_MS);
      context.on(
        "request",
        (request) => new URL(request.url()).host === broker.addresses.http || faults.push(request.url()),
      );
      context.on("console", (message) => expected?.test(message.text()) || faults.push(message.text()));
      context.on("weberror", (error) => faults.push(String(error.error())));
      context.on("dialog", (dialog) => (faults.push(`a dialog: ${dialog.message()}`), dialog.dismiss()));
      try {
        await body(await context.newPage());
      } finally {
        await context.close();
        assert.deepEqual(faults, []);
      }
    });
  }

  return { broker, check };
}

/**
 * Waits until these elements, in order, have these texts; or until a pattern matches them all, a line each.
 * @param {Locator} locator
 * @param {string[] | RegExp} wanted
 */
export async function shows(locator, wanted) {
  for (const began = Date.now(); ; await setTimeout(25)) {
    const texts = await locator.allTextContents();
    if (wanted instanceof RegExp ? wanted.test(texts.join("\n")) : isDeepStrictEqual(texts, wanted)) return;
    if (Date.now() - began > DEADLINE_MS) assert.fail(`${locator} shows ${JSON.stringify(texts)}, not ${wanted}`);
  }
}

/** @param {Page} page */
export function parts(page) {
  const button = (/** @type {string} */ name) => page.getByRole("button", { name, exact: true });
  return {
    key: page.getByLabel("Routing key").first(),
    verdict: page.locator(".stage > .verdict").first(),
    outcome: page.getByRole("status").filter({ hasText: " · " }),
    trouble: page.locator("#trouble"),
    lit: page.locator(".node.lit .name"),
    drawnQueues: page.locator(".node.queue .name"),
    rows: page.locator("tbody td:first-child .name"),
    bodies: page.locator(".messages .body"),
    dialog: page.getByRole("dialog"),
    button,
    /**
     * Opens a dialog, fills in its fields by their labels, and submits it.
     * @type {(opener: string, verb: string, fields?: Record<string, string>) => Promise<void>}
     */
    async submit(opener, verb, fields = {}) {
      await button(opener).first().click();
      for (const [label, value] of Object.entries(fields)) {
        const field = page.getByRole("dialog").getByLabel(label, { exact: true });
        await ((await field.evaluate(({ tagName }) => tagName === "SELECT"))
          ? field.selectOption(value)
          : field.fill(value));
      }
      await button(verb).click();
    },
    tile: (/** @type {string} */ label) => page.locator(`.tiles div:has(dt:text-is("${label}")) .value`),
  };
}
