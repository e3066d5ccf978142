"""Random permissions, policies and operations.

A round has a virtual host of its own, so one difference does not spoil the other rounds. The plan
avoids the differences that docs/reference/amqp.md lists.
"""

import base64
import hashlib
from dataclasses import dataclass
from random import Random
from typing import Any

Json = dict[str, Any]

ADMIN = "admin"
USERS = ["ann", "bob"]
PASSWORD = "parity"
QUEUES = ["a.q1", "a.q2", "b.q1", "b.q2"]
EXCHANGES = {"a.direct": "direct", "a.topic": "topic", "b.topic": "topic", "b.fanout": "fanout"}
TARGETS = ["", "amq.topic", *EXCHANGES]
KEYS = ["ann.x", "bob.x", "a.q1", "b.q1"]

PERMISSIONS = ["", "^$", r"^a\.", r"^(a\.|amq\.default$)", "q", "^(?!b)", "default"]
TOPIC_PERMISSIONS = [".*", "", r"^{username}\.", "^a", r"^{vhost}|\.x$"]
POLICY_PATTERNS = [".*", r"^a\.", r"^b\.", "q1$", "topic", r"^(?!amq\.)"]
NOT_FOR_CLASSIC_QUEUES: list[Json] = [
    {"delivery-limit": 1},
    {"max-age": "1h"},
    {"dead-letter-strategy": "at-least-once"},
]
WEIGHTS = {
    "declare_queue": 3,
    "declare_exchange": 2,
    "declare_unnamed_queue": 0.3,
    "find_queue": 1,
    "find_exchange": 1,
    "bind_queue": 3,
    "unbind_queue": 1,
    "bind_exchange": 1,
    "unbind_exchange": 0.5,
    "publish": 18,
    "get": 6,
    "consume": 1,
    "purge": 0.7,
    "delete_queue": 0.5,
    "delete_exchange": 0.5,
    "call": 0.7,
}


@dataclass(frozen=True)
class Step:
    """A call of the `Player` method that `action` names."""

    user: str
    action: str
    arguments: tuple[Any, ...]

    def __str__(self) -> str:
        return f"{self.user}: {self.action}{self.arguments}"


class Round:
    def __init__(self, seed: int, length: int) -> None:
        self.random = random = Random(seed)
        self.vhost = f"round-{seed}"
        # Where much is refused few messages flow, so some rounds test the policies alone.
        self.strictness = random.choice([0, 0.25, 0.5])
        # RabbitMQ forwards a rejected message for ever if it then overflows in a circle.
        self.has_limits = random.random() < 0.6
        self.permissions = [self.permission(user) for user in [ADMIN, *USERS]]
        self.topic_permissions = [
            self.topic_permission(user, exchange)
            for user in USERS
            for exchange in ["a.topic", "amq.topic", "a.direct"]
            if random.random() < self.strictness
        ]
        self.policies = [self.policy(priority) for priority in range(random.randint(0, 3))]
        self.queue_arguments = {name: self.queue_settings("x-") for name in QUEUES}
        self.exchange_arguments = {name: self.exchange_settings() for name in EXCHANGES}

        setup = ["declare_queue"] * 8 + ["bind_queue"] * 12
        actions = random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=length)
        self.steps = [self.step(ADMIN, action) for action in setup]
        self.steps += [self.step(random.choice(USERS), action) for action in actions]
        self.steps += [Step(ADMIN, "consume", (queue,)) for queue in QUEUES]

    def permission(self, user: str) -> Json:
        patterns = dict.fromkeys(["configure", "write", "read"], ".*")
        for kind in patterns:
            if user != ADMIN and self.random.random() < self.strictness:
                patterns[kind] = self.random.choice(PERMISSIONS)
        return {"user": user, "vhost": self.vhost, **patterns}

    def topic_permission(self, user: str, exchange: str) -> Json:
        patterns = {kind: self.random.choice(TOPIC_PERMISSIONS) for kind in ["write", "read"]}
        return {"user": user, "vhost": self.vhost, "exchange": exchange, **patterns}

    def policy(self, priority: int) -> Json:
        definition = self.queue_settings("") | self.exchange_settings()
        if self.random.random() < 0.25 or not definition:
            definition |= self.random.choice(NOT_FOR_CLASSIC_QUEUES)
        return {
            "vhost": self.vhost,
            "name": f"policy-{priority}",
            "pattern": self.random.choice(POLICY_PATTERNS),
            "apply-to": self.random.choice(["all", "all", "queues", "exchanges"]),
            "priority": priority,
            "definition": definition,
        }

    def queue_settings(self, prefix: str) -> Json:
        limits: list[tuple[float, str, list[Any]]] = [
            (0.4, "max-length", [1, 2, 4]),
            (0.15, "max-length-bytes", [4, 10]),
            (0.3, "overflow", ["drop-head", "reject-publish", "reject-publish-dlx"]),
            (0.15, "message-ttl", [0, 600_000]),
        ]
        options = (limits if self.has_limits else []) + [
            (0.5, "dead-letter-exchange", TARGETS),
            (0.4, "dead-letter-routing-key", KEYS),
        ]
        chosen = {
            name: self.random.choice(values)
            for chance, name, values in options
            if self.random.random() < chance
        }
        # Only a policy may give a key and leave the exchange to the declaration.
        if prefix and "dead-letter-exchange" not in chosen:
            chosen.pop("dead-letter-routing-key", None)
        return {prefix + name: value for name, value in chosen.items()}

    def exchange_settings(self) -> Json:
        has_alternate = self.random.random() < 0.4
        return {"alternate-exchange": self.random.choice(TARGETS[1:])} if has_alternate else {}

    def step(self, user: str, action: str) -> Step:
        pick = self.random.choice
        queue, exchange, key = pick(QUEUES), pick(list(EXCHANGES)), pick(KEYS)
        target, pattern = pick(TARGETS), pick([key, key, "#", "#", "*.x"])
        conflict = pick([{}] * 9 + [{"x-message-ttl": 900_000}])
        arguments = {
            "declare_queue": (queue, self.queue_arguments[queue] | conflict),
            "declare_exchange": (exchange, EXCHANGES[exchange], self.exchange_arguments[exchange]),
            "declare_unnamed_queue": (),
            "find_exchange": (pick(TARGETS[1:]),),
            "bind_queue": (queue, target, pattern),
            "unbind_queue": (queue, target, pattern),
            "bind_exchange": (exchange, target, pattern),
            "unbind_exchange": (exchange, target, pattern),
            "publish": (
                *pick([("", queue), (target, key), (target, key)]),
                f"{self.random.randrange(1000):03}",
            ),
            "get": (queue, pick(["ack", "requeue"] + ([] if self.has_limits else ["reject"] * 4))),
            "delete_exchange": (pick([exchange, target]),),
            "call": (pick(USERS),),
        }
        return Step(user, action, arguments.get(action, (queue,)))


def definitions(rounds: list[Round]) -> Json:
    """What the rounds need, in the form that RabbitMQ exports."""
    salt = b"salt"
    digest = base64.b64encode(salt + hashlib.sha256(salt + PASSWORD.encode()).digest()).decode()
    login = {"password_hash": digest, "hashing_algorithm": "rabbit_password_hashing_sha256"}
    return {
        "users": [{"name": name, "tags": "", **login} for name in [ADMIN, *USERS]],
        "vhosts": [{"name": each.vhost} for each in rounds],
        "exchanges": [
            {
                "vhost": each.vhost,
                "name": name,
                "type": kind,
                "durable": True,
                "auto_delete": False,
                "arguments": each.exchange_arguments[name],
            }
            for each in rounds
            for name, kind in EXCHANGES.items()
        ],
        "permissions": [entry for each in rounds for entry in each.permissions],
        "topic_permissions": [entry for each in rounds for entry in each.topic_permissions],
        "policies": [entry for each in rounds for entry in each.policies],
    }
