// Appends three events to a stream, and reads the stream from its start.

import { once } from "node:events";
import amqp from "amqplib";

const connection = await amqp.connect(process.env.AMQP_URL ?? "amqp://127.0.0.1");
const channel = await connection.createConfirmChannel();

const stream = { "x-queue-type": "stream", "x-max-age": "7D" };
await channel.assertQueue("events", { durable: true, arguments: stream });
for (const event of ["created", "paid", "shipped"]) {
  channel.sendToQueue("events", Buffer.from(event));
}
await channel.waitForConfirms();

/** @param {amqp.ConsumeMessage | null} message */
function show(message) {
  if (!message) throw new Error("Consumer cancelled");
  const event = message.content.toString();
  console.log(message.properties.headers?.["x-stream-offset"], event);
  channel.ack(message);
  if (event === "shipped") channel.close();
}

await channel.prefetch(100);
await channel.consume("events", show, { arguments: { "x-stream-offset": "first" } });
await once(channel, "close");
await connection.close();
