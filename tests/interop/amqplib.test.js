// The six classic messaging patterns, with amqplib.

const assert = require("node:assert/strict");
const { randomUUID } = require("node:crypto");
const { EventEmitter, on } = require("node:events");
const { test } = require("node:test");

const amqp = require("amqplib");

/** Runs `body` with a fresh name, a channel, and a way to open further connections. */
function pattern(title, body) {
  test(title, { timeout: 60_000 }, async (context) => {
    const open = new Set();
    context.after(() => Promise.all([...open].map((connection) => connection.close())));
    async function connect() {
      const connection = await amqp.connect(process.env.AMQP_URL);
      open.add(connection);
      connection.on("close", () => open.delete(connection));
      const channel = await connection.createConfirmChannel();
      return Object.assign(channel, { disconnect: () => connection.close() });
    }
    await body({ name: `amqplib-${randomUUID()}`, publisher: await connect(), connect });
  });
}

/** Returns a function that resolves to the next delivery. */
async function subscribe(channel, queue, options) {
  const emitter = new EventEmitter();
  const deliveries = on(emitter, "delivery");
  await channel.consume(queue, (delivery) => emitter.emit("delivery", delivery), options);
  return async () => (await deliveries.next()).value[0];
}

/** Binds a queue with each of `subscribers`' binding keys, and checks what it gets of `keys`. */
function routingPattern(title, type, keys, subscribers) {
  pattern(title, async ({ name, publisher, connect }) => {
    await publisher.assertExchange(name, type, { durable: false });
    const queues = [];
    for (const { bindings, gets } of subscribers) {
      const channel = await connect();
      const { queue } = await channel.assertQueue("", { exclusive: true });
      await Promise.all(bindings.map((key) => channel.bindQueue(queue, name, key)));
      queues.push({ queue, gets, next: await subscribe(channel, queue, { noAck: true }) });
    }
    keys.forEach((key) => publisher.publish(name, key, Buffer.from(key)));
    for (const { queue, gets, next } of queues) {
      publisher.sendToQueue(queue, Buffer.from("the end"));
      for (const body of [...gets, "the end"]) {
        assert.equal((await next()).content.toString(), body);
      }
    }
  });
}

pattern("hello", async ({ name, publisher, connect }) => {
  await publisher.assertQueue(name, { durable: false });
  const headers = { to: ["you", 2], nested: { half: 0.5 } };
  publisher.sendToQueue(name, Buffer.from("héllo"), { contentType: "text/plain", headers });

  const next = await subscribe(await connect(), name, { noAck: true });
  const { fields, properties, content } = await next();
  assert.deepEqual([fields.exchange, fields.routingKey], ["", name]);
  assert.deepEqual([properties.contentType, properties.headers], ["text/plain", headers]);
  assert.equal(content.toString(), "héllo");
});

pattern("work queue", async ({ name, publisher, connect }) => {
  await publisher.assertQueue(name, { durable: true });
  [..."1234"].forEach((job) => publisher.sendToQueue(name, Buffer.from(job), { persistent: true }));
  await publisher.waitForConfirms();

  async function worker() {
    const channel = await connect();
    await channel.prefetch(1);
    return { channel, next: await subscribe(channel, name) };
  }
  async function work({ channel, next }) {
    const delivery = await next();
    channel.ack(delivery);
    return [delivery.content.toString(), delivery.fields.redelivered];
  }

  const stuck = await worker();
  assert.equal((await stuck.next()).content.toString(), "1");
  const busy = await worker();
  for (const job of "234") {
    assert.deepEqual(await work(busy), [job, false]);
  }
  await stuck.channel.disconnect();
  assert.deepEqual(await work(busy), ["1", true]);
  await busy.channel.close();
  assert.equal((await publisher.deleteQueue(name)).messageCount, 0);
});

routingPattern("fan-out", "fanout", ["a", "b"], [
  { bindings: [""], gets: ["a", "b"] },
  { bindings: ["ignored"], gets: ["a", "b"] },
]);

routingPattern("routing", "direct", ["info", "error", "debug"], [
  { bindings: ["error"], gets: ["error"] },
  { bindings: ["info", "error"], gets: ["info", "error"] },
]);

routingPattern("topics", "topic", ["eu.paid", "us.paid", "eu", "eu.paid.late", "us.sent"], [
  { bindings: ["*.paid"], gets: ["eu.paid", "us.paid"] },
  { bindings: ["eu.#", "*.paid"], gets: ["eu.paid", "us.paid", "eu", "eu.paid.late"] },
]);

pattern("RPC", async ({ name, publisher: client, connect }) => {
  const server = await connect();
  await server.assertQueue(name, { durable: false });
  await server.consume(name, (request) => {
    const { replyTo, correlationId } = request.properties;
    const answer = request.content.toString().toUpperCase();
    server.sendToQueue(replyTo, Buffer.from(answer), { correlationId });
    server.ack(request);
  });

  const { queue } = await client.assertQueue("", { exclusive: true });
  for (const replyTo of [queue, "amq.rabbitmq.reply-to"]) {
    const nextReply = await subscribe(client, replyTo, { noAck: true });
    const correlationId = randomUUID();
    client.sendToQueue(name, Buffer.from("shout"), { replyTo, correlationId });
    const { properties, content } = await nextReply();
    assert.deepEqual([properties.correlationId, content.toString()], [correlationId, "SHOUT"]);
  }
});
