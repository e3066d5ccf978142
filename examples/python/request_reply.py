"""Sends a request to a server, and waits up to ten seconds for its reply."""

import os
import uuid

import pika
from helpers import Publisher, consume
from pika.adapters.thread_safe_connection import Channel
from pika.spec import Basic, BasicProperties

connection = pika.Connection(pika.URLParameters(os.environ.get("AMQP_URL", "amqp://127.0.0.1")))
channel = connection.channel()
publisher = Publisher(connection)


# The server. pika calls it on another thread.
def serve(channel: Channel, delivery: Basic.Deliver, request: BasicProperties, body: bytes) -> None:
    if request.reply_to:
        reply = BasicProperties(correlation_id=request.correlation_id)
        channel.basic_publish("", request.reply_to, body.upper(), reply)
    channel.basic_ack(delivery.delivery_tag)


channel.queue_declare("uppercase", durable=True)
channel.basic_qos(prefetch_count=10)
channel.basic_consume("uppercase", serve)

# The client.
replies = str(channel.queue_declare("", exclusive=True).method.queue)
request = BasicProperties(reply_to=replies, correlation_id=str(uuid.uuid4()), expiration="10000")
publisher.publish("", "uppercase", "hello", request)
for delivery, reply, body in consume(channel, replies, timeout=10):
    channel.basic_ack(delivery.delivery_tag)
    if reply.correlation_id == request.correlation_id:
        print("reply:", body.decode())
        break
connection.close()
