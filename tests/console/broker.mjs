// The real binary on free ports, and the clients that set it up.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

const BINARY = process.env.POSTYARD_BIN ?? assert.fail("run these tests with tests/console/run");

/** @param {string} password */
export function hashPassword(password) {
  return execFileSync(BINARY, ["hash-password"], { input: password, encoding: "utf8" }).trim();
}

export class Broker {
  #directory = mkdtempSync(join(tmpdir(), "postyard-console-"));
  /** @type {import("node:child_process").ChildProcess | undefined} */
  #process;
  /** @type {Record<string, string>} */
  addresses = { http: "127.0.0.1:0", smqp: "127.0.0.1:0" };

  get url() {
    return `http://${this.addresses.http}/`;
  }

  /** @param {object} config All but the listeners. A second start takes the same ports. */
  async start(config) {
    const listeners = Object.entries(this.addresses).map(([protocol, listen]) => ({ protocol, listen }));
    const file = join(this.#directory, "broker.yaml");
    writeFileSync(file, JSON.stringify({ ...config, listeners }));
    const env = { ...process.env, RUST_LOG: "error" };
    const child = spawn(BINARY, ["serve", "--config", file], { env, stdio: ["ignore", "pipe", "inherit"] });
    this.#process = child;
    let awaited = listeners.length;
    for await (const line of createInterface(child.stdout)) {
      const [protocol, address] = line.split(" listening on ");
      this.addresses[protocol] = address;
      if (--awaited === 0) return;
    }
    assert.fail("the broker did not start");
  }

  async stop() {
    if (this.#process?.kill("SIGKILL")) await once(this.#process, "exit");
  }

  async remove() {
    await this.stop();
    rmSync(this.#directory, { recursive: true });
  }

  /**
   * @param {string} path From `/api/`.
   * @param {RequestInit} [options]
   */
  async call(path, options) {
    const response = await fetch(`${this.url}api/${path}`, options);
    const text = await response.text();
    assert.ok(response.ok, text);
    return text && JSON.parse(text);
  }

  /** @type {(exchange: string, key: string, body: BodyInit) => Promise<unknown>} */
  publish(exchange, key, body) {
    const path = `exchanges/${encodeURIComponent(exchange)}/publish?key=${encodeURIComponent(key)}`;
    return this.call(path, { method: "POST", body });
  }

  /** @param {string} queue */
  async ready(queue) {
    return (await this.call(`queues/${encodeURIComponent(queue)}`)).ready;
  }

  /**
   * An SMQP connection on which these commands have succeeded.
   * @param {string[]} commands
   */
  async smqp(commands) {
    const [host, port] = this.addresses.smqp.split(":");
    const socket = connect(Number(port), host).unref();
    socket.write(commands.map((command) => `${command}\n`).join(""));
    const lines = createInterface(socket)[Symbol.asyncIterator]();
    for (const command of ["the greeting", ...commands]) assert.match((await lines.next()).value, /^ok/, command);
    return socket;
  }
}
