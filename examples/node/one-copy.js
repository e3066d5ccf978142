// Publishes one charge twice and another once. The queue gets one copy of each.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import amqp from "amqplib";

const connection = await amqp.connect(process.env.AMQP_URL ?? "amqp://127.0.0.1");
const channel = await connection.createConfirmChannel();

const options = { by: "message-id", "x-cache-ttl": 3_600_000, "x-cache-size": 100_000 };
const type = "x-message-deduplication";
await channel.assertExchange("charges", type, { durable: true, arguments: options });
await channel.assertQueue("ledger", { durable: true });
await channel.bindQueue("ledger", "charges", "");

const first = { messageId: randomUUID(), persistent: true };
const second = { messageId: randomUUID(), persistent: true };
channel.publish("charges", "", Buffer.from("$10"), first);
channel.publish("charges", "", Buffer.from("$10"), first);
channel.publish("charges", "", Buffer.from("$25"), second);
await channel.waitForConfirms();

/** @param {amqp.ConsumeMessage | null} message */
function book(message) {
  if (!message) throw new Error("Consumer cancelled");
  console.log(`charged ${message.content}`);
  channel.ack(message);
  if (message.properties.messageId === second.messageId) channel.close();
}

await channel.prefetch(10);
await channel.consume("ledger", book);
await once(channel, "close");
await connection.close();
