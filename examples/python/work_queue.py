"""Publishes three jobs to a queue, and then does them one at a time."""

import os

import pika
from helpers import Publisher, consume

connection = pika.Connection(pika.URLParameters(os.environ.get("AMQP_URL", "amqp://127.0.0.1")))
channel = connection.channel()
publisher = Publisher(connection)

# The publisher.
channel.queue_declare("jobs", durable=True)
persistent = pika.BasicProperties(delivery_mode=pika.DeliveryMode.Persistent)
jobs = ["a.png", "b.png", "c.png"]
for job in jobs:
    publisher.publish("", "jobs", job, persistent, mandatory=True)

# The worker.
channel.basic_qos(prefetch_count=1)
for delivery, _, body in consume(channel, "jobs"):
    job = body.decode()
    print("resized", job)
    channel.basic_ack(delivery.delivery_tag)
    if job == jobs[-1]:
        break
connection.close()
