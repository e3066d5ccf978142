// Publishes a message that the broker holds back for a second.

import { once } from "node:events";
import amqp from "amqplib";

const connection = await amqp.connect(process.env.AMQP_URL ?? "amqp://127.0.0.1");
const channel = await connection.createConfirmChannel();

const start = performance.now();
await channel.assertQueue("reminders", { durable: true });
const later = { persistent: true, headers: { "x-delay": 1000 } };
channel.sendToQueue("reminders", Buffer.from("check order 17"), later);
await channel.waitForConfirms();

/** @param {amqp.ConsumeMessage | null} message */
function show(message) {
  if (!message) throw new Error("Consumer cancelled");
  const seconds = (performance.now() - start) / 1000;
  console.log(`${message.content}, after ${seconds.toFixed(1)} s`);
  channel.ack(message);
  channel.close();
}

await channel.prefetch(10);
await channel.consume("reminders", show);
await once(channel, "close");
await connection.close();
