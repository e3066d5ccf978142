// Sends a request to a server, and waits up to ten seconds for its reply.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import amqp from "amqplib";

const connection = await amqp.connect(process.env.AMQP_URL ?? "amqp://127.0.0.1");
const channel = await connection.createConfirmChannel();

// The server.
/** @param {amqp.ConsumeMessage | null} request */
function serve(request) {
  if (!request) throw new Error("Consumer cancelled");
  const { replyTo, correlationId } = request.properties;
  const answer = Buffer.from(request.content.toString().toUpperCase());
  if (replyTo) channel.sendToQueue(replyTo, answer, { correlationId });
  channel.ack(request);
}

await channel.assertQueue("uppercase", { durable: true });
await channel.prefetch(10);
await channel.consume("uppercase", serve);

// The client.
const { queue: replyTo } = await channel.assertQueue("", { exclusive: true });
const correlationId = randomUUID();
const timeout = setTimeout(() => {
  throw new Error("No reply");
}, 10_000);

/** @param {amqp.ConsumeMessage | null} reply */
function receive(reply) {
  if (!reply) throw new Error("Consumer cancelled");
  channel.ack(reply);
  if (reply.properties.correlationId === correlationId) {
    console.log(`reply: ${reply.content}`);
    clearTimeout(timeout);
    channel.close();
  }
}

await channel.consume(replyTo, receive);
channel.sendToQueue("uppercase", Buffer.from("hello"), {
  replyTo,
  correlationId,
  expiration: 10_000,
});
await once(channel, "close");
await connection.close();
