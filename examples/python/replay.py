"""Appends three events to a stream, and reads the stream from its start."""

import os

import pika
from helpers import Publisher, consume

connection = pika.Connection(pika.URLParameters(os.environ.get("AMQP_URL", "amqp://127.0.0.1")))
channel = connection.channel()
publisher = Publisher(connection)

stream = {"x-queue-type": "stream", "x-max-age": "7D"}
channel.queue_declare("events", durable=True, arguments=stream)
for event in ["created", "paid", "shipped"]:
    publisher.publish("", "events", event, pika.BasicProperties())

channel.basic_qos(prefetch_count=100)
for delivery, properties, body in consume(channel, "events", {"x-stream-offset": "first"}):
    print(properties.headers["x-stream-offset"], body.decode())
    channel.basic_ack(delivery.delivery_tag)
    if body == b"shipped":
        break
connection.close()
