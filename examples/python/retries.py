"""Fails to send an email three times, after which the broker dead-letters it."""

import os

import pika
from helpers import Publisher, consume

connection = pika.Connection(pika.URLParameters(os.environ.get("AMQP_URL", "amqp://127.0.0.1")))
channel = connection.channel()
publisher = Publisher(connection)

channel.queue_declare("emails", passive=True)
persistent = pika.BasicProperties(delivery_mode=pika.DeliveryMode.Persistent)
for email in ["welcome", "invoice"]:
    publisher.publish("", "emails", email, persistent)

channel.basic_qos(prefetch_count=1)
for delivery, properties, body in consume(channel, "emails"):
    attempt = (properties.headers or {}).get("x-delivery-count", 0) + 1
    if body == b"invoice":
        print(f"invoice failed, attempt {attempt}")
        channel.basic_nack(delivery.delivery_tag)
    else:
        print("sent", body.decode())
        channel.basic_ack(delivery.delivery_tag)
    if attempt == 3:
        break
connection.close()
