// Publishes two events to two subscribers' queues, and reads one of those queues.

import { once } from "node:events";
import amqp from "amqplib";

const connection = await amqp.connect(process.env.AMQP_URL ?? "amqp://127.0.0.1");
const channel = await connection.createConfirmChannel();

await channel.assertExchange("orders", "topic", { durable: true });
for (const [queue, pattern] of Object.entries({ billing: "*.paid", audit: "#" })) {
  await channel.assertQueue(queue, { durable: true });
  await channel.bindQueue(queue, "orders", pattern);
}

channel.publish("orders", "eu.created", Buffer.from("order 17 created"), { persistent: true });
channel.publish("orders", "eu.paid", Buffer.from("order 17 paid"), { persistent: true });
await channel.waitForConfirms();

/** @param {amqp.ConsumeMessage | null} message */
function bill(message) {
  if (!message) throw new Error("Consumer cancelled");
  console.log(`billing got ${message.content}`);
  channel.ack(message);
  channel.close();
}

await channel.prefetch(10);
await channel.consume("billing", bill);
await once(channel, "close");
await connection.close();
