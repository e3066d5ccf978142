// Publishes three jobs to a queue, and then does them one at a time.

import { once } from "node:events";
import amqp from "amqplib";

const connection = await amqp.connect(process.env.AMQP_URL ?? "amqp://127.0.0.1");
const channel = await connection.createConfirmChannel();

// The publisher.
await channel.assertQueue("jobs", { durable: true });
channel.on("return", () => {
  throw new Error("No queue took the job");
});
const jobs = ["a.png", "b.png", "c.png"];
for (const job of jobs) {
  channel.sendToQueue("jobs", Buffer.from(job), { persistent: true, mandatory: true });
}
await channel.waitForConfirms();

// The worker.
/** @param {amqp.ConsumeMessage | null} message */
function work(message) {
  if (!message) throw new Error("Consumer cancelled");
  const job = message.content.toString();
  console.log("resized", job);
  channel.ack(message);
  if (job === jobs.at(-1)) channel.close();
}

await channel.prefetch(1);
await channel.consume("jobs", work);
await once(channel, "close");
await connection.close();
