"""Publishes a message that the broker holds back for a second."""

import os
import time

import pika
from helpers import Publisher, consume

connection = pika.Connection(pika.URLParameters(os.environ.get("AMQP_URL", "amqp://127.0.0.1")))
channel = connection.channel()
publisher = Publisher(connection)

start = time.monotonic()
channel.queue_declare("reminders", durable=True)
later = pika.BasicProperties(delivery_mode=pika.DeliveryMode.Persistent, headers={"x-delay": 1000})
publisher.publish("", "reminders", "check order 17", later)

channel.basic_qos(prefetch_count=10)
for delivery, _, body in consume(channel, "reminders"):
    print(f"{body.decode()}, after {time.monotonic() - start:.1f} s")
    channel.basic_ack(delivery.delivery_tag)
    break
connection.close()
