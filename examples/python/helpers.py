"""pika passes confirms and deliveries to callbacks on other threads. These wait for them."""

import math
import time
from collections.abc import Iterator
from queue import Empty, SimpleQueue

from pika import Connection
from pika.adapters.thread_safe_connection import Channel
from pika.spec import Basic, BasicProperties

CONFIRM_TIMEOUT = 30  # seconds

Delivery = tuple[Basic.Deliver, BasicProperties, bytes]


class Publisher:
    """Publishes one message at a time, from one thread. After a failure, make a new one."""

    def __init__(self, connection: Connection) -> None:
        self.answers: SimpleQueue[Basic.Ack | Basic.Nack | Basic.Return] = SimpleQueue()
        self.channel = connection.channel()
        self.channel.confirm_delivery(lambda frame: self.answers.put(frame.method))
        self.channel.add_on_return_callback(lambda _, method, *__: self.answers.put(method))

    def publish(
        self,
        exchange: str,
        key: str,
        body: str,
        properties: BasicProperties,
        mandatory: bool = False,
    ) -> None:
        """Returns once the broker has confirmed the message, and raises an error otherwise."""
        self.channel.basic_publish(exchange, key, body, properties, mandatory)
        try:
            answer = self.answers.get(timeout=CONFIRM_TIMEOUT)
        except Empty:
            answer = None
        if isinstance(answer, Basic.Ack):
            return
        # On an open channel, a late answer could be taken for the next message's confirm.
        self.channel.abort()
        raise RuntimeError(f"Publishing failed: {answer or 'no confirm came'}")


def consume(
    channel: Channel,
    queue: str,
    arguments: dict[str, object] | None = None,
    timeout: float = math.inf,
) -> Iterator[Delivery]:
    """Yields a queue's messages, until the channel closes or `timeout` seconds have passed."""
    deadline = time.monotonic() + timeout
    deliveries: SimpleQueue[Delivery] = SimpleQueue()
    channel.add_on_cancel_callback(lambda _: channel.abort())
    channel.basic_consume(queue, lambda _, *delivery: deliveries.put(delivery), arguments=arguments)
    while channel.is_open:
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {timeout} s for {queue}")
        try:
            yield deliveries.get(timeout=1)
        except Empty:
            continue
    raise ConnectionError("The channel was closed")
