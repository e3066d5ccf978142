// Fails to send an email three times, after which the broker dead-letters it.

import { once } from "node:events";
import amqp from "amqplib";

const connection = await amqp.connect(process.env.AMQP_URL ?? "amqp://127.0.0.1");
const channel = await connection.createConfirmChannel();

await channel.checkQueue("emails");
for (const email of ["welcome", "invoice"]) {
  channel.sendToQueue("emails", Buffer.from(email), { persistent: true });
}
await channel.waitForConfirms();

/** @param {amqp.ConsumeMessage | null} message */
function send(message) {
  if (!message) throw new Error("Consumer cancelled");
  const attempt = (message.properties.headers?.["x-delivery-count"] ?? 0) + 1;
  if (message.content.toString() === "invoice") {
    console.log(`invoice failed, attempt ${attempt}`);
    channel.nack(message);
  } else {
    console.log(`sent ${message.content}`);
    channel.ack(message);
  }
  if (attempt === 3) channel.close();
}

await channel.prefetch(1);
await channel.consume("emails", send);
await once(channel, "close");
await connection.close();
