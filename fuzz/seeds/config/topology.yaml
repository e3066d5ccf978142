exchanges:
  - { name: orders, type: topic, durable: true, alternate: rest }
  - { name: rest, type: headers, bindings: [{ exchange: orders, key: "#" }] }
queues:
  - &usual
    name: billing
    max_bytes: 1MiB
    retry_backoff: [1s, 1m]
    dead_letter: { exchange: rest, key: dead }
    bindings:
      - { exchange: rest, arguments: { x-match: any, size: 1.5, "on": "$${A}" } }
  - { <<: *usual, name: audit, ttl: 1h }
