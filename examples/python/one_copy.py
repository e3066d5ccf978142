"""Publishes one charge twice and another once. The queue gets one copy of each."""

import os
import uuid

import pika
from helpers import Publisher, consume

connection = pika.Connection(pika.URLParameters(os.environ.get("AMQP_URL", "amqp://127.0.0.1")))
channel = connection.channel()
publisher = Publisher(connection)

options = {"by": "message-id", "x-cache-ttl": 3_600_000, "x-cache-size": 100_000}
channel.exchange_declare("charges", "x-message-deduplication", durable=True, arguments=options)
channel.queue_declare("ledger", durable=True)
channel.queue_bind("ledger", "charges", "")

persistent = pika.DeliveryMode.Persistent
first = pika.BasicProperties(message_id=str(uuid.uuid4()), delivery_mode=persistent)
second = pika.BasicProperties(message_id=str(uuid.uuid4()), delivery_mode=persistent)
publisher.publish("charges", "", "$10", first)
publisher.publish("charges", "", "$10", first)
publisher.publish("charges", "", "$25", second)

channel.basic_qos(prefetch_count=10)
for delivery, properties, body in consume(channel, "ledger"):
    print("charged", body.decode())
    channel.basic_ack(delivery.delivery_tag)
    if properties.message_id == second.message_id:
        break
connection.close()
