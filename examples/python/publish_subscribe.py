"""Publishes two events to two subscribers' queues, and reads one of those queues."""

import os

import pika
from helpers import Publisher, consume

connection = pika.Connection(pika.URLParameters(os.environ.get("AMQP_URL", "amqp://127.0.0.1")))
channel = connection.channel()
publisher = Publisher(connection)

channel.exchange_declare("orders", "topic", durable=True)
for queue, pattern in [("billing", "*.paid"), ("audit", "#")]:
    channel.queue_declare(queue, durable=True)
    channel.queue_bind(queue, "orders", pattern)

persistent = pika.BasicProperties(delivery_mode=pika.DeliveryMode.Persistent)
publisher.publish("orders", "eu.created", "order 17 created", persistent)
publisher.publish("orders", "eu.paid", "order 17 paid", persistent)

channel.basic_qos(prefetch_count=10)
for delivery, _, body in consume(channel, "billing"):
    print("billing got", body.decode())
    channel.basic_ack(delivery.delivery_tag)
    break
connection.close()
